//! The session's rules, each as a conversation in virtual time.

mod checks;
mod cipher;
mod logon;
mod logout;
mod recovery;
mod reset;
mod talk;
mod timers;

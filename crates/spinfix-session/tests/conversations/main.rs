//! The session's rules, each as a conversation in virtual time.

mod checks;
mod logon;
mod logout;
mod recovery;
mod reset;
mod talk;
mod timers;

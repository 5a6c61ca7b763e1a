//! The session's rules, each as a conversation in virtual time.

mod checks;
mod cipher;
mod invalid;
mod last_input;
mod logon;
mod logout;
mod lone_reset;
mod recovery;
mod reset;
mod sloppy_peers;
mod talk;
mod timers;

//! The session's rules, each tested as a conversation in virtual time.

mod checks;
mod cipher;
mod final_input;
mod harness;
mod interop;
mod invalid;
mod logon;
mod logout;
mod one_sided_reset;
mod recovery;
mod reset;
mod timers;

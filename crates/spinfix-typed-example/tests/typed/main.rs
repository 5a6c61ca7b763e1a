//! The generated code, as a program uses it.

mod groups;
mod irregular;
mod reading;
mod strategy;
mod wire;
mod writing;

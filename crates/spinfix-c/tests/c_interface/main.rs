//! The C interface, used from C and C++. These tests need gcc and g++.

mod example;
mod header;
mod panics;
mod program;
mod scenarios;

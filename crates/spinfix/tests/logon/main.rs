//! Every way of logging on, through the public API.

mod accounts;
mod certificates;
mod hooks;
mod listeners;
mod openssl;
mod secrets;
mod tls;
mod tls_keys;

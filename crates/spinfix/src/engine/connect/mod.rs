//! Getting a session its connection: [`Acceptor`] for peers that connect to us, and [`Connector`] for initiators.

mod acceptor;
mod connector;
mod dialer;
mod fd_limit;
mod listener;
mod pending;

pub(super) use self::acceptor::Acceptor;
pub(super) use self::connector::Connector;
pub(crate) use self::dialer::Dialer;
pub(crate) use self::listener::{ListenerConfig, Listeners};

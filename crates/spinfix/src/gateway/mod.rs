//! Building, starting and stopping a gateway.

mod builder;
mod running;
mod start;
mod stepped;
mod strategies;

pub use self::builder::GatewayBuilder;
pub use self::running::Gateway;
#[cfg(test)]
pub(crate) use self::start::RunMode;
pub use self::stepped::SteppedGateway;

//! A strategy that uses typed messages. `build.rs` generates them, and `docs/typed-messages.md` explains
//! them.

use spinfix::{Decimal, FieldError, Message, Outbox, Reject, Strategy};

use crate::venue::enums::{ExecType, OrdStatus};
use crate::venue::{ExecutionReport, NewOrderSingle, tag};

/// The messages of `dictionaries/venue.xml`.
pub mod venue {
    include!(concat!(env!("OUT_DIR"), "/venue.rs"));
}

/// The messages of `dictionaries/odd.xml`, which has every irregularity that the generator must handle.
pub mod odd {
    include!(concat!(env!("OUT_DIR"), "/odd.rs"));
}

/// Fills every order at its limit price.
pub struct Filler;

impl Strategy for Filler {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        let order = NewOrderSingle::read(message)?;
        let id = order.cl_ord_id()?;
        let side = order.side()?;
        let parties = order.no_party_ids()?;
        let quantity = order.order_qty()?;
        let price = order.price()?.ok_or(FieldError::Missing(tag::PRICE))?;
        ExecutionReport::reply(out, |report| {
            report.order_id(message.id()).exec_id(message.id()).cl_ord_id(id);
            report.exec_type(ExecType::Trade).ord_status(OrdStatus::Filled);
            report.symbol(order.symbol()).side(side).no_party_ids(parties, |entry, party| entry.copy(party));
            report.leaves_qty(Decimal::ZERO).cum_qty(quantity).avg_px(price)
        });
        Ok(())
    }
}

/// Compiles the manual's examples as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/typed-messages.md")]
struct Manual;

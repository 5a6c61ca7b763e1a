//! The NewOrderSingle that is sent.

use spinfix::msg_type::NEW_ORDER_SINGLE;
use spinfix::tag::*;
use spinfix::{ApplVerId, Decimal, Outbox, SendError, SessionId, Tag};

/// A symbol that US exchanges reserve for tests, so that the default order buys nothing real.
const TEST_SYMBOL: &str = "ZVZZT";
const DEFAULT_PRICE: Decimal = Decimal::new(1025, 2);
const DEFAULT_QUANTITY: Decimal = Decimal::new(100, 0);
const FIXED_TAGS: [Tag; 8] = [CL_ORD_ID, HANDL_INST, SYMBOL, SIDE, TRANSACT_TIME, ORDER_QTY, ORD_TYPE, PRICE];

/// A limit order to buy.
#[derive(Clone, clap::Args)]
pub struct Order {
    /// Symbol(55) of the limit order to buy.
    #[arg(long, default_value = TEST_SYMBOL, value_parser = value)]
    symbol: String,
    /// Price(44) of the order.
    #[arg(long, default_value_t = DEFAULT_PRICE)]
    price: Decimal,
    /// OrderQty(38) of the order.
    #[arg(long, default_value_t = DEFAULT_QUANTITY)]
    quantity: Decimal,
    /// An extra field for the order's body, such as 1=ACCOUNT or 59=3; may be repeated.
    #[arg(long = "field", value_name = "TAG=VALUE", value_parser = field)]
    fields: Vec<(Tag, String)>,
}

impl Default for Order {
    fn default() -> Self {
        Self {
            symbol: TEST_SYMBOL.to_owned(),
            price: DEFAULT_PRICE,
            quantity: DEFAULT_QUANTITY,
            fields: Vec::new(),
        }
    }
}

impl Order {
    pub(super) fn send(&self, id: &str, session: SessionId, out: &mut Outbox<'_>) -> Result<(), SendError> {
        let has_time = !matches!(out.session(session).appl_ver_id(), ApplVerId::Fix40 | ApplVerId::Fix41);
        let now = has_time.then(|| out.now());
        let sent = out.send(session, NEW_ORDER_SINGLE, |order| {
            order.set(CL_ORD_ID, id).set(HANDL_INST, '1').set(SYMBOL, self.symbol.as_str()).set(SIDE, '1');
            order
                .set_optional(TRANSACT_TIME, now)
                .set(ORDER_QTY, self.quantity)
                .set(ORD_TYPE, '2')
                .set(PRICE, self.price);
            self.fields.iter().fold(order, |order, (tag, value)| order.set(*tag, value.as_str()))
        });
        sent.map(drop)
    }
}

fn value(text: &str) -> Result<String, &'static str> {
    let is_valid = !text.is_empty() && !text.contains('\x01');
    is_valid.then(|| text.to_owned()).ok_or("a value cannot be empty or hold SOH")
}

fn field(text: &str) -> Result<(Tag, String), &'static str> {
    let (tag, text) = text.split_once('=').ok_or("expected TAG=VALUE")?;
    let tag = tag.parse().ok().filter(|tag| *tag > 0).map(Tag).ok_or("the tag must be a positive number")?;
    if FIXED_TAGS.contains(&tag) || tag.is_header() || tag.is_trailer() {
        return Err("the order has this tag already, or it does not belong in the body");
    }
    Ok((tag, value(text)?))
}

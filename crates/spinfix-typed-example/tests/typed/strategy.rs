//! Two gateways trade typed messages over loopback, and validate them with the same dictionary.

use std::sync::mpsc;
use std::time::Duration;

use spinfix::{
    Config, Decimal, Event, Gateway, Message, Outbox, Reject, SendError, SessionId, Strategy, Tag,
};
use spinfix_typed_example::Filler;
use spinfix_typed_example::venue::enums::*;
use spinfix_typed_example::venue::{AnyMessage, MarketDataSnapshotFullRefresh, NewOrderSingle};

use crate::wire::text;

/// Reports the outcome of each of its sends.
struct Buyer(mpsc::Sender<String>);

fn order(
    out: &mut Outbox<'_>,
    session: SessionId,
    id: Option<&str>,
    price: Option<Decimal>,
) -> Option<SendError> {
    let now = out.now();
    let sent = NewOrderSingle::send(out, session, |order| {
        order
            .cl_ord_id(id)
            .side(Side::Buy)
            .transact_time(now)
            .order_qty(5)
            .ord_type(OrdType::Limit)
            .price(price);
        order.no_party_ids(["DESK"], |entry, id| entry.party_role(PartyRole::ClientId).party_id(id))
    });
    sent.err()
}

impl Strategy for Buyer {
    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        match event {
            Event::Ready => {
                let price = Some(Decimal::new(15, 1));
                for (id, price) in [(None, price), (Some("A"), price), (Some("B"), None)] {
                    if let Some(error) = order(out, session, id, price) {
                        self.0.send(error.to_string()).unwrap();
                    }
                }
                MarketDataSnapshotFullRefresh::reply(out, |book| book.no_md_entries(0..0, |entry, _| entry));
            }
            Event::Rejected(_, reject) => self.0.send(text(reject.get(Tag(58)).unwrap()).to_owned()).unwrap(),
            Event::LogonFailed(why) => self.0.send(why.to_string()).unwrap(),
            _ => {}
        }
    }

    fn on_message(&mut self, message: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        if let AnyMessage::ExecutionReport(report) = AnyMessage::read(message)? {
            let status = report.ord_status()?;
            let quantity = report.cum_qty()?;
            let price = report.avg_px()?;
            self.0
                .send(format!("{status:?} {quantity} at {price} for {:?}", report.no_party_ids()?))
                .unwrap();
        }
        Ok(())
    }
}

fn start(session: &str, store: &tempfile::TempDir, strategy: impl Strategy + Send + 'static) -> Gateway {
    let dictionary = concat!(env!("CARGO_MANIFEST_DIR"), "/dictionaries/venue.xml");
    let config = format!(
        "[[session]]\nname = 'it'\nbegin_string = 'FIX.4.4'\ndata_dictionary = {dictionary:?}\nfile_store_path = {:?}\n{session}",
        store.path()
    );
    Gateway::builder(Config::from_toml(&config).unwrap()).strategy("typed", strategy).start().unwrap()
}

#[test]
fn a_typed_strategy_fills_an_order_and_its_errors_reach_the_peer() {
    let stores = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let acceptor = "role = 'acceptor'\nsender_comp_id = 'V'\ntarget_comp_id = 'C'\n\
        socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0";
    let venue = start(acceptor, &stores[0], Filler);
    let port = venue.local_addr(venue.session("it").unwrap()).unwrap().port();
    let initiator = format!(
        "role = 'initiator'\nsender_comp_id = 'C'\ntarget_comp_id = 'V'\nheart_bt_int = 30\n\
        socket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}"
    );
    let (sender, receiver) = mpsc::channel();
    let _client = start(&initiator, &stores[1], Buyer(sender));
    let outcomes = [
        "ClOrdID(11) is required, and was not set",
        "Filled 5 at 1.5 for 448=DESK|452=3|",
        "Conditionally required field missing: Price(44)",
        "Unsupported Message Type",
    ];
    assert_eq!(outcomes.map(|_| receiver.recv_timeout(Duration::from_secs(60)).unwrap()), outcomes);
}

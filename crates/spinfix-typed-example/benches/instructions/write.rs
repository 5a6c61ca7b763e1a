//! Each message written by tag and typed, from the same values.

use spinfix::tag::{MSG_SEQ_NUM, SENDER_COMP_ID, SENDING_TIME, TARGET_COMP_ID};
use spinfix::{Decimal, Timestamp, Writer};
use spinfix_typed_example::venue::enums::*;
use spinfix_typed_example::venue::tag::*;
use spinfix_typed_example::venue::{ExecutionReport, MarketDataSnapshotFullRefresh, NewOrderSingle};

/// What a strategy knows only at run time.
pub struct Values {
    id: &'static str,
    number: u64,
    symbol: &'static str,
    buys: bool,
    price: Decimal,
    quantity: Decimal,
    time: Timestamp,
    parties: Vec<&'static str>,
    levels: Vec<(bool, Decimal, Decimal)>,
}

impl Values {
    pub fn sample() -> Self {
        let level = |at: i64| (at % 2 == 0, Decimal::new(108_250 + at, 5), Decimal::from(1000 * (at + 1)));
        Self {
            id: "ORDER-000123",
            number: 4_200_017,
            symbol: "EURUSD",
            buys: true,
            price: Decimal::new(108_250, 5),
            quantity: Decimal::from(250_000),
            time: Timestamp::from_unix_nanos(1_800_000_000_123_000_000),
            parties: vec!["DESK-7", "FUND-12"],
            levels: (0..20).map(level).collect(),
        }
    }
}

pub fn header(writer: &mut Writer<'_>, values: &Values) {
    writer.set(MSG_SEQ_NUM, 1000).set(SENDER_COMP_ID, "CLIENT").set(TARGET_COMP_ID, "VENUE");
    writer.set(SENDING_TIME, values.time);
}

pub fn order_by_tag(order: &mut Writer<'_>, values: &Values) {
    order.set(CL_ORD_ID, values.id).set(NO_PARTY_IDS, values.parties.len());
    for party in &values.parties {
        order.set(PARTY_ID, party).set(PARTY_ID_SOURCE, 'D').set(PARTY_ROLE, 3);
    }
    order.set(SYMBOL, values.symbol).set(SIDE, if values.buys { '1' } else { '2' });
    order.set(TRANSACT_TIME, values.time).set(ORDER_QTY, values.quantity);
    order.set(ORD_TYPE, '2').set(PRICE, values.price);
}

pub fn order_typed(writer: &mut Writer<'_>, values: &Values) {
    NewOrderSingle::write(writer, |order| {
        order.cl_ord_id(values.id).no_party_ids(&values.parties, |entry, party| {
            entry.party_id(party).party_id_source(PartyIdSource::Proprietary).party_role(PartyRole::ClientId)
        });
        order.symbol(values.symbol).side(if values.buys { Side::Buy } else { Side::Sell });
        order.transact_time(values.time).order_qty(values.quantity);
        order.ord_type(OrdType::Limit).price(values.price)
    });
}

pub fn report_by_tag(report: &mut Writer<'_>, values: &Values) {
    report.set(ORDER_ID, values.number).set(CL_ORD_ID, values.id).set(EXEC_ID, values.number);
    report.set(EXEC_TYPE, 'F').set(ORD_STATUS, '2');
    report.set(SYMBOL, values.symbol).set(SIDE, if values.buys { '1' } else { '2' });
    report.set(LAST_QTY, values.quantity).set(LAST_PX, values.price);
    report.set(LEAVES_QTY, 0).set(CUM_QTY, values.quantity).set(AVG_PX, values.price);
}

pub fn report_typed(writer: &mut Writer<'_>, values: &Values) {
    ExecutionReport::write(writer, |report| {
        report.order_id(values.number).cl_ord_id(values.id).exec_id(values.number);
        report.exec_type(ExecType::Trade).ord_status(OrdStatus::Filled);
        report.symbol(values.symbol).side(if values.buys { Side::Buy } else { Side::Sell });
        report.last_qty(values.quantity).last_px(values.price);
        report.leaves_qty(0).cum_qty(values.quantity).avg_px(values.price)
    });
}

pub fn snapshot_by_tag(book: &mut Writer<'_>, values: &Values) {
    book.set(SYMBOL, values.symbol).set(NO_MD_ENTRIES, values.levels.len());
    for &(is_bid, price, size) in &values.levels {
        book.set(MD_ENTRY_TYPE, if is_bid { '0' } else { '1' })
            .set(MD_ENTRY_PX, price)
            .set(MD_ENTRY_SIZE, size);
    }
}

pub fn snapshot_typed(writer: &mut Writer<'_>, values: &Values) {
    MarketDataSnapshotFullRefresh::write(writer, |book| {
        book.symbol(values.symbol).no_md_entries(&values.levels, |entry, &(is_bid, price, size)| {
            let kind = if is_bid { MdEntryType::Bid } else { MdEntryType::Offer };
            entry.md_entry_type(kind).md_entry_px(price).md_entry_size(size)
        })
    });
}

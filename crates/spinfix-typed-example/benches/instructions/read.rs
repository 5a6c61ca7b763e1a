//! Each message read by tag and typed. All that is read goes into a sum, so that none of it is optimised away.

use spinfix::{Decimal, FieldError, Fields, Group, Timestamp};
use spinfix_typed_example::venue::enums::*;
use spinfix_typed_example::venue::tag::*;
use spinfix_typed_example::venue::{ExecutionReport, MarketDataSnapshotFullRefresh, NewOrderSingle};

const PARTIES: Group =
    Group::new(NO_PARTY_IDS, &[PARTY_ID, PARTY_ID_SOURCE, PARTY_ROLE, NO_PARTY_SUB_IDS, PARTY_SUB_ID]);
const LEVELS: Group =
    Group::new(NO_MD_ENTRIES, &[MD_ENTRY_TYPE, MD_ENTRY_PX, MD_ENTRY_SIZE, NUMBER_OF_ORDERS]);

fn digits(number: Option<Decimal>) -> i64 {
    number.map_or(0, Decimal::mantissa)
}

fn len(text: Option<&[u8]>) -> i64 {
    text.map_or(0, |text| text.len() as i64)
}

pub fn order_by_tag(order: Fields<'_>) -> Result<i64, FieldError> {
    let mut sum = order.get(CL_ORD_ID)?.len() as i64 + len(order.find(SYMBOL));
    sum += i64::from(order.parse::<char>(SIDE)? == '1') + i64::from(order.parse::<char>(ORD_TYPE)? == '2');
    sum += digits(order.parse_optional(ORDER_QTY)?) + digits(order.parse_optional(PRICE)?);
    sum += order.parse::<Timestamp>(TRANSACT_TIME)?.unix_seconds();
    for party in order.group(&PARTIES)? {
        sum += party.get(PARTY_ID)?.len() as i64 + i64::from(party.parse_optional(PARTY_ROLE)? == Some(3i64));
    }
    Ok(sum)
}

pub fn order_typed(fields: Fields<'_>) -> Result<i64, FieldError> {
    let order = NewOrderSingle::from(fields);
    let mut sum = order.cl_ord_id()?.len() as i64 + len(order.symbol());
    sum += i64::from(order.side()? == Side::Buy) + i64::from(order.ord_type()? == OrdType::Limit);
    sum += digits(order.order_qty()?) + digits(order.price()?);
    sum += order.transact_time()?.unix_seconds();
    for party in order.no_party_ids()? {
        sum += party.party_id()?.len() as i64 + i64::from(party.party_role()? == Some(PartyRole::ClientId));
    }
    Ok(sum)
}

pub fn report_by_tag(report: Fields<'_>) -> Result<i64, FieldError> {
    let mut sum = report.get(EXEC_ID)?.len() as i64 + len(report.find(CL_ORD_ID));
    sum += i64::from(report.parse::<char>(EXEC_TYPE)? == 'F')
        + i64::from(report.parse::<char>(ORD_STATUS)? == '2');
    sum += digits(report.parse_optional(LAST_QTY)?) + digits(report.parse_optional(LAST_PX)?);
    Ok(sum + report.parse::<Decimal>(LEAVES_QTY)?.mantissa() + report.parse::<Decimal>(CUM_QTY)?.mantissa())
}

pub fn report_typed(fields: Fields<'_>) -> Result<i64, FieldError> {
    let report = ExecutionReport::from(fields);
    let mut sum = report.exec_id()?.len() as i64 + len(report.cl_ord_id());
    sum += i64::from(report.exec_type()? == ExecType::Trade)
        + i64::from(report.ord_status()? == OrdStatus::Filled);
    sum += digits(report.last_qty()?) + digits(report.last_px()?);
    Ok(sum + report.leaves_qty()?.mantissa() + report.cum_qty()?.mantissa())
}

pub fn snapshot_by_tag(book: Fields<'_>) -> Result<i64, FieldError> {
    let mut sum = len(book.find(SYMBOL));
    for level in book.group(&LEVELS)? {
        sum += i64::from(level.parse::<char>(MD_ENTRY_TYPE)? == '0');
        sum += digits(level.parse_optional(MD_ENTRY_PX)?) + digits(level.parse_optional(MD_ENTRY_SIZE)?);
    }
    Ok(sum)
}

pub fn snapshot_typed(fields: Fields<'_>) -> Result<i64, FieldError> {
    let book = MarketDataSnapshotFullRefresh::from(fields);
    let mut sum = len(book.symbol());
    for level in book.no_md_entries()? {
        sum += i64::from(level.md_entry_type()? == MdEntryType::Bid);
        sum += digits(level.md_entry_px()?) + digits(level.md_entry_size()?);
    }
    Ok(sum)
}

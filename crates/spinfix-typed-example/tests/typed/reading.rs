//! The generated readers.

use spinfix::{Decimal, FieldError, Reject, Tag};
use spinfix_typed_example::venue::enums::*;
use spinfix_typed_example::venue::{ExecutionReport, NewOrderSingle, tag};

use crate::wire::{read, text};

#[test]
fn each_field_reads_as_its_type() {
    let order: NewOrderSingle = read("35=D|34=7|97=Y|11=A|54=2|60=19700101-00:01:00|44=1.50|354=3|355=a|b|");
    assert_eq!(order.cl_ord_id().map(text), Ok("A"));
    assert_eq!(order.side(), Ok(Side::Sell));
    assert_eq!(order.transact_time().unwrap().unix_seconds(), 60);
    assert_eq!(order.price(), Ok(Some(Decimal::new(150, 2))));
    assert_eq!(order.encoded_text().map(text), Some("a\x01b"));
    assert_eq!((order.header().msg_seq_num(), order.header().poss_resend()), (Ok(7), Ok(Some(true))));
    assert_eq!(order.header().msg_type(), Ok(NewOrderSingle::MSG_TYPE));
}

#[test]
fn only_a_required_field_is_an_error_when_absent() {
    let order: NewOrderSingle = read("35=D|");
    assert_eq!(order.cl_ord_id(), Err(FieldError::Missing(tag::CL_ORD_ID)));
    assert_eq!(order.side(), Err(FieldError::Missing(tag::SIDE)));
    assert_eq!((order.symbol(), order.price(), order.time_in_force()), (None, Ok(None), Ok(None)));
    assert_eq!((order.exec_inst().count(), order.no_party_ids().unwrap().len()), (0, 0));
}

#[test]
fn a_malformed_optional_field_is_not_treated_as_absent() {
    assert_eq!(read::<NewOrderSingle>("35=D|44=1,5|").price(), Err(FieldError::Malformed(tag::PRICE)));
}

#[test]
fn a_value_that_is_not_listed_is_refused_as_incorrect_and_can_be_read_by_tag() {
    let order: NewOrderSingle = read("35=D|54=Z|59=99|");
    assert_eq!(order.time_in_force(), Err(FieldError::Unlisted(tag::TIME_IN_FORCE)));
    assert_eq!(Reject::from(order.side().unwrap_err()), Reject::incorrect_value(tag::SIDE));
    assert_eq!(order.fields().parse(tag::SIDE), Ok('Z'));
}

#[test]
fn a_field_that_allows_other_values_returns_them() {
    let reason = |value| read::<ExecutionReport>(&format!("35=8|103={value}|")).ord_rej_reason();
    assert_eq!(reason("99"), Ok(Some(OrdRejReason::Other)));
    assert_eq!(reason("001"), Ok(Some(OrdRejReason::UnknownSymbol)));
    assert_eq!(reason("4000"), Ok(Some(OrdRejReason::Unlisted(4000))));
    assert_eq!(reason("x"), Err(FieldError::Malformed(Tag(103))));
}

#[test]
fn one_unlisted_word_does_not_hide_the_others() {
    let words = read::<NewOrderSingle>("35=D|18= z  G |").exec_inst();
    assert!(words.contains(ExecInst::AllOrNone) && !words.contains(ExecInst::ParticipateDontInitiate));
    assert_eq!(Vec::from_iter(words), [Err(FieldError::Unlisted(Tag(18))), Ok(ExecInst::AllOrNone)]);
}

#[test]
fn debug_output_masks_passwords() {
    let order: NewOrderSingle = read("35=D|453=1|448=A|554=secret|");
    let shown = format!("{order:?} {:?} {:?}", order.header(), order.no_party_ids());
    assert_eq!((shown.matches("554=***").count(), shown.contains("secret")), (3, false));
}

//! The generated writers.

use spinfix::typed::Raw;
use spinfix::{Decimal, Precision, Tag, Timestamp, WriteError};
use spinfix_typed_example::venue::enums::*;
use spinfix_typed_example::venue::{
    MarketDataSnapshotFullRefresh, NewOrderSingle, NewOrderSingleWriter, tag,
};

use crate::wire::{read, written, written_in};

/// What `fill` adds to an order with its required fields.
fn order_with(
    fill: impl for<'x, 'd, 'b> FnOnce(
        &'x mut NewOrderSingleWriter<'d, 'b>,
    ) -> &'x mut NewOrderSingleWriter<'d, 'b>,
) -> Result<String, WriteError> {
    let whole = written(|writer| {
        NewOrderSingle::write(writer, |order| {
            fill(order.cl_ord_id(7).side(Side::Buy).ord_type(OrdType::Market).transact_time(Raw("T")))
        })
    });
    Ok(whole?.replace("11=7|54=1|40=1|60=T|", "…"))
}

#[test]
fn setters_accept_values_and_options() {
    let order = order_with(|order| {
        order.order_qty(100).price(Some(Decimal::new(15, 1))).account(None::<&str>).symbol(b"X");
        order.time_in_force(Raw('Z')).set(Tag(9000), true)
    });
    assert_eq!(order.unwrap(), "…38=100|44=1.5|55=X|59=Z|9000=Y|");
}

#[test]
fn a_timestamp_takes_a_precision() {
    let time = Timestamp::from_unix_nanos(1_234_567_890).with(Precision::Micros);
    let order = written(|writer| {
        NewOrderSingle::write(writer, |order| {
            order.transact_time(time).cl_ord_id("A").side(Side::Sell).ord_type(OrdType::Limit)
        })
    });
    assert_eq!(order.unwrap(), "60=19700101-00:00:01.234567|11=A|54=2|40=2|");
}

#[test]
fn a_required_field_that_is_left_out_fails_the_message() {
    let order =
        written(|writer| NewOrderSingle::write(writer, |order| order.cl_ord_id("A").side(None::<Side>)));
    assert_eq!(order, Err(WriteError::Missing(tag::SIDE)));
    let party =
        order_with(|order| order.no_party_ids([()], |entry, ()| entry.party_role(PartyRole::ClientId)));
    assert_eq!(party, Err(WriteError::Missing(tag::PARTY_ID)));
}

#[test]
fn a_field_or_group_that_is_set_twice_fails_the_message() {
    assert_eq!(order_with(|order| order.side(Side::Sell)), Err(WriteError::Repeated(tag::SIDE)));
    let twice = order_with(|order| {
        order
            .no_party_ids(["A"], |entry, id| entry.party_id(id))
            .no_party_ids(["B"], |entry, id| entry.party_id(id))
    });
    assert_eq!(twice, Err(WriteError::Repeated(tag::NO_PARTY_IDS)));
}

#[test]
fn data_gets_its_length_and_only_data_may_hold_soh() {
    assert_eq!(order_with(|order| order.encoded_text(b"a\x01b")).unwrap(), "…354=3|355=a|b|");
    assert_eq!(order_with(|order| order.encoded_text("")), Err(WriteError::Empty(tag::ENCODED_TEXT)));
    assert_eq!(order_with(|order| order.text("a\x01b")), Err(WriteError::Delimiter(tag::TEXT)));
    assert_eq!(
        order_with(|order| order.exec_inst([Raw("\x01")])),
        Err(WriteError::Delimiter(tag::EXEC_INST))
    );
}

#[test]
fn words_are_separated_by_spaces_and_an_empty_list_writes_nothing() {
    let both = [ExecInst::AllOrNone, ExecInst::ParticipateDontInitiate];
    assert_eq!(order_with(|order| order.exec_inst(both)).unwrap(), "…18=G 6|");
    assert_eq!(order_with(|order| order.exec_inst([None::<ExecInst>])).unwrap(), "…");
}

#[test]
fn header_fields_go_ahead_of_the_body() {
    let order =
        order_with(|order| order.header(|header| header.poss_resend(true)).set(Tag(57), "DESK").text("x"));
    assert_eq!(order.unwrap(), "97=Y|57=DESK|…58=x|");
}

#[test]
fn entries_are_counted_whatever_the_size_hint_says() {
    struct WithSizeHint(usize, std::ops::Range<usize>);
    impl Iterator for WithSizeHint {
        type Item = usize;
        fn next(&mut self) -> Option<usize> {
            self.1.next()
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.0, None)
        }
    }
    for (hint, count) in [0, 1, 9, 10].into_iter().flat_map(|one| [0, 1, 9, 10].map(|other| (one, other))) {
        let order = order_with(|order| {
            order.no_party_ids(WithSizeHint(hint, 0..count), |e, id| e.party_id(id)).text("x")
        });
        let counter = if count > 0 { format!("453={count}|") } else { String::new() };
        let entries: String = (0..count).map(|id| format!("448={id}|")).collect();
        assert_eq!(order.unwrap(), format!("…{counter}{entries}58=x|"));
    }
}

#[test]
fn a_required_group_without_entries_is_written_as_zero() {
    let book = written(|writer| {
        MarketDataSnapshotFullRefresh::write(writer, |book| {
            book.no_md_entries(None::<MdEntryType>, |entry, kind| entry.md_entry_type(kind))
        })
    });
    assert_eq!(book.unwrap(), "268=0|");
}

#[test]
fn an_entry_keeps_the_order_of_the_dictionary_with_unlisted_fields_last() {
    let order = order_with(|order| {
        order.no_party_ids(["A"], |entry, id| {
            entry.set(Tag(9000), 1).no_party_sub_ids(["x", "y"], |sub, id| sub.party_sub_id(id));
            entry
                .party_id_source(PartyIdSource::Bic)
                .set(Tag(9001), 2)
                .party_role(PartyRole::ClientId)
                .party_id(id)
        })
    });
    assert_eq!(order.unwrap(), "…453=1|448=A|447=B|452=3|802=2|523=x|523=y|9000=1|9001=2|");
}

#[test]
fn received_entries_are_copied_unchanged() {
    let group = "453=2|448=A|452=77|802=1|523=x|448=B|";
    let parties = read::<NewOrderSingle>(&format!("35=D|{group}55=X|")).no_party_ids().unwrap();
    let copied = order_with(|order| order.no_party_ids(parties.clone(), |entry, party| entry.copy(party)));
    assert_eq!(copied.unwrap(), format!("…{group}"));
    let before =
        order_with(|order| order.no_party_ids(parties.clone(), |entry, party| entry.party_id(1).copy(party)));
    let after = order_with(|order| order.no_party_ids(parties, |entry, party| entry.copy(party).party_id(1)));
    assert_eq!([before, after], [const { Err(WriteError::Repeated(tag::PARTY_ID)) }; 2]);
}

#[test]
fn a_buffer_that_is_too_small_by_any_amount_is_an_error() {
    let order = |capacity| {
        written_in(capacity, |writer| {
            NewOrderSingle::write(writer, |order| {
                order.cl_ord_id("A").exec_inst([ExecInst::AllOrNone; 2]).encoded_text("abc");
                order
                    .no_party_ids((0..2).filter(|_| true), |entry, id| entry.party_role(Raw(5)).party_id(id));
                order.header(|header| header.set(Tag(9000), 1).target_sub_id("DESK"));
                order.side(Side::Buy).ord_type(OrdType::Market).transact_time(Raw("T"))
            })
        })
    };
    let whole = "57=DESK|9000=1|11=A|18=G G|354=3|355=abc|453=2|448=0|452=5|448=1|452=5|54=1|40=1|60=T|";
    assert_eq!(order(whole.len()).unwrap(), whole);
    assert!((0..whole.len()).all(|capacity| order(capacity) == Err(WriteError::Full)));
}

//! Where a group ends, and where a tag belongs that appears both inside and outside a group.

use proptest::prelude::*;
use spinfix::{FieldError, Tag};
use spinfix_typed_example::odd::Shared;
use spinfix_typed_example::odd::groups::NotesEntry;
use spinfix_typed_example::venue::NewOrderSingle;

use crate::wire::{read, text, validate, written};

fn parties(fields: &str) -> Result<Vec<String>, FieldError> {
    let entries = read::<NewOrderSingle>(&format!("35=D|{fields}")).no_party_ids()?;
    Ok(entries.map(|entry| format!("{:?}", entry.fields())).collect())
}

#[test]
fn an_entry_holds_its_nested_groups_and_ends_at_a_field_of_the_message() {
    let entries = parties("453=2|448=A|802=2|523=x|523=y|448=B|452=3|55=X|");
    assert_eq!(entries.unwrap(), ["448=A|802=2|523=x|523=y|", "448=B|452=3|"]);
    assert_eq!(parties("453=1|448=A|").unwrap(), ["448=A|"]);
}

#[test]
fn an_undefined_tag_does_not_end_a_group() {
    assert_eq!(
        parties("453=2|9000=a|448=A|9000=b|452=3|448=B|55=X|").unwrap(),
        ["448=A|9000=b|452=3|", "448=B|"]
    );
}

#[test]
fn the_member_after_the_count_starts_each_entry() {
    assert_eq!(
        parties("453=2|9000=a|452=3|448=A|802=1|523=x|452=1|448=B|55=X|").unwrap(),
        ["452=3|448=A|802=1|523=x|", "452=1|448=B|"]
    );
    let message: Shared = read("35=U4|5303=2|58=a|5404=n|58=b|5404=n|58=out|");
    let notes: Vec<_> = message.no_notes().unwrap().map(|note| note.text().map(text)).collect();
    assert_eq!((notes, message.text().map(text)), (vec![Some("a"), Some("b")], Some("out")));
}

#[test]
fn a_count_that_does_not_match_is_an_error() {
    for wrong in [
        "453=2|448=A|",
        "453=1|448=A|448=B|",
        "453=0|448=A|",
        "453=2|452=3|448=A|448=B|",
        "453=0|452=3|",
        "453=1|55=X|448=A|",
    ] {
        assert_eq!(parties(wrong), Err(FieldError::GroupCount(Tag(453))), "{wrong}");
    }
    assert_eq!(parties("453=x|448=A|"), Err(FieldError::Malformed(Tag(453))));
}

#[test]
fn a_shared_tag_belongs_to_the_last_entry_once_and_then_to_the_message() {
    let texts = |fields: &str| {
        let message: Shared = read(&format!("35=U4|{fields}"));
        let notes: Vec<_> = message.no_notes().unwrap().map(|note| note.text().map(text)).collect();
        (notes, message.text().map(text))
    };
    assert_eq!(texts("5303=1|5404=n|58=in|"), (vec![Some("in")], None));
    assert_eq!(texts("5303=1|5404=n|58=in|58=out|"), (vec![Some("in")], Some("out")));
    assert_eq!(texts("5303=2|5404=n|58=a|5404=n|58=b|58=out|"), (vec![Some("a"), Some("b")], Some("out")));
    assert_eq!(texts("5303=1|5404=n|4294967295=x|58=out|"), (vec![None], Some("out")));
    assert_eq!(texts("5303=0|58=out|"), (vec![], Some("out")));
    assert_eq!(texts("5302=1|5402=l|5403=1|5303=1|5404=n|58=in|"), (vec![], None));
}

#[test]
fn a_header_tag_in_an_entry_does_not_belong_to_the_header() {
    let fields = written(|writer| {
        Shared::write(writer, |message| message.no_legs([1], |leg, n| leg.leg(n).qty(n).sender_sub_id("LEG")))
    });
    assert_eq!(fields.as_deref(), Ok("5302=1|5402=1|5403=1|50=LEG|"));
    assert_eq!(read::<Shared>(&format!("35=U4|{}", fields.unwrap())).header().sender_sub_id(), None);
}

type Note = (String, Option<String>);

#[derive(Clone, Debug, PartialEq)]
struct Leg {
    text: Option<String>,
    notes: Vec<Note>,
    /// Each step has its own Leg and Memo. Otherwise it would be ambiguous on the wire where those fields
    /// belong.
    steps: Vec<String>,
    memo: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
struct Content {
    legs: Vec<Leg>,
    notes: Vec<Note>,
    text: Option<String>,
    memo: Option<String>,
}

fn content() -> impl Strategy<Value = Content> {
    let word = || (0..2000u32).prop_map(|number| number.to_string());
    let maybe = move || prop::option::of(word());
    let notes = move || prop::collection::vec((word(), maybe()), 0..3);
    let leg = (maybe(), notes(), prop::collection::vec(word(), 0..3), maybe())
        .prop_map(|(text, notes, steps, memo)| Leg { text, notes, steps, memo });
    (prop::collection::vec(leg, 0..3), notes(), maybe(), maybe())
        .prop_map(|(legs, notes, text, memo)| Content { legs, notes, text, memo })
}

/// Writes `content`, with the setters of the message and of each leg called in `order`.
fn write(content: &Content, order: &[u8]) -> String {
    let fields = written(|writer| {
        Shared::write(writer, |message| {
            order.iter().fold(message, |message, call| match call {
                0 => message.no_legs(&content.legs, |entry, leg| {
                    order.iter().fold(entry, |entry, call| match call {
                        0 => entry.leg("L"),
                        1 => entry.qty(1),
                        2 => entry.text(leg.text.as_ref()),
                        3 => entry
                            .no_notes(&leg.notes, |entry, (note, text)| entry.text(text.as_ref()).note(note)),
                        4 => entry.no_steps(&leg.steps, |entry, step| entry.memo("m").step(step).leg("l")),
                        _ => entry.memo(leg.memo.as_ref()),
                    })
                }),
                1 => message
                    .no_notes(&content.notes, |entry, (note, text)| entry.note(note).text(text.as_ref())),
                2 => message.text(content.text.as_ref()),
                3 => message.memo(content.memo.as_ref()),
                4 => message.header(|header| header.recv_window(5)),
                _ => message.header(|header| header.sender_sub_id("US")),
            })
        })
    });
    format!("35=U4|{}", fields.unwrap())
}

fn read_back(message: Shared<'_>) -> Result<Content, FieldError> {
    let owned = |value: &[u8]| text(value).to_owned();
    let note = |entry: NotesEntry| Ok((owned(entry.note()?), entry.text().map(owned)));
    let mut legs = Vec::new();
    for leg in message.no_legs()? {
        let notes = leg.no_notes()?.map(note).collect::<Result<_, _>>()?;
        let steps = leg.no_steps()?.map(|entry| entry.step().map(owned)).collect::<Result<_, _>>()?;
        legs.push(Leg { text: leg.text().map(owned), notes, steps, memo: leg.memo().map(owned) });
    }
    let notes = message.no_notes()?.map(note).collect::<Result<_, _>>()?;
    Ok(Content { legs, notes, text: message.text().map(owned), memo: message.memo().map(owned) })
}

/// Any sequence of the fields that `Shared` may contain, with counts that are often right.
fn any_fields() -> impl Strategy<Value = String> {
    let pieces = "1=a 58=t 5406=m 5302=0 5302=1|5402=l|5403=1 5302=2|5402=l|5403=1 5402=l|5403=1 5402=l \
        5303=0 5303=1|5404=n 5303=2|5404=n 5404=n 5304=1|5405=s 5405=s";
    let piece = prop::sample::select(Vec::from_iter(pieces.split_whitespace()));
    prop::collection::vec(piece, 1..8).prop_map(|pieces| format!("35=U4|{}|", pieces.join("|")))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_in_any_order_is_valid_and_reads_back(
        content in content(),
        order in Just([0, 1, 2, 3, 4, 5]).prop_shuffle(),
    ) {
        let fields = write(&content, &order);
        prop_assert_eq!(validate(&fields), Ok(()), "{}", fields);
        prop_assert_eq!(read_back(read(&fields)), Ok(content), "{}", fields);
    }

    #[test]
    fn nothing_panics_and_whatever_the_validator_accepts_can_be_read(fields in any_fields()) {
        let content = read_back(read(&fields));
        prop_assert!(content.is_ok() || validate(&fields).is_err(), "{}: {:?}", fields, content);
    }
}

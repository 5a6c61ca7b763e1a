//! Generators of steps.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use spinfix_test_support::session::Step;

/// Each message, after its relative frequency.
const MESSAGES: [(u32, &str); 21] = [
    (20, "35=D|11=A|55=X|54=1|60=NOW|40=1"),
    (2, "35=D|11=A"),
    (2, "35=j|45=2|372=B|380=3"),
    (2, "35=3|45=2"),
    (3, "35=0"),
    (2, "35=0|112=READY"),
    (2, "35=0|112=RESET"),
    (5, "35=1|112=ping"),
    (4, "35=2|7=1|16=0"),
    (2, "35=2|7=-3|16=-2"),
    (1, "35=2|7=-1|16=+5"),
    (3, "35=4|123=Y|36=+1"),
    (2, "35=4|123=Y|36=+3"),
    (1, "35=4|36=+2"),
    (1, "35=4|36=-1"),
    (1, "35=5"),
    (1, "35=A|98=0|108=0|1137=6"),
    (1, "35=A|98=0|108=1|789=-2|1137=6"),
    (1, "35=A|98=0|108=30|383=120|789=+0|1137=6"),
    (2, "35=A|34=1|98=0|108=30|141=Y|1137=6"),
    (1, "35=A|34=1|98=0|108=30|1137=6"),
];

const NUMBERINGS: [(u32, &str); 7] = [
    (24, "34=+0"),
    (4, "34=+1"),
    (2, "34=+2"),
    (1, "34=+7"),
    (1, "34=-1"),
    (2, "34=-1|43=Y|122=NOW"),
    (2, "34=+0|43=Y|122=NOW"),
];

const TAGS: &[&str] = &[
    "0",
    "-1",
    "x",
    "",
    "7",
    "8",
    "9",
    "10",
    "16",
    "34",
    "35",
    "36",
    "43",
    "49",
    "50",
    "52",
    "56",
    "95",
    "96",
    "108",
    "112",
    "115",
    "122",
    "123",
    "141",
    "384",
    "554",
    "789",
    "1128",
    "99999999999",
];

const VALUES: &[&str] = &[
    "",
    "0",
    "1",
    "+0",
    "+1",
    "-1",
    "Y",
    "N",
    "x",
    "\x1b[2J\n",
    "NOW",
    "19700101-00:00:00",
    "99991231-23:59:60",
    "999999",
    "9999999999999999",
    "18446744073709551615",
];

fn weighted(choices: &[(u32, &'static str)]) -> impl Strategy<Value = &'static str> + use<> {
    select(choices.iter().flat_map(|(weight, choice)| vec![*choice; *weight as usize]).collect::<Vec<_>>())
}

fn fields() -> impl Strategy<Value = Vec<String>> {
    (weighted(&MESSAGES), weighted(&NUMBERINGS)).prop_map(|(message, numbering)| {
        let mut fields: Vec<_> = message.split('|').collect();
        if !message.contains("|34=") {
            fields.splice(1..1, numbering.split('|'));
        }
        fields.into_iter().map(String::from).collect()
    })
}

fn message(fields: Vec<String>) -> Step {
    Step::Message(fields.join("|").into_bytes())
}

/// A message of any type, with a number that may be early, late or repeated.
pub fn well_formed() -> impl Strategy<Value = Step> {
    fields().prop_map(message)
}

/// A message with a field added, removed or given a wrong value, or bytes that are not a message.
pub fn ill_formed() -> impl Strategy<Value = Step> {
    let mutated = (fields(), any::<Index>(), 0..3, select(TAGS), select(VALUES));
    let mutated = mutated.prop_map(|(mut fields, at, how, tag, value)| {
        let at = at.index(fields.len());
        match how {
            0 => fields.insert(at + 1, format!("{tag}={value}")),
            1 => _ = fields.remove(at),
            _ => fields[at] = format!("{}={value}", fields[at].split('=').next().unwrap()),
        }
        message(fields)
    });
    let truncated = (0..5000).prop_map(|len| format!("8=FIX.4.4\x019={}\x0135=0\x01", len * len / 5000));
    prop_oneof![
        12 => mutated,
        1 => vec(any::<u8>(), 1..20).prop_map(Step::Noise),
        1 => truncated.prop_map(|head| Step::Noise(head.into_bytes())),
    ]
}

/// Anything other than a message from the peer or a fault.
pub fn event() -> impl Strategy<Value = Step> {
    prop_oneof![
        8 => (1..6u8).prop_map(Step::Orders),
        4 => prop_oneof![0..30u16, 0..1000u16].prop_map(Step::Wait),
        4 => any::<bool>().prop_map(Step::Stall),
        2 => any::<bool>().prop_map(Step::Busy),
        2 => Just(Step::Reset),
        1 => Just(Step::Disconnect),
        1 => Just(Step::LogOut),
    ]
}

/// A clock that jumps, or a store that fills up or is emptied.
pub fn fault() -> impl Strategy<Value = Step> {
    prop_oneof![any::<i16>().prop_map(Step::SetClock), proptest::option::of(0..4u8).prop_map(Step::Room)]
}

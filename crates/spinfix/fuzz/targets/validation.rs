//! The invariants of validation, for any dictionary and any frame.

use spinfix_codec::{Decoder, Message, Tag};
use spinfix_dictionary::SessionRejectReason::*;
use spinfix_dictionary::{Checks, Dictionary, Violation, validate_structure};

/// A reported violation must really be in the message, and turning checks off must never reject more.
pub fn check(dictionary: &Dictionary, frame: &[u8]) {
    let mut decoder = Decoder::new(200);
    let Ok(message) = decoder.decode(frame, dictionary.data_fields()) else { return };
    let all = |on| Checks {
        section_order: on,
        values_present: on,
        user_defined_tags: on,
        standard_tags: on,
        group_order: false,
        listed_values: on,
        listed_values_in_groups: on,
        complete_entries: on,
        first_field_delimits: false,
    };
    let ordered = Checks { group_order: true, first_field_delimits: true, ..all(true) };
    let verdicts = [all(true), all(false), ordered].map(|checks| dictionary.validate(&message, &checks));
    for violation in verdicts.into_iter().chain([validate_structure(&message, &all(true))]) {
        assert!(violation.err().is_none_or(|violation| is_true(violation, &message)), "{violation:?}");
    }
    if verdicts[0].is_ok() {
        assert_eq!(verdicts[1], Ok(()));
        assert!(dictionary.message_name(message.msg_type()).is_some());
        let is_known = |tag: Tag| dictionary.field_name(tag).is_some() || tag.is_header() || tag.is_trailer();
        assert!(message.iter().all(|field| is_known(field.tag()) && !field.value().is_empty()));
    }
}

fn is_true(violation: Violation, message: &Message<'_>) -> bool {
    let mut named = message.iter().filter(|field| Some(field.tag()) == violation.tag);
    match violation.reason {
        // The tag may be missing from one entry of a group and present in another.
        RequiredTagMissing => violation.tag.is_some(),
        TagAppearsMoreThanOnce => named.count() > 1,
        TagWithoutValue => named.any(|field| field.value().is_empty()),
        _ => named.count() > 0,
    }
}

//! Converting a dictionary's names to Rust identifiers.

use std::collections::HashSet;

/// Rust's keywords in any edition, and the methods that every reader or writer has.
const RESERVED_METHODS: &str = "abstract as async await become box break const continue crate do dyn else enum extern \
    false final fn for gen if impl in let loop macro match mod move mut override priv pub ref return self static \
    struct super trait true try type typeof unsafe unsized use virtual where while yield \
    clone copy fields from header into read reply send set write";

/// The names that the generated code uses without a path, and its own types.
const RESERVED_TYPES: &str = "Self AsRef Err FnMut FnOnce From IntoIterator Iterator None Ok Option Result Some T \
    AnyMessage Header HeaderWriter";

const RESERVED_VARIANTS: &str = "Self Unlisted";

/// A set of identifiers that must differ from each other.
pub(crate) struct Namespace {
    case: fn(&str) -> String,
    reserved: &'static str,
    /// Whether each name also reserves the name of its writer.
    has_writers: bool,
    claimed: HashSet<String>,
}

impl Namespace {
    pub(crate) fn methods() -> Self {
        Self { case: snake_case, reserved: RESERVED_METHODS, has_writers: false, claimed: HashSet::new() }
    }

    pub(crate) fn types() -> Self {
        Self { case: camel_case, reserved: RESERVED_TYPES, ..Self::methods() }
    }

    pub(crate) fn readers_with_writers() -> Self {
        Self { has_writers: true, ..Self::types() }
    }

    pub(crate) fn variants() -> Self {
        Self { reserved: RESERVED_VARIANTS, ..Self::types() }
    }

    /// Returns a unique identifier for `name`. If an earlier claim has that identifier, `code` (a tag, a type
    /// or a value) is appended. A name with no ASCII letter or digit becomes `kind` followed by `code`.
    pub(crate) fn claim(&mut self, name: &str, kind: &str, code: &str) -> String {
        let coded = format!("{} {code}", if words(name).is_empty() { kind } else { name });
        let plain = (!words(name).is_empty()).then(|| name.to_owned());
        let mut candidates =
            plain.into_iter().chain([coded.clone()]).chain((2..).map(|n| format!("{coded} {n}")));
        loop {
            let identifier = self.identifier(&candidates.next().expect("the numbers do not end"));
            let writer = if self.has_writers { writer_of(&identifier) } else { identifier.clone() };
            if !self.claimed.contains(&identifier) && !self.claimed.contains(&writer) {
                self.claimed.extend([identifier.clone(), writer]);
                return identifier;
            }
        }
    }

    fn identifier(&self, name: &str) -> String {
        let plain = (self.case)(name);
        if plain.starts_with(|first: char| first.is_ascii_digit()) {
            format!("_{plain}")
        } else if self.reserved.split_whitespace().any(|reserved| reserved == plain) {
            format!("{plain}_")
        } else {
            plain
        }
    }
}

/// The name of the writer that goes with a reader.
pub(crate) fn writer_of(reader: &str) -> String {
    match reader.strip_suffix('_') {
        Some(stem) => format!("{stem}Writer_"),
        None => format!("{reader}Writer"),
    }
}

fn snake_case(name: &str) -> String {
    words(name).join("_").to_ascii_lowercase()
}

fn camel_case(name: &str) -> String {
    words(name).iter().map(|word| word[..1].to_ascii_uppercase() + &word[1..].to_ascii_lowercase()).collect()
}

/// Splits a name into words. The usual case converters would turn `NoPartyIDs` into `no_party_i_ds`.
fn words(name: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for part in name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|part| !part.is_empty()) {
        let mut start = 0;
        for at in (1..part.len()).filter(|at| starts_word(part.as_bytes(), *at)) {
            words.push(&part[start..at]);
            start = at;
        }
        words.push(&part[start..]);
    }
    words
}

fn starts_word(name: &[u8], at: usize) -> bool {
    let ends_plural = match name[at - 1..] {
        [_, _, b's'] => true,
        [b'I', b'D', b's', next, ..] => !next.is_ascii_lowercase(),
        _ => false,
    };
    let opens_lower_case = name.get(at + 1).is_some_and(u8::is_ascii_lowercase) && !ends_plural;
    name[at].is_ascii_uppercase() && (!name[at - 1].is_ascii_uppercase() || opens_lower_case)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn abbreviations_and_their_plurals_stay_whole() {
        for (name, snake, camel) in [
            ("ClOrdID", "cl_ord_id", "ClOrdId"),
            ("NoPartyIDs", "no_party_ids", "NoPartyIds"),
            ("PartyIDsGrp", "party_ids_grp", "PartyIdsGrp"),
            ("MDEntryPx", "md_entry_px", "MdEntryPx"),
            ("FXAsOfDate", "fx_as_of_date", "FxAsOfDate"),
            ("Nested2PartyID", "nested2_party_id", "Nested2PartyId"),
            ("GOOD_TILL_CANCEL", "good_till_cancel", "GoodTillCancel"),
            (" Fill or kill (FOK)", "fill_or_kill_fok", "FillOrKillFok"),
        ] {
            assert_eq!((snake_case(name).as_str(), camel_case(name).as_str()), (snake, camel));
        }
    }

    #[test]
    fn a_name_that_is_taken_gets_its_code_and_then_a_number() {
        let mut names = Namespace::methods();
        let claimed = [("Yield", "1"), ("YIELD", "2"), ("yield", "2"), ("价格", "3"), ("401k", "4")];
        let claimed = claimed.map(|(name, code)| names.claim(name, "Tag", code));
        assert_eq!(claimed, ["yield_", "yield_2", "yield_2_2", "tag_3", "_401k"]);
    }

    #[test]
    fn a_reader_never_has_the_name_of_a_writer() {
        let mut names = Namespace::readers_with_writers();
        let claimed = [("Quote", "S"), ("QuoteWriter", "U1"), ("NoteWriter", "U2"), ("Note", "U3")];
        let claimed = claimed.map(|(name, code)| names.claim(name, "Message", code));
        assert_eq!(claimed, ["Quote", "QuoteWriterU1", "NoteWriter", "NoteU3"]);
    }
}

//! TLS versions, as each engine writes them.

use crate::config::document::folded;
use crate::config::value::{Parsed, Value};

// A set of versions has a bit for each.
const SSL_2: u8 = 1;
const SSL_3: u8 = 1 << 1;
const V1_0: u8 = 1 << 2;
const V1_1: u8 = 1 << 3;
const V1_2: u8 = 1 << 4;
const V1_3: u8 = 1 << 5;
const OLDER: u8 = SSL_2 | SSL_3 | V1_0 | V1_1;
const ALL: u8 = OLDER | V1_2 | V1_3;

/// The versions that a name stands for: `1.2`, `TLSv1.2` in Java, `TLSv1_2` in C++, `Tls12` in .NET, `TLS12` in Go.
fn named(name: &str) -> Option<u8> {
    let name = folded(name).replace('.', "");
    Some(match name.trim_start_matches("tlsv").trim_start_matches("tls") {
        "12" => V1_2,
        "13" => V1_3,
        "11" => V1_1,
        "" | "1" | "10" if !name.is_empty() => V1_0,
        "ssl3" | "ssl30" | "sslv3" => SSL_3,
        "ssl2" | "sslv2" | "sslv2hello" => SSL_2,
        // In .NET, `None` leaves the choice to the system.
        "all" | "default" | "none" => ALL,
        // .NET also takes the number of its flags.
        "3072" => V1_2,
        "12288" => V1_3,
        "15360" => V1_2 | V1_3,
        _ => return None,
    })
}

/// One item of a list, as the versions that each of its words adds (`true`) or removes.
fn changes(item: &str) -> Option<Vec<(bool, u8)>> {
    let change = |word: &str| match word.strip_prefix('-') {
        Some(name) => Some((false, named(name)?)),
        None => Some((true, named(word.trim_start_matches('+'))?)),
    };
    let words = item.replace('+', " +").replace('-', " -").replace(['|', ';'], " ");
    words.split_whitespace().map(change).collect::<Option<_>>().or_else(|| Some(vec![change(item)?]))
}

/// Which of the two supported versions are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Excluded {
    pub(super) v1_2: bool,
    pub(super) v1_3: bool,
}

/// Reads a list of versions, or QuickFIX's `all -SSLv3 +TLSv1_2`.
pub(super) fn list(value: &mut Value<'_>) -> Parsed<Excluded> {
    let changes = value.list("1.2 or 1.3", changes)?.concat();
    let start = if changes.first().is_some_and(|(adds, _)| !adds) { ALL } else { 0 };
    let set = changes.iter().fold(start, |set, (adds, some)| if *adds { set | some } else { set & !some });
    match set {
        0 => Err("leaves no version; list 1.2 or 1.3".into()),
        1..=OLDER => {
            value.warning = Some(
                "allows only versions before TLS 1.2, which spinfix lacks; 1.2 and 1.3 are offered, and the peer \
                 must have one"
                    .into(),
            );
            Ok(Excluded::default())
        }
        _ => {
            if changes.iter().any(|(adds, some)| *adds && *some <= OLDER && set & some != 0) {
                value.warning = Some("names a version before TLS 1.2, which is not offered".into());
            }
            Ok(Excluded { v1_2: set & V1_2 == 0, v1_3: set & V1_3 == 0 })
        }
    }
}

/// Reads the lowest version, and returns whether that is 1.3.
pub(super) fn minimum_is_1_3(value: &mut Value<'_>) -> Parsed<bool> {
    let mut is_older = false;
    let minimum = value.parsed("TLS12 or TLS13", |text| {
        let set = named(text)?;
        is_older = set <= OLDER;
        Some(if set == V1_3 { "1.3" } else { "1.2" })
    })?;
    if is_older {
        value.warning = Some("is below TLS 1.2, which is the lowest version that is offered".into());
    }
    Ok(minimum == "1.3")
}

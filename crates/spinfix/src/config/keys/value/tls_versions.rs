//! TLS versions, as each engine writes them.

use super::{Value, ValueResult};
use crate::config::syntax::normalized;

// A set of versions is a bit mask.
const SSL_2: u8 = 1;
const SSL_3: u8 = 1 << 1;
const V1_0: u8 = 1 << 2;
const V1_1: u8 = 1 << 3;
const V1_2: u8 = 1 << 4;
const V1_3: u8 = 1 << 5;
const OLDER: u8 = SSL_2 | SSL_3 | V1_0 | V1_1;
const ALL: u8 = OLDER | V1_2 | V1_3;

/// The versions that a name means. TLS 1.2 is `1.2`, `TLSv1.2` in Java, `TLSv1_2` in C++, `Tls12` in .NET and `TLS12`
/// in Go.
fn named(name: &str) -> Option<u8> {
    let name = normalized(name).replace('.', "");
    Some(match name.trim_start_matches("tlsv").trim_start_matches("tls") {
        "12" => V1_2,
        "13" => V1_3,
        "11" => V1_1,
        "" | "1" | "10" if !name.is_empty() => V1_0,
        "ssl3" | "ssl30" | "sslv3" => SSL_3,
        "ssl2" | "sslv2" | "sslv2hello" => SSL_2,
        // In .NET, `None` leaves the choice to the system.
        "all" | "default" | "none" => ALL,
        // .NET also accepts the numeric value of its flags.
        "3072" => V1_2,
        "12288" => V1_3,
        "15360" => V1_2 | V1_3,
        _ => return None,
    })
}

/// Parses one item of a list. Each of its words adds (`true`) or removes (`false`) a set of versions.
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
pub(crate) struct ExcludedVersions {
    pub(crate) v1_2: bool,
    pub(crate) v1_3: bool,
}

/// Reads a list of versions, or QuickFIX's `all -SSLv3 +TLSv1_2`.
pub(crate) fn list(value: &mut Value<'_>) -> ValueResult<ExcludedVersions> {
    let changes = value.list("1.2 or 1.3", changes)?.concat();
    let start = if changes.first().is_some_and(|(adds, _)| !adds) { ALL } else { 0 };
    let set = changes
        .iter()
        .fold(start, |set, (adds, versions)| if *adds { set | versions } else { set & !versions });
    match set {
        0 => Err("leaves no version; list 1.2 or 1.3".into()),
        1..=OLDER => {
            value.warn(
                "allows only versions before TLS 1.2, which spinfix does not support; 1.2 and 1.3 are offered, \
                 and the peer must support one of them",
            );
            Ok(ExcludedVersions::default())
        }
        _ => {
            if changes.iter().any(|(adds, versions)| *adds && *versions <= OLDER && set & versions != 0) {
                value.warn("names a version before TLS 1.2, which is not offered");
            }
            Ok(ExcludedVersions { v1_2: set & V1_2 == 0, v1_3: set & V1_3 == 0 })
        }
    }
}

/// Reads the lowest version, and returns whether that is 1.3.
pub(crate) fn minimum_is_1_3(value: &mut Value<'_>) -> ValueResult<bool> {
    let mut is_older = false;
    let minimum = value.parsed("TLS12 or TLS13", |text| {
        let set = named(text)?;
        is_older = set <= OLDER;
        Some(if set == V1_3 { "1.3" } else { "1.2" })
    })?;
    if is_older {
        value.warn("is below TLS 1.2, which is the lowest version that is offered");
    }
    Ok(minimum == "1.3")
}

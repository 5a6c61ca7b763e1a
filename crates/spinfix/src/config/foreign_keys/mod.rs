//! What becomes of each key that QuickFIX, QuickFIX/J, QuickFIX/n or QuickFIX/Go documents.

mod fates;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::LazyLock;

use self::Fate::{Ignored, Refused, Works, WorksOrWarns};
use self::fates::FATES;
use super::diagnostic::Report;
use super::document::{Document, Entry, folded};

#[derive(Clone, Copy)]
enum Fate {
    /// It is one of our keys.
    Works,
    /// The same, but a bad value only warns. Files that had one loaded while the key was ignored.
    WorksOrWarns,
    /// With what follows from that.
    Ignored(&'static str),
    /// Ignoring it would lose messages or weaken security. With what to use instead.
    Refused(When, &'static str),
}

/// In which sessions a key is refused. In the others it is ignored.
#[derive(Clone, Copy)]
enum When {
    Always,
    Initiator,
    NoFileStore,
    TlsIsOn,
    TlsLacksCertificate,
    TlsLacksAuthorities,
}

/// What `When` asks about a session.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    pub(super) is_initiator: bool,
    /// It names a FileStorePath, and no table of a database store.
    pub(super) has_file_store: bool,
    pub(super) has_tls: bool,
    pub(super) has_certificate: bool,
    pub(super) has_authorities: bool,
}

impl Facts {
    /// For a section that is no session.
    pub(super) const UNKNOWN: Self = Self {
        is_initiator: true,
        has_file_store: false,
        has_tls: true,
        has_certificate: false,
        has_authorities: false,
    };
}

pub(super) const TLS_IS_OFF: &str =
    "TLS is off, so the connection is not encrypted; SocketUseSSL turns it on";

fn fate_of(key: &str) -> Option<Fate> {
    static BY_NAME: LazyLock<HashMap<String, Fate>> = LazyLock::new(|| {
        FATES.iter().flat_map(|(names, fate)| names.split(' ').map(|name| (folded(name), *fate))).collect()
    });
    let name = folded(key);
    let numbered = || format!("{}<n>", name.trim_end_matches(|letter: char| letter.is_ascii_digit()));
    BY_NAME.get(&name).or_else(|| BY_NAME.get(&numbered())).copied()
}

pub(super) fn is_documented(key: &str) -> bool {
    fate_of(key).is_some()
}

/// Whether another engine has this key, and spinfix does not act on it.
pub(super) fn is_foreign(entry: &Entry) -> bool {
    matches!(fate_of(&entry.key), Some(Ignored(_) | Refused(..)))
}

/// Whether a bad value in this entry is a warning and not an error.
pub(super) fn only_warns(entry: &Entry) -> bool {
    matches!(fate_of(&entry.key), Some(WorksOrWarns))
}

/// Warns of a foreign key, or refuses it.
pub(super) fn judge(entry: &Entry, facts: Facts, document: &Document, report: &mut Report) {
    let key = &entry.key;
    let is_off = matches!(&*folded(document.bare(entry)), "" | "n" | "no" | "false");
    let consequence = match fate_of(&entry.key) {
        Some(Ignored(consequence)) => consequence,
        Some(Refused(..)) if is_off => "it is off",
        Some(Refused(when, instead)) => match when.exception(facts) {
            Some(consequence) => consequence,
            None => return report.fail(entry.line, format!("{key} is not supported: {instead}")),
        },
        Some(Works | WorksOrWarns) | None => return,
    };
    report.warn(entry.line, format!("{key} is ignored: {consequence}"));
}

impl When {
    /// Why the key can be ignored in this session, if it can.
    fn exception(self, facts: Facts) -> Option<&'static str> {
        match self {
            Self::Always => None,
            Self::Initiator => (!facts.is_initiator).then_some("an acceptor does not dial"),
            Self::NoFileStore => facts.has_file_store.then_some(
                "no database is used; if it was the store and not only the log, carry the numbers over with \
                 `spinfix journal set-seq`",
            ),
            _ if !facts.has_tls => Some(TLS_IS_OFF),
            Self::TlsIsOn => None,
            Self::TlsLacksCertificate => {
                facts.has_certificate.then_some("CertificateFile is used in its place")
            }
            Self::TlsLacksAuthorities => {
                facts.has_authorities.then_some("only the CertificationAuthoritiesFile is trusted")
            }
        }
    }
}

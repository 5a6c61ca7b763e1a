//! How spinfix treats each key that QuickFIX, QuickFIX/J, QuickFIX/n or QuickFIX/Go documents.

pub(crate) mod table;

use std::collections::HashMap;
use std::sync::LazyLock;

use self::Support::{Ignored, Refused, Supported, SupportedLeniently};
use self::table::FOREIGN_KEYS;
use crate::config::diagnostic::Diagnostics;
use crate::config::syntax::{ConfigEntry, Document, normalized};

#[derive(Clone, Copy)]
pub(crate) enum Support {
    /// spinfix has the same key.
    Supported,
    /// spinfix has the same key, but a bad value is only a warning, so that files which loaded when the key was ignored
    /// still load.
    SupportedLeniently,
    /// The key has no effect. The text says what spinfix does instead.
    Ignored(&'static str),
    /// The key is an error, since ignoring it would lose messages or weaken security. The text says what to use
    /// instead.
    Refused(RefusedWhen, &'static str),
}

/// The sessions in which a key is refused. In other sessions it is ignored.
#[derive(Clone, Copy)]
pub(crate) enum RefusedWhen {
    Always,
    Initiator,
    NoFileStore,
    TlsIsOn,
    TlsLacksCertificate,
    TlsLacksAuthorities,
}

/// The facts about a session that decide whether a key is refused.
#[derive(Clone, Copy)]
pub(super) struct SessionFacts {
    pub(super) is_initiator: bool,
    /// The session has a FileStorePath, and names no table of a database store.
    pub(super) has_file_store: bool,
    pub(super) has_tls: bool,
    pub(super) has_certificate: bool,
    pub(super) has_authorities: bool,
}

impl SessionFacts {
    /// For a section that is not a session.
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

fn support_of(key: &str) -> Option<Support> {
    static BY_NAME: LazyLock<HashMap<String, Support>> = LazyLock::new(|| {
        FOREIGN_KEYS
            .iter()
            .flat_map(|(names, support)| names.split(' ').map(|name| (normalized(name), *support)))
            .collect()
    });
    let name = normalized(key);
    let numbered = || format!("{}<n>", name.trim_end_matches(|letter: char| letter.is_ascii_digit()));
    BY_NAME.get(&name).or_else(|| BY_NAME.get(&numbered())).copied()
}

/// Whether one of the QuickFIX engines documents this key.
pub(crate) fn is_quickfix_key(key: &str) -> bool {
    support_of(key).is_some()
}

/// Whether another engine has this key, and spinfix does not support it.
pub(super) fn is_foreign(entry: &ConfigEntry) -> bool {
    matches!(support_of(&entry.key), Some(Ignored(_) | Refused(..)))
}

/// Whether a bad value in this entry is a warning and not an error.
pub(super) fn only_warns(entry: &ConfigEntry) -> bool {
    matches!(support_of(&entry.key), Some(SupportedLeniently))
}

/// Reports an unsupported key, as a warning or as an error.
pub(super) fn check(
    entry: &ConfigEntry,
    facts: SessionFacts,
    document: &Document,
    diagnostics: &mut Diagnostics,
) {
    let key = &entry.key;
    let is_off = matches!(&*normalized(document.unquoted(entry)), "" | "n" | "no" | "false");
    let consequence = match support_of(&entry.key) {
        Some(Ignored(consequence)) => consequence,
        Some(Refused(..)) if is_off => "it is off",
        Some(Refused(when, instead)) => match when.exception(facts) {
            Some(consequence) => consequence,
            None => return diagnostics.error(entry.line, format!("{key} is not supported: {instead}")),
        },
        Some(Supported | SupportedLeniently) | None => return,
    };
    diagnostics.warn(entry.line, format!("{key} is ignored: {consequence}"));
}

impl RefusedWhen {
    /// Why the key can be ignored in this session, if it can.
    fn exception(self, facts: SessionFacts) -> Option<&'static str> {
        match self {
            Self::Always => None,
            Self::Initiator => (!facts.is_initiator).then_some("an acceptor makes no outgoing connection"),
            Self::NoFileStore => facts.has_file_store.then_some(
                "no database is used; if the database held the message store and not only the log, carry the \
                 sequence numbers over with `spinfix journal set-seq`",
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

//! The entries that count for one session: the defaults, its own, and those that they imply.

use spinfix_dictionary::FixVersion;
use spinfix_session::Identity;

use super::document::{Document, Entry, Section};
use super::gateway::is_gateway_key;
use super::key::is_same_name;
use super::value::Value;

const VERSIONS: [FixVersion; 6] = {
    use FixVersion::*;
    [Fix40, Fix41, Fix42, Fix43, Fix44, Fixt11]
};

pub(super) struct SessionEntries<'a> {
    document: &'a Document,
    section: &'a Section,
    implied: Vec<Entry>,
    /// It is one of the six that `BeginString=*` stands for.
    is_for_any_version: bool,
}

impl<'a> SessionEntries<'a> {
    /// One for each session that `section` stands for.
    pub(super) fn of(section: &'a Section, document: &'a Document) -> Vec<Self> {
        let new = || {
            let mut entries = Self { document, section, implied: Vec::new(), is_for_any_version: false };
            entries.imply_role();
            entries.imply_wildcards();
            entries
        };
        let entries = new();
        if entries.text("BeginString") != Some(Identity::ANY_COMP_ID) {
            return vec![entries];
        }
        VERSIONS.into_iter().map(|version| new().for_version(version)).collect()
    }

    /// QuickFIX/Go has no ConnectionType. The session's own socket keys say more than those of the defaults.
    fn imply_role(&mut self) {
        const KEYS: [&str; 3] = ["SocketAcceptPort", "SocketConnectHost", "SocketConnectPort"];
        let is_own = |key| self.own().any(|entry| is_one_of(key, entry));
        let role_by = |[listens, has_host, has_port]: [bool; 3]| match (listens, has_host || has_port) {
            (true, false) => Some("acceptor"),
            (false, true) => Some("initiator"),
            _ => None,
        };
        let role = role_by(KEYS.map(|key| self.find(key).is_some() && is_own(key)))
            .or_else(|| role_by(KEYS.map(|key| self.find(key).is_some())));
        if let Some(role) = role.filter(|_| self.find("ConnectionType Role").is_none()) {
            self.imply("ConnectionType", role);
        }
    }

    /// A template of QuickFIX/J or QuickFIX/Go may leave out what comes from the Logon.
    fn imply_wildcards(&mut self) {
        if self.flag("AcceptorTemplate DynamicSessions") == Some(true) {
            for key in ["BeginString", "SenderCompID", "TargetCompID"] {
                if self.find(key).is_none() {
                    self.imply(key, Identity::ANY_COMP_ID);
                }
            }
        }
    }

    fn for_version(mut self, version: FixVersion) -> Self {
        self.is_for_any_version = true;
        self.imply("BeginString", version.as_str());
        if version == FixVersion::Fixt11 && self.find("DefaultApplVerID").is_none() {
            self.imply("DefaultApplVerID", "FIX.5.0SP2");
        }
        if let Some(name) = self.text("Name SessionName").map(|name| format!("{name}:{version}")) {
            self.imply("Name", &name);
        }
        self
    }

    fn imply(&mut self, key: &str, text: &str) {
        let line = self.section.line;
        self.implied.push(Entry {
            key: key.into(),
            text: text.into(),
            line,
            is_guessed: false,
            is_respelt: false,
        });
    }

    pub(super) fn line(&self) -> u32 {
        self.section.line
    }

    pub(super) fn is_for_any_version(&self) -> bool {
        self.is_for_any_version
    }

    /// Of two for one key, the later counts.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.document.defaults.entries.iter().filter(|entry| !is_gateway_key(entry)).chain(self.own())
    }

    fn own(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.section.entries.iter().chain(&self.implied)
    }

    pub(super) fn is_own(&self, entry: &Entry) -> bool {
        self.own().any(|own| std::ptr::eq(own, entry))
    }

    /// The entry that counts for the key with these names, unless it is empty.
    pub(super) fn find(&self, names: &str) -> Option<&Entry> {
        let last =
            self.document.defaults.entries.iter().chain(self.own()).rfind(|entry| is_one_of(names, entry));
        last.filter(|entry| !self.document.bare(entry).is_empty())
    }

    fn text(&self, names: &str) -> Option<&str> {
        self.find(names).map(|entry| self.document.bare(entry))
    }

    pub(super) fn flag(&self, names: &str) -> Option<bool> {
        Value::new(self.find(names)?, "", self.document).flag().ok()
    }
}

fn is_one_of(names: &str, entry: &Entry) -> bool {
    names.split(' ').any(|name| is_same_name(name, &entry.key))
}

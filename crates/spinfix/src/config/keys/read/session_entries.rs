//! The entries that apply to one session.

use spinfix_dictionary::FixVersion;
use spinfix_session::Identity;

use crate::config::keys::tables::is_gateway_key;
use crate::config::keys::value::Value;
use crate::config::syntax::{ConfigEntry, Document, Section, is_same_name};

const VERSIONS: [FixVersion; 6] = {
    use FixVersion::*;
    [Fix40, Fix41, Fix42, Fix43, Fix44, Fixt11]
};

/// The entries of one session, in the order in which they apply: the defaults, its own, and the implied ones.
pub(super) struct SessionEntries<'a> {
    document: &'a Document,
    section: &'a Section,
    implied: Vec<ConfigEntry>,
    /// The session is one of the six that `BeginString=*` stands for.
    is_for_any_version: bool,
}

impl<'a> SessionEntries<'a> {
    /// The entries of each session that `section` defines. There is more than one only with `BeginString=*`.
    pub(crate) fn of(section: &'a Section, document: &'a Document) -> Vec<Self> {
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

    /// Infers the role from the socket keys, since QuickFIX/Go has no ConnectionType. The session's own keys take
    /// priority over the defaults.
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

    /// A template for QuickFIX/J or QuickFIX/Go may leave out the version and the CompIDs, which come from the Logon.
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
        self.implied.push(ConfigEntry {
            key: key.into(),
            text: text.into(),
            line,
            is_windows_1252: false,
            is_reformatted: false,
        });
    }

    pub(crate) fn line(&self) -> u32 {
        self.section.line
    }

    pub(crate) fn is_for_any_version(&self) -> bool {
        self.is_for_any_version
    }

    /// The later of two entries for a key wins.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &ConfigEntry> {
        self.document.defaults.entries.iter().filter(|entry| !is_gateway_key(entry)).chain(self.own())
    }

    fn own(&self) -> impl DoubleEndedIterator<Item = &ConfigEntry> {
        self.section.entries.iter().chain(&self.implied)
    }

    pub(super) fn is_own(&self, entry: &ConfigEntry) -> bool {
        self.own().any(|own| std::ptr::eq(own, entry))
    }

    /// The last entry for a key, unless its value is empty. `names` has the key's names, separated by spaces.
    pub(crate) fn find(&self, names: &str) -> Option<&ConfigEntry> {
        let last =
            self.document.defaults.entries.iter().chain(self.own()).rfind(|entry| is_one_of(names, entry));
        last.filter(|entry| !self.document.unquoted(entry).is_empty())
    }

    fn text(&self, names: &str) -> Option<&str> {
        self.find(names).map(|entry| self.document.unquoted(entry))
    }

    pub(crate) fn flag(&self, names: &str) -> Option<bool> {
        Value::new(self.find(names)?, "", self.document).flag().ok()
    }
}

fn is_one_of(names: &str, entry: &ConfigEntry) -> bool {
    names.split(' ').any(|name| is_same_name(name, &entry.key))
}

//! A session's id and description.

use spinfix_dictionary::{ApplVerId, FixVersion};
use spinfix_session::{Role, Settings};

/// One session of a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub(crate) u32);

impl SessionId {
    pub(crate) fn new(index: usize) -> Self {
        Self(index as u32)
    }

    /// A small number, to index a strategy's own tables. It counts from 0 in the order of the configuration. Sessions
    /// that a reload or a template adds get the next numbers. A removed session's number is never given to another.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a session's configuration says about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SessionInfo {
    name: String,
    strategy: Option<String>,
    role: Role,
    version: FixVersion,
    appl_ver_id: ApplVerId,
    sender_comp_id: String,
    target_comp_id: String,
    is_template: bool,
}

impl SessionInfo {
    pub(crate) fn new(name: String, strategy: Option<String>, settings: &Settings) -> Self {
        Self {
            name,
            strategy,
            role: settings.role,
            version: settings.identity.version,
            appl_ver_id: settings.default_appl_ver_id,
            sender_comp_id: settings.identity.sender_comp_id.clone(),
            target_comp_id: settings.identity.target_comp_id.clone(),
            is_template: settings.identity.is_template(),
        }
    }

    /// Its `Name`, or else its identity, as in `FIX.4.4:US->THEM`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The strategy that its configuration names.
    pub fn strategy(&self) -> Option<&str> {
        self.strategy.as_deref()
    }

    /// Whether it is an acceptor or an initiator.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The version of its session layer.
    #[inline]
    pub fn version(&self) -> FixVersion {
        self.version
    }

    /// The version of the application messages that we send on it.
    #[inline]
    pub fn appl_ver_id(&self) -> ApplVerId {
        self.appl_ver_id
    }

    /// Our CompID.
    pub fn sender_comp_id(&self) -> &str {
        &self.sender_comp_id
    }

    /// Whether it is a template. A template never connects: each peer that authenticates gets a session made from it.
    pub fn is_template(&self) -> bool {
        self.is_template
    }

    /// The peer's CompID.
    pub fn target_comp_id(&self) -> &str {
        &self.target_comp_id
    }
}

//! The terms of a session, as negotiated at logon.

use std::fmt;
use std::time::Duration;

use spinfix_codec::{FieldError, Fields, Group, Message, MsgType, tag};

use crate::dictionaries::ApplicationVersion;
use crate::seq_num::SeqNum;

const MSG_TYPES: Group = Group::new(
    tag::NO_MSG_TYPES,
    &[
        tag::REF_MSG_TYPE,
        tag::MSG_DIRECTION,
        tag::REF_APPL_VER_ID,
        tag::REF_APPL_EXT_ID,
        tag::REF_CSTM_APPL_VER_ID,
        tag::DEFAULT_VER_INDICATOR,
    ],
);

/// A value of SessionStatus(1409). Venues define more, from 100 on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionStatus(pub u32);

impl SessionStatus {
    /// The session is active.
    pub const ACTIVE: Self = Self(0);
    /// The password was changed.
    pub const PASSWORD_CHANGED: Self = Self(1);
    /// The password will expire soon.
    pub const PASSWORD_DUE_TO_EXPIRE: Self = Self(2);
    /// The new password does not comply with the policy.
    pub const NEW_PASSWORD_AGAINST_POLICY: Self = Self(3);
    /// The logout is complete.
    pub const LOGOUT_COMPLETE: Self = Self(4);
    /// The user name or the password is wrong.
    pub const BAD_CREDENTIALS: Self = Self(5);
    /// The account is locked.
    pub const ACCOUNT_LOCKED: Self = Self(6);
    /// Logons are not allowed at this time.
    pub const LOGONS_NOT_ALLOWED: Self = Self(7);
    /// The password has expired.
    pub const PASSWORD_EXPIRED: Self = Self(8);
    /// MsgSeqNum is too low.
    pub const SEQ_NUM_TOO_LOW: Self = Self(9);
    /// NextExpectedMsgSeqNum is too high.
    pub const NEXT_EXPECTED_TOO_HIGH: Self = Self(10);
}

/// A value of MsgDirection(385), from the point of view of the party that announces it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// That party sends messages of the type.
    Send,
    /// That party receives messages of the type.
    Receive,
}

/// One message type that the peer announced in NoMsgTypes(384).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MsgTypeEntry<'a> {
    /// The message type.
    pub msg_type: MsgType,
    /// Whether the peer sends or receives it; `None` for both.
    pub direction: Option<Direction>,
    /// The application version that the entry applies to.
    pub version: Option<ApplicationVersion<'a>>,
    /// Whether that version is the default for this type.
    pub is_default_version: bool,
}

impl<'a> MsgTypeEntry<'a> {
    fn read(entry: Fields<'a>) -> Option<Self> {
        Some(Self {
            msg_type: entry.parse(tag::REF_MSG_TYPE).ok()?,
            direction: match entry.find(tag::MSG_DIRECTION) {
                Some(b"S") => Some(Direction::Send),
                Some(b"R") => Some(Direction::Receive),
                _ => None,
            },
            version: ApplicationVersion::read(
                &entry,
                [tag::REF_APPL_VER_ID, tag::REF_APPL_EXT_ID, tag::REF_CSTM_APPL_VER_ID],
            ),
            is_default_version: entry.flag(tag::DEFAULT_VER_INDICATOR),
        })
    }
}

/// The terms of a session, as negotiated in the exchange of Logons.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    logon: Message<'a>,
    heart_bt_int: u32,
    was_reset: bool,
}

impl<'a> Terms<'a> {
    #[doc(hidden)]
    pub fn new(logon: Message<'a>, heart_bt_int: u32, was_reset: bool) -> Self {
        Self { logon, heart_bt_int, was_reset }
    }

    #[doc(hidden)]
    pub fn message(&self) -> &Message<'a> {
        &self.logon
    }

    /// Every field of the peer's Logon. Credentials are masked before a strategy sees them.
    pub fn logon(&self) -> Fields<'a> {
        *self.logon
    }

    /// The heartbeat interval. Zero means no heartbeats and no timeout.
    pub fn heartbeat(&self) -> Duration {
        Duration::from_secs(self.heart_bt_int.into())
    }

    /// Whether this Logon reset the sequence numbers.
    pub fn was_reset(&self) -> bool {
        self.was_reset
    }

    /// EncryptMethod(98).
    pub fn encrypt_method(&self) -> u32 {
        self.logon.parse(tag::ENCRYPT_METHOD).unwrap_or(0)
    }

    /// The peer's Username(553).
    pub fn username(&self) -> Option<&'a [u8]> {
        self.logon.find(tag::USERNAME)
    }

    /// The largest message that the peer can receive.
    pub fn peer_max_message_size(&self) -> Option<usize> {
        self.logon.parse(tag::MAX_MESSAGE_SIZE).ok().filter(|size| *size > 0)
    }

    /// The peer's TestMessageIndicator(464).
    pub fn is_test(&self) -> Option<bool> {
        self.logon.parse(tag::TEST_MESSAGE_INDICATOR).ok()
    }

    /// The peer's NextExpectedMsgSeqNum(789).
    pub fn peer_next_expected(&self) -> Option<SeqNum> {
        self.logon.parse(tag::NEXT_EXPECTED_MSG_SEQ_NUM).ok()
    }

    /// The peer's SessionStatus(1409).
    pub fn session_status(&self) -> Option<SessionStatus> {
        self.logon.parse(tag::SESSION_STATUS).ok().map(SessionStatus)
    }

    /// The peer's default application version. A message's header, or an entry in NoMsgTypes(384), can override it.
    /// FIXT only.
    pub fn peer_default_version(&self) -> Option<ApplicationVersion<'a>> {
        ApplicationVersion::read(
            &self.logon,
            [tag::DEFAULT_APPL_VER_ID, tag::DEFAULT_APPL_EXT_ID, tag::DEFAULT_CSTM_APPL_VER_ID],
        )
    }

    /// The message types that the peer announced.
    pub fn peer_msg_types(&self) -> impl Iterator<Item = MsgTypeEntry<'a>> + use<'a> {
        self.logon.group(&MSG_TYPES).into_iter().flatten().filter_map(MsgTypeEntry::read)
    }

    /// Checks the format of the optional fields that the methods above read. Returns the number of entries in
    /// NoMsgTypes(384).
    pub(crate) fn check(logon: &Message<'_>) -> Result<usize, FieldError> {
        logon.parse_optional::<bool>(tag::RESET_SEQ_NUM_FLAG)?;
        logon.parse_optional::<bool>(tag::TEST_MESSAGE_INDICATOR)?;
        logon.parse_optional::<usize>(tag::MAX_MESSAGE_SIZE)?;
        logon.parse_optional::<SeqNum>(tag::NEXT_EXPECTED_MSG_SEQ_NUM)?;
        Ok(logon.group(&MSG_TYPES)?.len())
    }
}

impl fmt::Debug for Terms<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Terms")
            .field("heartbeat", &self.heartbeat())
            .field("was_reset", &self.was_reset)
            .finish_non_exhaustive()
    }
}

//! Constants for the session-level message types and the common application ones. Write any other type as
//! `MsgType::new("U1")`.

use std::fmt;

use crate::text::Escaped;

/// The value of MsgType(35): one to eight printable ASCII characters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MsgType([u8; 8]);

impl MsgType {
    /// Represents a malformed value of MsgType(35). No dictionary defines it.
    pub(crate) const MALFORMED: Self = Self([0; 8]);

    /// The type with this code, for constants.
    ///
    /// # Panics
    /// If `code` is not one to eight printable ASCII characters. [`MsgType::from_bytes`] does not panic.
    pub const fn new(code: &str) -> Self {
        Self::from_bytes(code.as_bytes()).expect("a MsgType has one to eight printable ASCII characters")
    }

    /// The type with this code, or `None` unless the code is one to eight printable ASCII characters.
    #[inline]
    pub const fn from_bytes(code: &[u8]) -> Option<Self> {
        if code.is_empty() || code.len() > 8 {
            return None;
        }
        let mut packed = 0;
        let mut at = 0;
        while at < code.len() {
            if !code[at].is_ascii_graphic() {
                return None;
            }
            packed |= (code[at] as u64) << (8 * at);
            at += 1;
        }
        Some(Self(packed.to_le_bytes()))
    }

    /// The code as it appears on the wire.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0[..8 - u64::from_le_bytes(self.0).leading_zeros() as usize / 8]
    }

    /// The code, padded with zeros.
    #[doc(hidden)]
    #[inline]
    pub const fn to_padded(self) -> [u8; 8] {
        self.0
    }

    /// Undoes [`to_padded`](Self::to_padded).
    #[doc(hidden)]
    #[inline]
    pub const fn from_padded(code: [u8; 8]) -> Self {
        Self(code)
    }

    /// Whether it is a Reject or a BusinessMessageReject.
    #[doc(hidden)]
    #[inline]
    pub const fn is_reject(self) -> bool {
        matches!(self, REJECT | BUSINESS_MESSAGE_REJECT)
    }

    /// Whether the session layer sends and answers this type by itself.
    #[inline]
    pub fn is_session(self) -> bool {
        matches!(u64::from_le_bytes(self.0), 0x30..=0x35 | 0x41)
    }
}

impl fmt::Display for MsgType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(self.as_bytes()).fmt(f)
    }
}

impl fmt::Debug for MsgType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MsgType({self})")
    }
}

macro_rules! msg_types {
    ($($constant:ident = $code:literal, $name:literal;)*) => {
        $(#[doc = concat!($name, " (35=", $code, ").")] pub const $constant: MsgType = MsgType::new($code);)*
    };
}

msg_types! {
    HEARTBEAT = "0", "Heartbeat";
    TEST_REQUEST = "1", "TestRequest";
    RESEND_REQUEST = "2", "ResendRequest";
    REJECT = "3", "Reject";
    SEQUENCE_RESET = "4", "SequenceReset";
    LOGOUT = "5", "Logout";
    EXECUTION_REPORT = "8", "ExecutionReport";
    ORDER_CANCEL_REJECT = "9", "OrderCancelReject";
    LOGON = "A", "Logon";
    NEWS = "B", "News";
    EMAIL = "C", "Email";
    NEW_ORDER_SINGLE = "D", "NewOrderSingle";
    ORDER_CANCEL_REQUEST = "F", "OrderCancelRequest";
    ORDER_CANCEL_REPLACE_REQUEST = "G", "OrderCancelReplaceRequest";
    ORDER_STATUS_REQUEST = "H", "OrderStatusRequest";
    QUOTE_REQUEST = "R", "QuoteRequest";
    QUOTE = "S", "Quote";
    MARKET_DATA_REQUEST = "V", "MarketDataRequest";
    MARKET_DATA_SNAPSHOT_FULL_REFRESH = "W", "MarketDataSnapshotFullRefresh";
    MARKET_DATA_INCREMENTAL_REFRESH = "X", "MarketDataIncrementalRefresh";
    SECURITY_DEFINITION = "d", "SecurityDefinition";
    BUSINESS_MESSAGE_REJECT = "j", "BusinessMessageReject";
    XML_NON_FIX = "n", "XMLnonFIX";
    USER_REQUEST = "BE", "UserRequest";
    USER_RESPONSE = "BF", "UserResponse";
}

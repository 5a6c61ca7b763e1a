//! Constants for the session-level tags and the common tags of order flow. Write any other tag as
//! `Tag(9407)`.

use std::fmt;

/// The number of a field. It displays as `ClOrdID(11)` if this module has a constant for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u32);

impl Tag {
    /// Whether some FIX version has this field in its standard header.
    #[inline]
    pub const fn is_header(self) -> bool {
        matches!(
            self.0,
            8 | 9 | 34 | 35 | 43 | 49 | 50 | 52 | 56 | 57 | 90 | 91 | 97 | 115 | 116 | 122 | 128 | 129
                | 142..=145 | 212 | 213 | 347 | 369 | 370 | 627..=630 | 1128 | 1129 | 1156
        )
    }

    /// Whether this field belongs to the standard trailer.
    #[inline]
    pub const fn is_trailer(self) -> bool {
        matches!(self, SIGNATURE_LENGTH | SIGNATURE | CHECK_SUM)
    }

    /// Whether the value is a password, in the clear or encrypted.
    #[inline]
    pub const fn is_password(self) -> bool {
        matches!(self, PASSWORD | NEW_PASSWORD | ENCRYPTED_PASSWORD | ENCRYPTED_NEW_PASSWORD)
    }

    /// Whether the value must be masked in a Logon, or in a message that contains a password. RawData is
    /// included because it may carry a signature.
    #[doc(hidden)]
    pub const fn is_credential(self) -> bool {
        self.is_password() || matches!(self, RAW_DATA | SIGNATURE)
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match name(*self) {
            Some(name) => write!(f, "{name}({})", self.0),
            None => write!(f, "tag {}", self.0),
        }
    }
}

macro_rules! tags {
    ($($constant:ident = $number:literal, $name:literal;)*) => {
        $(#[doc = concat!($name, "(", $number, ").")] pub const $constant: Tag = Tag($number);)*

        fn name(tag: Tag) -> Option<&'static str> {
            match tag.0 {
                $($number => Some($name),)*
                _ => None,
            }
        }
    };
}

tags! {
    ACCOUNT = 1, "Account";
    AVG_PX = 6, "AvgPx";
    BEGIN_SEQ_NO = 7, "BeginSeqNo";
    BEGIN_STRING = 8, "BeginString";
    BODY_LENGTH = 9, "BodyLength";
    CHECK_SUM = 10, "CheckSum";
    CL_ORD_ID = 11, "ClOrdID";
    CUM_QTY = 14, "CumQty";
    CURRENCY = 15, "Currency";
    END_SEQ_NO = 16, "EndSeqNo";
    EXEC_ID = 17, "ExecID";
    EXEC_INST = 18, "ExecInst";
    EXEC_TRANS_TYPE = 20, "ExecTransType";
    HANDL_INST = 21, "HandlInst";
    SECURITY_ID_SOURCE = 22, "SecurityIDSource";
    LAST_PX = 31, "LastPx";
    LAST_QTY = 32, "LastQty";
    MSG_SEQ_NUM = 34, "MsgSeqNum";
    MSG_TYPE = 35, "MsgType";
    NEW_SEQ_NO = 36, "NewSeqNo";
    ORDER_ID = 37, "OrderID";
    ORDER_QTY = 38, "OrderQty";
    ORD_STATUS = 39, "OrdStatus";
    ORD_TYPE = 40, "OrdType";
    ORIG_CL_ORD_ID = 41, "OrigClOrdID";
    POSS_DUP_FLAG = 43, "PossDupFlag";
    PRICE = 44, "Price";
    REF_SEQ_NUM = 45, "RefSeqNum";
    SECURITY_ID = 48, "SecurityID";
    SENDER_COMP_ID = 49, "SenderCompID";
    SENDER_SUB_ID = 50, "SenderSubID";
    SENDING_TIME = 52, "SendingTime";
    SIDE = 54, "Side";
    SYMBOL = 55, "Symbol";
    TARGET_COMP_ID = 56, "TargetCompID";
    TARGET_SUB_ID = 57, "TargetSubID";
    TEXT = 58, "Text";
    TIME_IN_FORCE = 59, "TimeInForce";
    TRANSACT_TIME = 60, "TransactTime";
    SIGNATURE = 89, "Signature";
    SECURE_DATA_LEN = 90, "SecureDataLen";
    SECURE_DATA = 91, "SecureData";
    SIGNATURE_LENGTH = 93, "SignatureLength";
    RAW_DATA_LENGTH = 95, "RawDataLength";
    RAW_DATA = 96, "RawData";
    POSS_RESEND = 97, "PossResend";
    ENCRYPT_METHOD = 98, "EncryptMethod";
    STOP_PX = 99, "StopPx";
    CXL_REJ_REASON = 102, "CxlRejReason";
    ORD_REJ_REASON = 103, "OrdRejReason";
    HEART_BT_INT = 108, "HeartBtInt";
    TEST_REQ_ID = 112, "TestReqID";
    ON_BEHALF_OF_COMP_ID = 115, "OnBehalfOfCompID";
    ON_BEHALF_OF_SUB_ID = 116, "OnBehalfOfSubID";
    ORIG_SENDING_TIME = 122, "OrigSendingTime";
    GAP_FILL_FLAG = 123, "GapFillFlag";
    DELIVER_TO_COMP_ID = 128, "DeliverToCompID";
    DELIVER_TO_SUB_ID = 129, "DeliverToSubID";
    RESET_SEQ_NUM_FLAG = 141, "ResetSeqNumFlag";
    SENDER_LOCATION_ID = 142, "SenderLocationID";
    TARGET_LOCATION_ID = 143, "TargetLocationID";
    ON_BEHALF_OF_LOCATION_ID = 144, "OnBehalfOfLocationID";
    DELIVER_TO_LOCATION_ID = 145, "DeliverToLocationID";
    EXEC_TYPE = 150, "ExecType";
    LEAVES_QTY = 151, "LeavesQty";
    CASH_ORDER_QTY = 152, "CashOrderQty";
    SECURITY_TYPE = 167, "SecurityType";
    MD_REQ_ID = 262, "MDReqID";
    NO_MD_ENTRIES = 268, "NoMDEntries";
    MD_ENTRY_TYPE = 269, "MDEntryType";
    MD_ENTRY_PX = 270, "MDEntryPx";
    MD_ENTRY_SIZE = 271, "MDEntrySize";
    MESSAGE_ENCODING = 347, "MessageEncoding";
    ENCODED_TEXT_LEN = 354, "EncodedTextLen";
    ENCODED_TEXT = 355, "EncodedText";
    LAST_MSG_SEQ_NUM_PROCESSED = 369, "LastMsgSeqNumProcessed";
    REF_TAG_ID = 371, "RefTagID";
    REF_MSG_TYPE = 372, "RefMsgType";
    SESSION_REJECT_REASON = 373, "SessionRejectReason";
    BUSINESS_REJECT_REF_ID = 379, "BusinessRejectRefID";
    BUSINESS_REJECT_REASON = 380, "BusinessRejectReason";
    MAX_MESSAGE_SIZE = 383, "MaxMessageSize";
    NO_MSG_TYPES = 384, "NoMsgTypes";
    MSG_DIRECTION = 385, "MsgDirection";
    CXL_REJ_RESPONSE_TO = 434, "CxlRejResponseTo";
    PARTY_ID_SOURCE = 447, "PartyIDSource";
    PARTY_ID = 448, "PartyID";
    PARTY_ROLE = 452, "PartyRole";
    NO_PARTY_IDS = 453, "NoPartyIDs";
    TEST_MESSAGE_INDICATOR = 464, "TestMessageIndicator";
    USERNAME = 553, "Username";
    PASSWORD = 554, "Password";
    NEXT_EXPECTED_MSG_SEQ_NUM = 789, "NextExpectedMsgSeqNum";
    NEW_PASSWORD = 925, "NewPassword";
    APPL_VER_ID = 1128, "ApplVerID";
    CSTM_APPL_VER_ID = 1129, "CstmApplVerID";
    REF_APPL_VER_ID = 1130, "RefApplVerID";
    REF_CSTM_APPL_VER_ID = 1131, "RefCstmApplVerID";
    DEFAULT_APPL_VER_ID = 1137, "DefaultApplVerID";
    APPL_EXT_ID = 1156, "ApplExtID";
    ENCRYPTED_PASSWORD_METHOD = 1400, "EncryptedPasswordMethod";
    ENCRYPTED_PASSWORD_LEN = 1401, "EncryptedPasswordLen";
    ENCRYPTED_PASSWORD = 1402, "EncryptedPassword";
    ENCRYPTED_NEW_PASSWORD_LEN = 1403, "EncryptedNewPasswordLen";
    ENCRYPTED_NEW_PASSWORD = 1404, "EncryptedNewPassword";
    REF_APPL_EXT_ID = 1406, "RefApplExtID";
    DEFAULT_APPL_EXT_ID = 1407, "DefaultApplExtID";
    DEFAULT_CSTM_APPL_VER_ID = 1408, "DefaultCstmApplVerID";
    SESSION_STATUS = 1409, "SessionStatus";
    DEFAULT_VER_INDICATOR = 1410, "DefaultVerIndicator";
}

//! How a venue behaves. Lists of fields end each field in `|`.

use rustls::SupportedProtocolVersion;
use spinfix_test_support::cli::frame::Frame;

pub struct Rules {
    /// The file in `docs/examples`, without its extension.
    pub example: &'static str,
    pub begin_string: &'static str,
    pub comp_id: &'static str,
    /// The only version that it takes, or `None` for plain TCP.
    pub tls: Option<&'static SupportedProtocolVersion>,
    /// What every message must have. A field without a value may have any.
    pub required_header: &'static str,
    /// What a Logon must have besides its credentials.
    pub required_logon: &'static str,
    pub heartbeats: std::ops::RangeInclusive<u32>,
    pub authenticate: fn(&Frame),
    /// The fields of its own header, and of its Logon. `{tag}` is the value in our Logon, and drops its field if there is none.
    pub header: &'static str,
    pub logon_reply: &'static str,
    /// The digits of a second in its SendingTime.
    pub time_digits: usize,
    pub numbering: Numbering,
    pub recovery: Recovery,
    pub hours: Option<Hours>,
    /// These start with MsgType. `{id}` is the ClOrdID, `{seq}` the order's MsgSeqNum, and `{now}` the time.
    pub order: &'static str,
    pub report: &'static str,
    pub reject: &'static str,
    /// It takes no orders, and its reports are copies of other sessions', inside XmlData.
    pub is_drop_copy: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Numbering {
    /// Every Logon must have number 1.
    PerConnection,
    /// The numbers last for its hours, unless a Logon has ResetSeqNumFlag. Its Logout may come before our clock says so.
    ScheduledOrFlagged,
    /// They last for its hours. The first Logon must have number 1, and no Logon may have ResetSeqNumFlag=Y.
    Scheduled,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Recovery {
    /// It does not know ResendRequest.
    None,
    /// With the most messages that one may ask for.
    ResendRequest(Option<u64>),
    NextExpected,
}

/// When it closes, when it opens again, and a time after its next reset. All are in UTC, and fall in summer time.
pub struct Hours {
    pub closes: &'static str,
    pub opens: &'static str,
    pub next_period: &'static str,
}

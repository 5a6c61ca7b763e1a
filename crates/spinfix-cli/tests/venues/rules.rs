//! How a venue behaves. Lists of fields end each field in `|`.

use rustls::SupportedProtocolVersion;
use spinfix_test_support::cli::frame::Frame;

pub struct Rules {
    /// The file in `docs/examples`, without its extension.
    pub example: &'static str,
    pub begin_string: &'static str,
    pub comp_id: &'static str,
    /// The only TLS version that the venue accepts, or `None` for plain TCP.
    pub tls: Option<&'static SupportedProtocolVersion>,
    /// What every message must have. A tag without a value matches any value.
    pub required_header: &'static str,
    /// What a Logon must have besides its credentials.
    pub required_logon: &'static str,
    pub heartbeats: std::ops::RangeInclusive<u32>,
    pub authenticate: fn(&Frame),
    /// The fields of the venue's header, and of its Logon. `{tag}` stands for that tag's value in our Logon. If our Logon
    /// lacks the tag, the field is left out.
    pub header: &'static str,
    pub logon_reply: &'static str,
    /// The number of fractional digits in the venue's SendingTime.
    pub time_digits: usize,
    pub numbering: Numbering,
    pub recovery: Recovery,
    pub hours: Option<Hours>,
    /// The next three start with MsgType. `{id}` is the ClOrdID, `{seq}` the order's MsgSeqNum, and `{now}` the time.
    pub order: &'static str,
    pub report: &'static str,
    pub reject: &'static str,
    /// The venue accepts no orders. It sends copies of other sessions' reports, inside XmlData.
    pub is_drop_copy: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Numbering {
    /// Every Logon must have number 1.
    PerConnection,
    /// The numbers last for the venue's session hours, unless a Logon has ResetSeqNumFlag. The venue may log out before
    /// those hours end by our clock.
    ScheduledOrFlagged,
    /// The numbers last for the venue's session hours. The first Logon must have number 1, and no Logon may have
    /// ResetSeqNumFlag=Y.
    Scheduled,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Recovery {
    /// The venue does not support ResendRequest.
    None,
    /// With the maximum number of messages in one request, if any.
    ResendRequest(Option<u64>),
    NextExpected,
}

/// When the venue closes, when it opens again, and a time after its next reset. All are in UTC, on dates with daylight
/// saving time.
pub struct Hours {
    pub closes: &'static str,
    pub opens: &'static str,
    pub next_period: &'static str,
}

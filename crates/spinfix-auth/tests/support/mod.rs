//! Building Logons from text, and authenticating them.

use spinfix_auth::{Authenticator, LogonAttempt};
use spinfix_codec::{
    DataFields, Decoder, Escaped, Fields, FromValue, Scanner, Timestamp, Writer, write_trailer,
};
use spinfix_session::DisconnectReason;

pub const NOW: &str = "20240627-11:17:25";

pub fn time(text: &str) -> Timestamp {
    Timestamp::from_value(text.as_bytes()).unwrap()
}

pub fn with_logon<T>(fields: &str, read: impl FnOnce(Fields<'_>) -> T) -> T {
    let mut frame = format!("8=FIX.4.4|9=0|35=A|{fields}|10=000|").replace('|', "\x01").into_bytes();
    write_trailer(&mut frame, Scanner::detect());
    read(*Decoder::new(64).decode(&frame, &DataFields::standard()).unwrap())
}

pub fn written(fill: impl FnOnce(&mut Writer<'_>)) -> String {
    let mut buffer = [0; 2048];
    let mut writer = Writer::new(&mut buffer);
    fill(&mut writer);
    Escaped(writer.finish().unwrap().bytes).to_string().trim_end_matches('|').into()
}

/// The SessionStatus, with the reason if the Logon is refused.
pub fn verdict(
    authenticator: &impl Authenticator,
    fields: &str,
    now: &str,
) -> Result<u32, (DisconnectReason, u32)> {
    let verdict = with_logon(fields, |logon| {
        authenticator.authenticate(&LogonAttempt::new("test", ([127, 0, 0, 1], 1).into(), logon, time(now)))
    });
    verdict.map(|status| status.0).map_err(|denial| (denial.cause().reason(), denial.status().0))
}

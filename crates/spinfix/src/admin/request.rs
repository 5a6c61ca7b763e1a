//! The requests of the control socket. The protocol is private to `spinfix ctl`.
//!
//! A client sends one line of JSON, such as `{"command":"set-seq","session":"VENUE","next_in":7}`. The reply is also
//! one line: `{"result":{...},"warnings":[...]}` or `{"error":"..."}`. `spinfix ctl --json` prints `result` as it is,
//! so keys may only be added to it. `watch` sends one reply for each interval.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use spinfix_session::SeqNum;

pub(super) enum CtlRequest {
    Status { session: Option<String> },
    Watch { interval: Duration },
    Reload { file: Option<PathBuf> },
    Change { session: String, action: CtlAction },
}

/// A change to one session.
#[derive(Clone, Copy)]
pub(super) enum CtlAction {
    Logout,
    Enable,
    Disable,
    Reset,
    SetSeq { next_in: Option<SeqNum>, next_out: Option<SeqNum> },
}

impl CtlRequest {
    pub(super) fn parse(line: &str) -> Result<Self, String> {
        let request: Value =
            serde_json::from_str(line).map_err(|error| format!("the request is not valid JSON: {error}"))?;
        let text = |key| optional(&request, key, |value| value.as_str().map(str::to_owned));
        let seq_num = |key| optional(&request, key, |value| value.as_u64().map(SeqNum));
        let action = match request["command"].as_str() {
            Some("status") => return Ok(Self::Status { session: text("session")? }),
            Some("watch") => {
                let millis = optional(&request, "interval_ms", Value::as_u64)?.unwrap_or(1000);
                return Ok(Self::Watch { interval: Duration::from_millis(millis.clamp(10, 3_600_000)) });
            }
            Some("reload") => return Ok(Self::Reload { file: text("file")?.map(PathBuf::from) }),
            Some("logout") => CtlAction::Logout,
            Some("enable") => CtlAction::Enable,
            Some("disable") => CtlAction::Disable,
            Some("reset") => CtlAction::Reset,
            Some("set-seq") => {
                CtlAction::SetSeq { next_in: seq_num("next_in")?, next_out: seq_num("next_out")? }
            }
            _ => return Err("this gateway does not know that command".into()),
        };
        Ok(Self::Change { session: text("session")?.ok_or("the request has no `session`")?, action })
    }
}

/// `None` if the key is absent or null. A value of the wrong type is an error, so that it is not silently ignored.
fn optional<T>(request: &Value, key: &str, read: impl Fn(&Value) -> Option<T>) -> Result<Option<T>, String> {
    match &request[key] {
        Value::Null => Ok(None),
        value => read(value).map(Some).ok_or_else(|| format!("`{key}` in the request has the wrong type")),
    }
}

/// The form in which the log shows a request.
impl fmt::Display for CtlRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = |number: Option<SeqNum>| number.map_or(String::new(), |number| number.to_string());
        match self {
            Self::Status { .. } => write!(f, "status"),
            Self::Watch { .. } => write!(f, "watch"),
            Self::Reload { file: None } => write!(f, "reload"),
            Self::Reload { file: Some(file) } => write!(f, "reload {}", file.display()),
            Self::Change { session, action } => match *action {
                CtlAction::Logout => write!(f, "logout {session}"),
                CtlAction::Enable => write!(f, "enable {session}"),
                CtlAction::Disable => write!(f, "disable {session}"),
                CtlAction::Reset => write!(f, "reset {session}"),
                CtlAction::SetSeq { next_in, next_out } => {
                    write!(f, "set-seq {session} {} {}", number(next_in), number(next_out))
                }
            },
        }
    }
}

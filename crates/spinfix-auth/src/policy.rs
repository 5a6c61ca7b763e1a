//! The password policy: what a new password must contain, and when it expires.

use std::time::Duration;

const MAX_LEN: usize = 1024;

/// The rules for an account's passwords.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PasswordPolicy {
    /// Whether the peer may change its password.
    pub allows_change: bool,
    /// The minimum number of characters.
    pub min_length: usize,
    /// How many character classes a password must use: lower case, upper case, digits and others.
    pub min_classes: usize,
    /// How long a changed password lasts.
    pub max_age: Option<Duration>,
    /// How long before a password expires the Logon reply starts to warn of that.
    pub warning: Duration,
}

impl Default for PasswordPolicy {
    fn default() -> Self {
        Self {
            allows_change: false,
            min_length: 8,
            min_classes: 1,
            max_age: None,
            warning: Duration::from_secs(7 * 86_400),
        }
    }
}

impl PasswordPolicy {
    /// Fails with the rule that `new` breaks.
    pub(crate) fn check(&self, new: &[u8], current: &[u8], username: Option<&[u8]>) -> Result<(), String> {
        let classes: [fn(&u8) -> bool; 4] =
            [u8::is_ascii_lowercase, u8::is_ascii_uppercase, u8::is_ascii_digit, |byte| {
                !byte.is_ascii_alphanumeric()
            }];
        Err(if !self.allows_change {
            "this account does not allow changes".into()
        } else if String::from_utf8_lossy(new).chars().count() < self.min_length || new.len() > MAX_LEN {
            format!("it must have from {} to {MAX_LEN} characters", self.min_length)
        } else if classes.iter().filter(|is_of_class| new.iter().any(is_of_class)).count() < self.min_classes
        {
            format!("it must mix {} of lower case, upper case, digits and other characters", self.min_classes)
        } else if new.iter().any(u8::is_ascii_control) {
            "it must not hold control characters".into()
        } else if new == current || username.is_some_and(|name| name.eq_ignore_ascii_case(new)) {
            "it must differ from the current one and from the user name".into()
        } else {
            return Ok(());
        })
    }
}

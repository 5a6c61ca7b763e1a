//! The keys of accounts, credentials, Logon rules and signatures.

use std::time::Duration;

use spinfix_auth::{PasswordHash, Secret, StoredPassword, Venue};
use spinfix_codec::Tag;
use spinfix_session::Role;

use crate::config::keys::draft::SessionDraft;
use crate::config::keys::key::{Key, keys};
use crate::config::keys::value::{ValueResult, addresses, times};

const DAY: Duration = Duration::from_secs(86_400);

pub(crate) const ACCOUNT: &[Key<SessionDraft>] = keys! {
    "Name", "required", "The name by which `LogonAccount` refers to the account. An account also has the keys under Credentials and Password policy."
        => |d, v| d.name = Some(v.text()?);
    "Enabled", "Y", "N refuses the Logons of all sessions that use the account."
        => |d, v| d.auth.rules.is_enabled = v.flag()?;
    "FileStorePath", "that of the defaults", "A changed password is stored, as a hash, in the folder `accounts` under this path."
        => |d, v| d.store = v.path()?;
};

pub(crate) const CREDENTIALS: &[Key<SessionDraft>] = keys! {
    "Username", "none", "Username(553). An initiator sends it, and an acceptor requires it."
        => |d, v| d.auth.username = Some(v.field()?);
    "Password", "none", "Password(554). An initiator sends it, and an acceptor requires it. `${NAME}` reads it from the environment."
        => |d, v| match d.settings.role {
            Role::Initiator if v.is_empty() => v.ignore("it is empty, so no password is sent"),
            _ => d.auth.password = Some(plain_or_hashed(v.secret()?)?),
        };
    "PasswordFile", "none", "A file that contains the password."
        => |d, v| d.auth.password = Some(plain_or_hashed(v.secret_file()?)?);
    "PasswordHash", "none", "For an acceptor, the Argon2 hash of the password. `spinfix hash-password` creates one."
        => |d, v| d.auth.password = Some(hashed(&v.secret()?)?);
    "PasswordExpires", "never", "The date, in UTC, on which the configured password expires."
        => |d, v| d.auth.expires = Some(times::date(v)?);
};

pub(crate) const POLICY: &[Key<SessionDraft>] = keys! {
    "AllowPasswordChange", "N", "Let the peer change its password with NewPassword(925)."
        => |d, v| d.auth.policy.allows_change = v.flag()?;
    "MinPasswordLength", "8", "The minimum number of characters in a new password."
        => |d, v| d.auth.policy.min_length = v.number(1..=1024)?;
    "MinPasswordClasses", "1", "How many classes of character a new password must use, out of lower case, upper case, digits and others."
        => |d, v| d.auth.policy.min_classes = v.number(1..=4)?;
    "MaxPasswordAge", "none", "Days after which a changed password expires."
        => |d, v| d.auth.policy.max_age = Some(DAY * v.number(1..=36_500)?);
    "PasswordExpiryWarning", "7", "The Logon reply has SessionStatus 2 for this many days before a password expires."
        => |d, v| d.auth.policy.warning = DAY * v.number(0..=36_500)?;
};

pub(crate) const LOGON_RULES: &[Key<SessionDraft>] = keys! {
    "LogonAccount", "none", "The account whose credentials an acceptor requires, instead of credentials of its own. In a template, `*` selects the account whose name is the peer's CompID."
        => |d, v| d.auth.account = Some(v.text()?);
    "RequireAccount", "Y if there are accounts", "Refuse Logons to an acceptor that has no account and no credentials of its own."
        => |d, v| d.auth.requires_account = Some(v.flag()?);
    "Enabled", "Y", "N makes an acceptor refuse Logons, and keeps an initiator from connecting."
        => |d, v| d.auth.rules.is_enabled = v.flag()?;
    "DynamicSession", "N", "Y keeps an initiator from connecting until `spinfix ctl enable` or `Control::enable` starts it."
        => |d, v| if v.flag()? && d.settings.role == Role::Initiator {
            d.auth.rules.is_enabled = false;
            v.warn("keeps the session from connecting until `spinfix ctl enable` or Control::enable starts it");
        };
    "Licensed", "Y", "N makes an acceptor refuse Logons, because the session is not licensed."
        => |d, v| d.auth.rules.is_licensed = v.flag()?;
    "LicensedUntil", "no end", "The date, in UTC, from which the session is no longer licensed."
        => |d, v| d.auth.rules.licensed_until = Some(times::date(v)?);
    "AllowLogon", "Y", "N makes an acceptor refuse Logons, because the session's rules do not allow them."
        => |d, v| d.auth.rules.allows_logon = v.flag()?;
    "AllowedRemoteAddresses", "any", "The addresses, networks such as `192.0.2.0/24`, and host names from which a peer may log on to an acceptor. Names are resolved at the start and at each reload."
        => |d, v| d.auth.rules.sources = addresses::allowed(v)?;
    "LogonHours", "all day", "When an acceptor accepts Logons, such as `07:30-22:00`, in `TimeZone`. The hours may cross midnight, and follow daylight saving as [a schedule](operations.md#schedules) does."
        => |d, v| d.auth.window = Some(times::window(v)?);
    "LogonDays", "every day", "The days on which `LogonHours` begin, such as `Mon-Fri` or `Sat, Sun`."
        => |d, v| d.auth.days = Some(times::days(v)?);
    "LogoutOnAuthFailure", "N", "Answer a Logon that fails authentication with a Logout. This uses up a sequence number."
        => |d, v| d.auth.logout_on_failure = v.flag()?;
    "Authenticator", "`default`, if there is one", "The name of the program's authenticator that checks an acceptor's Logons."
        => |d, v| d.auth.hooks.authenticator = Some(v.text()?);
    "AuthenticationTimeout", "`LogonTimeout`", "Seconds allowed for authenticating a Logon."
        => |d, v| d.auth.timeout = Some(v.seconds()?);
    "SecretLogonTags", "none", "More fields of the peer's Logon to mask, in the journal and for the strategy."
        => |d, v| d.auth.secret_tags = v.list("tag numbers", |text| text.parse().ok().map(Tag).filter(|tag| !tag.is_header()))?;
};

pub(crate) const SIGNING: &[Key<SessionDraft>] = keys! {
    "NewPassword", "none", "An initiator changes to this password at its next Logon, and uses it as its password from then on."
        => |d, v| d.auth.new_password = Some(v.secret()?);
    "EncryptedPasswordMethod", "101", "The value of tag 1400 that means RSA."
        => |d, v| d.auth.password_method = Some(v.field()?);
    "PasswordKeyFile", "none", "Encrypt passwords with RSA, in tags 1402 and 1404. A PEM file with the acceptor's key: the private key on the acceptor, and the public key on the initiator."
        => |d, v| d.auth.read_password_key(d.settings.role, v)?;
    "LogonSignature", "none", "The venue whose Logon signature an initiator creates and an acceptor requires. [Venues](venues.md#signatures) lists the names."
        => |d, v| d.auth.venue = Some(v.choice(&Venue::NAMED)?);
    "ApiKey", "none", "The name or ID of the API key at the venue."
        => |d, v| d.auth.api_key = Some(v.field()?);
    "ApiSecret", "none", "The secret of the API key, as the venue issues it."
        => |d, v| d.auth.api_secret = Some(v.multiline_secret()?);
    "ApiSecretFile", "none", "A file that contains the `ApiSecret`."
        => |d, v| d.auth.api_secret = Some(v.multiline_secret_file()?);
    "Signer", "`default`, if there is one", "The name of the program's signer that completes an initiator's Logons."
        => |d, v| d.auth.hooks.signer = Some(v.text()?);
    "Cipher", "`default`, if there is one", "The name of the program's cipher that encrypts the session's messages."
        => |d, v| d.auth.hooks.cipher = Some(v.text()?);
};

/// A value that looks like a hash is treated as one. As a plain password, it would let anyone who has read the
/// configuration log on.
fn plain_or_hashed(secret: Secret) -> ValueResult<StoredPassword> {
    if secret.expose().starts_with(b"$argon2") { hashed(&secret) } else { Ok(StoredPassword::Plain(secret)) }
}

fn hashed(text: &Secret) -> ValueResult<StoredPassword> {
    let hash = PasswordHash::parse(&String::from_utf8_lossy(text.expose()));
    hash.map(StoredPassword::Hashed)
        .map_err(|cause| format!("is not an Argon2 hash ({cause}); `spinfix hash-password` creates one"))
}

//! Stand-ins for a build without the `signing` feature. Each constructor fails with an error that names the feature.

use spinfix_codec::{Fields, Writer};
use spinfix_session::SessionStatus;

use crate::attempt::{Authenticator, Denial, LogonAttempt};
use crate::secret::Secret;
use crate::signer::{LogonSigner, SignError};
use crate::venue::Venue;

const FEATURE_MISSING: &str = "needs spinfix's `signing` feature, which this build does not have";

/// Needs the `signing` feature.
pub enum PasswordEncrypter {}

impl PasswordEncrypter {
    /// Always fails.
    pub fn from_pem(_: &[u8], _: String) -> Result<Self, String> {
        Err(FEATURE_MISSING.into())
    }

    pub(crate) fn write(
        &self,
        _: Option<&Secret>,
        _: Option<&Secret>,
        _: &mut Writer<'_>,
    ) -> Result<(), SignError> {
        match *self {}
    }
}

/// Needs the `signing` feature.
pub enum PasswordDecrypter {}

impl PasswordDecrypter {
    /// Always fails.
    pub fn from_pem(_: &[u8], _: String) -> Result<Self, String> {
        Err(FEATURE_MISSING.into())
    }

    /// Cannot be called.
    pub fn read(&self, _: Fields<'_>) -> Result<[Option<Secret>; 2], Denial> {
        match *self {}
    }
}

/// Needs the `signing` feature.
pub enum VenueKey {}

impl VenueKey {
    /// Always fails.
    pub fn new(_: Venue, _: Option<String>, _: &Secret, _: bool) -> Result<Self, String> {
        Err(FEATURE_MISSING.into())
    }
}

impl LogonSigner for VenueKey {
    fn sign(&self, _: Fields<'_>, _: &mut Writer<'_>) -> Result<(), SignError> {
        match *self {}
    }
}

impl Authenticator for VenueKey {
    fn authenticate(&self, _: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
        match *self {}
    }
}

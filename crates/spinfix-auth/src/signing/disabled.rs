//! Without the `signing` feature, these types have no values, and asking for one says why.

use spinfix_codec::{Fields, Writer};
use spinfix_session::SessionStatus;

use crate::{Authenticator, Denial, LogonAttempt, LogonSigner, Secret, SignError, Venue};

const ABSENT: &str = "needs spinfix's `signing` feature, which this build does not have";

/// See the `signing` feature.
pub enum PasswordEncrypter {}

impl PasswordEncrypter {
    /// Fails.
    pub fn from_pem(_: &[u8], _: String) -> Result<Self, String> {
        Err(ABSENT.into())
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

/// See the `signing` feature.
pub enum PasswordDecrypter {}

impl PasswordDecrypter {
    /// Fails.
    pub fn from_pem(_: &[u8], _: String) -> Result<Self, String> {
        Err(ABSENT.into())
    }

    /// Cannot be called.
    pub fn read(&self, _: Fields<'_>) -> Result<[Option<Secret>; 2], Denial> {
        match *self {}
    }
}

/// See the `signing` feature.
pub enum VenueKey {}

impl VenueKey {
    /// Fails.
    pub fn new(_: Venue, _: Option<String>, _: &Secret, _: bool) -> Result<Self, String> {
        Err(ABSENT.into())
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

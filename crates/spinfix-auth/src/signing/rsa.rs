//! Passwords in tags 1400 to 1404: RSA with OAEP and SHA-1, in base64.

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rsa::{
    KeyPair, OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey,
    PublicEncryptingKey,
};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls_pki_types::PrivateKeyDer;
use spinfix_codec::{Fields, Tag, Writer, tag};
use spinfix_session::{DisconnectReason, SessionStatus};
use zeroize::Zeroizing;

use super::pem;
use crate::attempt::Denial;
use crate::secret::Secret;
use crate::signer::SignError;

const NOT_RSA: &str = "holds no RSA key of 2048 to 8192 bits";
/// The length and data fields of the password, and of the new one.
const FIELDS: [(Tag, Tag); 2] = [
    (tag::ENCRYPTED_PASSWORD_LEN, tag::ENCRYPTED_PASSWORD),
    (tag::ENCRYPTED_NEW_PASSWORD_LEN, tag::ENCRYPTED_NEW_PASSWORD),
];

/// Encrypts an initiator's passwords with the acceptor's public key.
pub struct PasswordEncrypter {
    key: OaepPublicEncryptingKey,
    method: String,
}

impl PasswordEncrypter {
    /// `method` is the value of EncryptedPasswordMethod(1400) that the parties agreed on.
    pub fn from_pem(pem: &[u8], method: String) -> Result<Self, String> {
        let key = PublicEncryptingKey::from_der(&pem::public_key(pem)?).map_err(|_| NOT_RSA)?;
        Ok(Self { key: OaepPublicEncryptingKey::new(key).map_err(|_| NOT_RSA)?, method })
    }

    pub(crate) fn write(
        &self,
        password: Option<&Secret>,
        new: Option<&Secret>,
        out: &mut Writer<'_>,
    ) -> Result<(), SignError> {
        out.set(tag::ENCRYPTED_PASSWORD_METHOD, &self.method);
        let mut buffer = vec![0; self.key.ciphertext_size()];
        for (secret, (length, data)) in [password, new].into_iter().zip(FIELDS) {
            let Some(secret) = secret else { continue };
            let too_long = |_| {
                format!(
                    "this RSA key can encrypt a password of at most {} bytes",
                    self.key.max_plaintext_size(&OAEP_SHA1_MGF1SHA1)
                )
            };
            let encrypted = self
                .key
                .encrypt(&OAEP_SHA1_MGF1SHA1, secret.expose(), &mut buffer, None)
                .map_err(too_long)?;
            out.set_data(length, data, STANDARD.encode(encrypted).as_bytes());
        }
        Ok(())
    }
}

/// Decrypts passwords with the acceptor's private key.
pub struct PasswordDecrypter {
    key: OaepPrivateDecryptingKey,
    method: String,
}

impl PasswordDecrypter {
    /// `method` is the value of EncryptedPasswordMethod(1400) that the parties agreed on.
    pub fn from_pem(pem: &[u8], method: String) -> Result<Self, String> {
        let key = match pem::private_key(pem)? {
            PrivateKeyDer::Pkcs1(der) => {
                let pkcs8: Option<Pkcs8V1Der> =
                    KeyPair::from_der(der.secret_pkcs1_der()).ok().and_then(|pair| pair.as_der().ok());
                PrivateDecryptingKey::from_pkcs8(pkcs8.ok_or(NOT_RSA)?.as_ref())
            }
            other => PrivateDecryptingKey::from_pkcs8(other.secret_der()),
        };
        Ok(Self {
            key: OaepPrivateDecryptingKey::new(key.map_err(|_| NOT_RSA)?).map_err(|_| NOT_RSA)?,
            method,
        })
    }

    /// Decrypts the password and the new password of a Logon.
    pub fn read(&self, logon: Fields<'_>) -> Result<[Option<Secret>; 2], Denial> {
        let wrong = |detail: &dyn std::fmt::Display| {
            Denial::of(DisconnectReason::WrongPassword, SessionStatus::BAD_CREDENTIALS, detail)
        };
        if logon.find(tag::ENCRYPTED_PASSWORD_METHOD) != Some(self.method.as_bytes())
            || logon.find(tag::NEW_PASSWORD).is_some()
        {
            return Err(wrong(&format_args!(
                "passwords must be encrypted, with {} {}",
                tag::ENCRYPTED_PASSWORD_METHOD,
                self.method
            )));
        }
        let decrypt = |data: Tag| {
            let unreadable = || wrong(&format_args!("{data} cannot be decrypted with our key"));
            logon.find(data).map(|text| self.decrypt(text).ok_or_else(unreadable)).transpose()
        };
        Ok([decrypt(FIELDS[0].1)?, decrypt(FIELDS[1].1)?])
    }

    fn decrypt(&self, text: &[u8]) -> Option<Secret> {
        // Some encoders break base64 into lines.
        let text: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
        let mut buffer = Zeroizing::new(vec![0; self.key.min_output_size()]);
        let plain =
            self.key.decrypt(&OAEP_SHA1_MGF1SHA1, &STANDARD.decode(text).ok()?, &mut buffer, None).ok()?;
        Some(Secret::new(&*plain))
    }
}

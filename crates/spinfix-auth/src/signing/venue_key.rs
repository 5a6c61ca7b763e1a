//! Signing a Logon as a venue requires, and verifying one as that venue would.

use std::sync::atomic::{AtomicU64, Ordering};

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use aws_lc_rs::{digest, hmac, rand};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use spinfix_codec::{Fields, SOH, Tag, Timestamp, Writer, digits, tag};
use spinfix_session::{DisconnectReason, SessionStatus};
use subtle::ConstantTimeEq;

use super::pem;
use crate::attempt::{Authenticator, Denial, LogonAttempt};
use crate::secret::Secret;
use crate::signer::{LogonSigner, SignError};
use crate::venue::Venue;

const KRAKEN_NONCE: Tag = Tag(5025);
const CME_METHOD: &str = "CME-1-SHA-256";
/// How far the timestamp in a nonce may be from our clock. It limits replays after a restart.
const NONCE_TOLERANCE_MS: u64 = 120_000;
/// The bytes that precede the 32-byte key in the DER form of every Ed25519 public key.
const ED25519_PREFIX: [u8; 12] = [0x30, 0x2a, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x03, 0x21, 0x00];

enum KeyMaterial {
    Private(Box<Ed25519KeyPair>),
    Public(Vec<u8>),
    Hmac(Box<hmac::Key>),
    Shared(Secret),
}

/// A venue's API key with its secret. It signs for an initiator, and authenticates for an acceptor.
pub struct VenueKey {
    venue: Venue,
    name: String,
    material: KeyMaterial,
    last_nonce_ms: AtomicU64,
}

impl VenueKey {
    /// `secret` has the form in which the venue issues it. `signs` is false for an acceptor, which needs only the
    /// public key for Binance.
    pub fn new(venue: Venue, name: Option<String>, secret: &Secret, signs: bool) -> Result<Self, String> {
        let text = secret.expose().trim_ascii();
        let keyed = |algorithm, key: &[u8]| KeyMaterial::Hmac(Box::new(hmac::Key::new(algorithm, key)));
        let decoded = |alphabet: &base64::engine::GeneralPurpose| {
            let unpadded = &text[..text.iter().rposition(|byte| *byte != b'=').map_or(0, |last| last + 1)];
            alphabet
                .decode(unpadded)
                .map(Secret::new)
                .map_err(|_| "is not the base64 text that the venue issues")
        };
        let material = match venue {
            Venue::BinanceSpot => ed25519(text, signs)?,
            Venue::CoinbaseExchange | Venue::CoinbaseInternational => {
                keyed(hmac::HMAC_SHA256, decoded(&STANDARD_NO_PAD)?.expose())
            }
            Venue::CoinbasePrime => keyed(hmac::HMAC_SHA256, text),
            Venue::Kraken => keyed(hmac::HMAC_SHA512, decoded(&STANDARD_NO_PAD)?.expose()),
            Venue::Cme => keyed(hmac::HMAC_SHA256, decoded(&URL_SAFE_NO_PAD)?.expose()),
            Venue::Deribit => KeyMaterial::Shared(Secret::new(text)),
        };
        Ok(Self { venue, name: name.unwrap_or_default(), material, last_nonce_ms: AtomicU64::new(0) })
    }

    /// The bytes that are signed. A missing field counts as empty.
    fn signed_text(&self, logon: Fields<'_>, nonce: &[u8]) -> Vec<u8> {
        let value = |tag: u32| match Tag(tag) {
            tag if Some(tag) == self.venue.key_tag() => self.name.as_bytes(),
            tag => logon.find(tag).unwrap_or_default(),
        };
        let joined = |tags: &[u32], separator: &[u8]| {
            tags.iter().map(|tag| value(*tag)).collect::<Vec<_>>().join(separator)
        };
        match self.venue {
            Venue::BinanceSpot => joined(&[35, 49, 56, 34, 52], &[SOH]),
            Venue::CoinbaseExchange => joined(&[52, 35, 34, 49, 56, 554], &[SOH]),
            Venue::CoinbasePrime => joined(&[52, 35, 34, 9407, 56, 554], b""),
            Venue::CoinbaseInternational => joined(&[52, 553, 56, 554], b""),
            Venue::Cme => joined(&[34, 49, 50, 52, 57, 108, 142, 369, 1603, 1604, 1605], b"\n"),
            Venue::Deribit => nonce.to_vec(),
            Venue::Kraken => {
                let fields = [35, 34, 49, 56, 553]
                    .map(|tag| [format!("{tag}=").as_bytes(), value(tag), &[SOH]].concat());
                sha256(&[&fields.concat(), nonce].concat())
            }
        }
    }

    /// `None` if we have only a public key.
    fn signature(&self, text: &[u8]) -> Option<String> {
        let bytes = match &self.material {
            KeyMaterial::Private(pair) => pair.try_sign(text).ok()?.as_ref().to_vec(),
            KeyMaterial::Public(_) => return None,
            KeyMaterial::Hmac(key) => hmac::sign(key, text).as_ref().to_vec(),
            KeyMaterial::Shared(secret) => sha256(Secret::new([text, secret.expose()].concat()).expose()),
        };
        Some(if self.venue == Venue::Cme { URL_SAFE_NO_PAD.encode(bytes) } else { STANDARD.encode(bytes) })
    }

    fn verify(&self, text: &[u8], offered: &[u8]) -> bool {
        match &self.material {
            KeyMaterial::Public(key) => STANDARD
                .decode(offered)
                .is_ok_and(|bytes| UnparsedPublicKey::new(&ED25519, key).verify(text, &bytes).is_ok()),
            _ => self.signature(text).is_some_and(|expected| expected.as_bytes().ct_eq(offered).into()),
        }
    }

    fn nonce_tag(&self) -> Option<Tag> {
        match self.venue {
            Venue::Kraken => Some(KRAKEN_NONCE),
            Venue::Deribit => Some(tag::RAW_DATA),
            _ => None,
        }
    }

    /// SendingTime in milliseconds, or one more than the last nonce if that is later.
    fn new_nonce(&self, logon: Fields<'_>) -> Result<String, SignError> {
        let now_ms = millis(logon.parse(tag::SENDING_TIME)?);
        let (Ok(last) | Err(last)) =
            self.last_nonce_ms
                .fetch_update(Ordering::AcqRel, Ordering::Acquire, |last| Some(now_ms.max(last + 1)));
        let nonce_ms = now_ms.max(last + 1);
        if self.venue == Venue::Kraken {
            return Ok(nonce_ms.to_string());
        }
        let mut random = [0; 32];
        rand::fill(&mut random).map_err(|_| "the host has no random numbers")?;
        Ok(format!("{nonce_ms}.{}", STANDARD.encode(random)))
    }
}

impl LogonSigner for VenueKey {
    fn sign(&self, logon: Fields<'_>, out: &mut Writer<'_>) -> Result<(), SignError> {
        let nonce = if self.nonce_tag().is_some() { self.new_nonce(logon)? } else { String::new() };
        let signature =
            self.signature(&self.signed_text(logon, nonce.as_bytes())).ok_or("the key cannot sign")?;
        let signature = signature.as_bytes();
        let name = self.name.as_bytes();
        match self.venue {
            Venue::BinanceSpot => {
                out.set_data(tag::RAW_DATA_LENGTH, tag::RAW_DATA, signature).set(tag::USERNAME, name)
            }
            Venue::CoinbaseExchange => out.set_data(tag::RAW_DATA_LENGTH, tag::RAW_DATA, signature),
            Venue::CoinbasePrime => out.set(tag::RAW_DATA, signature).set(Tag(9407), name),
            Venue::CoinbaseInternational => out.set(tag::USERNAME, name).set(tag::TEXT, signature),
            Venue::Kraken => {
                out.set(tag::USERNAME, name).set(tag::PASSWORD, signature).set(KRAKEN_NONCE, nonce)
            }
            Venue::Deribit => out
                .set_data(tag::RAW_DATA_LENGTH, tag::RAW_DATA, nonce.as_bytes())
                .set(tag::USERNAME, name)
                .set(tag::PASSWORD, signature),
            Venue::Cme => {
                // CME requires ResetSeqNumFlag=N in the week's first Logon.
                if logon.find(tag::RESET_SEQ_NUM_FLAG).is_none() {
                    out.set(tag::RESET_SEQ_NUM_FLAG, false);
                }
                out.set_data(tag::ENCODED_TEXT_LEN, tag::ENCODED_TEXT, name)
                    .set(tag::ENCRYPTED_PASSWORD_METHOD, CME_METHOD);
                out.set_data(tag::ENCRYPTED_PASSWORD_LEN, tag::ENCRYPTED_PASSWORD, signature)
            }
        };
        Ok(())
    }
}

impl Authenticator for VenueKey {
    fn authenticate(&self, attempt: &LogonAttempt<'_>) -> Result<SessionStatus, Denial> {
        let logon = attempt.logon();
        let status = SessionStatus::BAD_CREDENTIALS;
        let wrong =
            |detail: &dyn std::fmt::Display| Err(Denial::of(DisconnectReason::WrongPassword, status, detail));
        let nonce = self.nonce_tag().and_then(|tag| logon.find(tag)).unwrap_or_default();
        let is_signed = self.verify(
            &self.signed_text(logon, nonce),
            logon.find(self.venue.signature_tag()).unwrap_or_default(),
        );
        if let Some(tag) = self.venue.key_tag().filter(|tag| logon.find(*tag) != Some(self.name.as_bytes())) {
            return Err(Denial::of(
                DisconnectReason::WrongUsername,
                status,
                format_args!("{tag} is not the session's ApiKey"),
            ));
        }
        if !is_signed
            || (self.venue == Venue::Cme
                && logon.find(tag::ENCRYPTED_PASSWORD_METHOD) != Some(CME_METHOD.as_bytes()))
        {
            return wrong(&format_args!("the signature in {} is not valid", self.venue.signature_tag()));
        }
        // Kraken and Deribit do not sign SendingTime, so only the nonce prevents a replay.
        if let Some(tag) = self.nonce_tag() {
            let nonce_ms = nonce.split(|byte| *byte == b'.').next().and_then(digits::parse).unwrap_or(0);
            if nonce_ms.abs_diff(millis(attempt.now())) > NONCE_TOLERANCE_MS
                || self.last_nonce_ms.fetch_max(nonce_ms, Ordering::AcqRel) >= nonce_ms
            {
                return wrong(&format_args!(
                    "the nonce in {tag} is not recent, or is not higher than the last one"
                ));
            }
        }
        Ok(SessionStatus::ACTIVE)
    }
}

fn ed25519(pem: &[u8], signs: bool) -> Result<KeyMaterial, String> {
    const NOT_ED25519: &str = "holds a key that is not Ed25519";
    if let Some(der) = pem::public_key(pem).ok().filter(|_| !signs) {
        return Ok(KeyMaterial::Public(der.strip_prefix(&ED25519_PREFIX).ok_or(NOT_ED25519)?.to_vec()));
    }
    let pair = Ed25519KeyPair::from_pkcs8_maybe_unchecked(pem::private_key(pem)?.secret_der())
        .map_err(|_| NOT_ED25519)?;
    Ok(if signs {
        KeyMaterial::Private(Box::new(pair))
    } else {
        KeyMaterial::Public(pair.public_key().as_ref().to_vec())
    })
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, bytes).as_ref().to_vec()
}

fn millis(time: Timestamp) -> u64 {
    (time.unix_nanos() / 1_000_000).max(0) as u64
}

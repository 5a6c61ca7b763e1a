//! The venues whose Logon signatures are built in.

use spinfix_codec::{Tag, tag};

/// A venue's method of signing a Logon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Venue {
    /// Ed25519 in RawData.
    BinanceSpot,
    /// HMAC-SHA256 in RawData.
    CoinbaseExchange,
    /// HMAC-SHA256 in RawData, without its length.
    CoinbasePrime,
    /// HMAC-SHA256 in Text.
    CoinbaseInternational,
    /// HMAC-SHA512 in Password, over a nonce.
    Kraken,
    /// SHA-256 in Password, over a nonce in RawData.
    Deribit,
    /// HMAC-SHA256 in EncryptedPassword.
    Cme,
}

impl Venue {
    /// Each venue with its name in the configuration.
    pub const NAMED: [(&str, Self); 7] = [
        ("binance-spot", Self::BinanceSpot),
        ("coinbase-exchange", Self::CoinbaseExchange),
        ("coinbase-prime", Self::CoinbasePrime),
        ("coinbase-international", Self::CoinbaseInternational),
        ("kraken", Self::Kraken),
        ("deribit", Self::Deribit),
        ("cme", Self::Cme),
    ];

    /// The field that identifies the API key. `None` for Coinbase Exchange, which uses SenderCompID.
    pub fn key_tag(self) -> Option<Tag> {
        match self {
            Self::CoinbaseExchange => None,
            Self::CoinbasePrime => Some(Tag(9407)),
            Self::Cme => Some(tag::ENCODED_TEXT),
            _ => Some(tag::USERNAME),
        }
    }

    /// The field that holds the signature.
    pub fn signature_tag(self) -> Tag {
        match self {
            Self::BinanceSpot | Self::CoinbaseExchange | Self::CoinbasePrime => tag::RAW_DATA,
            Self::CoinbaseInternational => tag::TEXT,
            Self::Kraken | Self::Deribit => tag::PASSWORD,
            Self::Cme => tag::ENCRYPTED_PASSWORD,
        }
    }

    /// Whether Password(554) holds a passphrase, which the signature covers.
    pub fn needs_passphrase(self) -> bool {
        matches!(self, Self::CoinbaseExchange | Self::CoinbasePrime | Self::CoinbaseInternational)
    }
}

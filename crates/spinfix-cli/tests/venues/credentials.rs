//! The tests' credentials, and each venue's check of them, written without spinfix's signing code.

use std::fs;

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rsa::{KeyPair, OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use aws_lc_rs::{digest, hmac, signature};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use spinfix_test_support::cli::frame::Frame;

pub const KEYS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../spinfix-auth/tests/keys");
pub const API_KEY: &str = "test-key";
/// This secret is the same in both base64 alphabets, and needs no padding.
pub const API_SECRET: &str = "bm90IGEgcmVhbCBzZWNyZXQh";
pub const PASSWORD: &str = "test-passphrase";

#[track_caller]
fn field(logon: &Frame, tag: u32) -> &str {
    logon.get(tag).unwrap_or_else(|| panic!("tag {tag} is missing from {logon:?}"))
}

fn joined(logon: &Frame, tags: &[u32], separator: &str) -> String {
    tags.iter().map(|tag| field(logon, *tag)).collect::<Vec<_>>().join(separator)
}

fn hmac_of(algorithm: hmac::Algorithm, key: &[u8], text: impl AsRef<[u8]>) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(algorithm, key), text.as_ref())
}

fn decoded_secret() -> Vec<u8> {
    STANDARD.decode(API_SECRET).unwrap()
}

fn der_of(name: &str) -> Vec<u8> {
    let pem = fs::read_to_string(format!("{KEYS}/{name}")).unwrap();
    STANDARD.decode(pem.lines().filter(|line| !line.starts_with("-----")).collect::<String>()).unwrap()
}

#[track_caller]
fn assert_length(logon: &Frame, length: u32, data: u32) {
    let pair = format!("|{length}={}|{data}=", field(logon, data).len());
    assert!(logon.without(&[]).contains(&pair), "expected {pair} in {logon:?}");
}

fn assert_nonce_is_sending_time(logon: &Frame, nonce_ms: &str) {
    let sent = DateTime::strptime("%Y%m%d-%H:%M:%S%.f", field(logon, 52)).unwrap();
    let sent_ms = TimeZone::UTC.to_timestamp(sent).unwrap().as_millisecond();
    assert!(
        sent_ms.abs_diff(nonce_ms.parse().unwrap()) < 5000,
        "the nonce differs from SendingTime in {logon:?}"
    );
}

pub fn password(logon: &Frame) {
    assert_eq!(field(logon, 554), PASSWORD);
}

pub fn binance(logon: &Frame) {
    let der = der_of("binance-example.pub.pem");
    let key = signature::UnparsedPublicKey::new(&signature::ED25519, &der[der.len() - 32..]);
    let signed = joined(logon, &[35, 49, 56, 34, 52], "\x01");
    key.verify(signed.as_bytes(), &STANDARD.decode(field(logon, 96)).unwrap())
        .expect("the signature is valid");
    assert_length(logon, 95, 96);
    assert_eq!(field(logon, 553), API_KEY);
}

pub fn coinbase_exchange(logon: &Frame) {
    let signed = joined(logon, &[52, 35, 34, 49, 56, 554], "\x01");
    assert_eq!(field(logon, 96), STANDARD.encode(hmac_of(hmac::HMAC_SHA256, &decoded_secret(), signed)));
    assert_length(logon, 95, 96);
    assert_eq!([49, 553, 554].map(|tag| field(logon, tag)), [API_KEY, API_KEY, PASSWORD]);
}

pub fn coinbase_prime(logon: &Frame) {
    let signed = joined(logon, &[52, 35, 34, 9407, 56, 554], "");
    assert_eq!(field(logon, 96), STANDARD.encode(hmac_of(hmac::HMAC_SHA256, API_SECRET.as_bytes(), signed)));
    assert_eq!([9407, 554].map(|tag| field(logon, tag)), [API_KEY, PASSWORD]);
}

pub fn coinbase_international(logon: &Frame) {
    let signed = joined(logon, &[52, 553, 56, 554], "");
    assert_eq!(field(logon, 58), STANDARD.encode(hmac_of(hmac::HMAC_SHA256, &decoded_secret(), signed)));
    assert_eq!([49, 553, 554].map(|tag| field(logon, tag)), [API_KEY, API_KEY, PASSWORD]);
}

pub fn kraken(logon: &Frame) {
    let fields = [35, 34, 49, 56, 553].map(|tag| format!("{tag}={}\x01", field(logon, tag))).concat();
    let hash = digest::digest(&digest::SHA256, (fields + field(logon, 5025)).as_bytes());
    assert_eq!(field(logon, 554), STANDARD.encode(hmac_of(hmac::HMAC_SHA512, &decoded_secret(), hash)));
    assert_eq!(field(logon, 553), API_KEY);
    assert_nonce_is_sending_time(logon, field(logon, 5025));
}

pub fn deribit(logon: &Frame) {
    let hash = digest::digest(&digest::SHA256, [field(logon, 96), API_SECRET].concat().as_bytes());
    assert_eq!([553, 554].map(|tag| field(logon, tag)), [API_KEY, &STANDARD.encode(hash)]);
    let (time, random) = field(logon, 96).split_once('.').unwrap();
    assert!((32..=512).contains(&STANDARD.decode(random).unwrap().len()));
    assert_nonce_is_sending_time(logon, time);
}

pub fn cme(logon: &Frame) {
    let signed = joined(logon, &[34, 49, 50, 52, 57, 108, 142, 369, 1603, 1604, 1605], "\n");
    let expected = URL_SAFE_NO_PAD.encode(hmac_of(hmac::HMAC_SHA256, &decoded_secret(), signed));
    assert_eq!([355, 1400, 1402].map(|tag| field(logon, tag)), [API_KEY, "CME-1-SHA-256", &expected]);
    assert_length(logon, 354, 355);
    assert_length(logon, 1401, 1402);
    assert!(field(logon, 49).len() == 7 && field(logon, 49).ends_with('N'), "{logon:?}");
}

pub fn ctrader(logon: &Frame) {
    let parts: Vec<_> = field(logon, 49).split('.').collect();
    assert!(matches!(parts[..], ["demo" | "live", _, login] if login == field(logon, 553)), "{logon:?}");
    field(logon, 553).parse::<u64>().expect("the login is a number");
    password(logon);
}

pub fn lmax(logon: &Frame) {
    assert_eq!(field(logon, 49), field(logon, 553));
    password(logon);
}

pub fn lme(logon: &Frame) {
    let der = der_of("test-only-rsa.pem");
    let pair = KeyPair::from_der(&der).or_else(|_| KeyPair::from_pkcs8(&der)).unwrap();
    let pkcs8: Pkcs8V1Der = pair.as_der().unwrap();
    let key =
        OaepPrivateDecryptingKey::new(PrivateDecryptingKey::from_pkcs8(pkcs8.as_ref()).unwrap()).unwrap();
    let encrypted = STANDARD.decode(field(logon, 1402)).unwrap();
    let mut plain = vec![0; key.min_output_size()];
    assert_eq!(key.decrypt(&OAEP_SHA1_MGF1SHA1, &encrypted, &mut plain, None).unwrap(), PASSWORD.as_bytes());
    assert_length(logon, 1401, 1402);
    assert_eq!(logon.get(554), None);
}

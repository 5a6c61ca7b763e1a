//! Venue signatures and encrypted passwords, compared with values from other tools. `signatures.py` computes the
//! expected signatures.

mod support;

use spinfix_auth::*;
use spinfix_codec::Escaped;
use spinfix_session::DisconnectReason::{WrongPassword, WrongUsername};
use support::*;

const SECRET: &str = "5ufo6err7O3u7/Dx8vP09fb3+Pn6+/z9/v9zcGluZml4";
/// The key of the worked example in Binance's `fix-api.md`.
const BINANCE_KEY: &str = include_str!("keys/binance-example.pem");
const LOGON: &str = "34=1|49=EXAMPLE|52=20240627-11:17:25.223|56=SPOT";
const CME: &str = "|50=trader|57=G|142=US,IL|369=0|108=30|1603=spinfix|1604=1.0|1605=vendor";

fn key(venue: Venue, signs: bool) -> VenueKey {
    let secret = match venue {
        Venue::BinanceSpot if signs => BINANCE_KEY.into(),
        Venue::BinanceSpot => include_str!("keys/binance-example.pub.pem").into(),
        Venue::Cme => SECRET.replace('+', "-").replace('/', "_"),
        _ => SECRET.into(),
    };
    VenueKey::new(venue, Some("key".into()), &Secret::new(secret), signs).unwrap()
}

fn unsigned(venue: Venue) -> String {
    format!(
        "{LOGON}{}",
        if venue == Venue::Cme {
            CME
        } else if venue.needs_passphrase() {
            "|554=phrase"
        } else {
            ""
        }
    )
}

fn signed(key: &VenueKey, fields: &str) -> String {
    with_logon(fields, |logon| written(|out| key.sign(logon, out).unwrap()))
}

#[test]
fn binances_published_signature_is_reproduced() {
    assert_eq!(
        signed(&key(Venue::BinanceSpot, true), LOGON),
        "95=88|96=4MHXelVVcpkdwuLbl6n73HQUXUf1dse2PCgT1DYqW9w8AVZ1RACFGM+5UdlGPrQHrgtS3CvsRURC1oj73j8gCA==|553=key"
    );
}

#[test]
fn each_other_signature_matches_pythons() {
    for (venue, expected) in [
        (Venue::CoinbaseExchange, "95=44|96=xCAKT1bz7BzNx39V1Qe0zI2Wo4laVVQYl80OlfwgR/c="),
        (Venue::CoinbasePrime, "96=ifaZm4itAFQez5PhtIl9f1zLg/ppSt0I+7ML4iK4UA4=|9407=key"),
        (Venue::CoinbaseInternational, "553=key|58=PT7Sx3n2yMJOxVE468xydP4k212dxzzD6e/1f/+W370="),
        (
            Venue::Kraken,
            "553=key|554=wJmPeXMmgkgYzK3nM6cR+xR8kXQNtEarVuZKDX++W+74xFDZrfIiCY4wD+eQ2HATGTiOa29RPABwNY2qd6MnHA==|5025=1719487045223",
        ),
        (
            Venue::Cme,
            "141=N|354=3|355=key|1400=CME-1-SHA-256|1401=43|1402=-z8sRXb8Kt_0rDlGlwot1Sij2Ny_06GA1tZI8BChWG4",
        ),
    ] {
        assert_eq!(signed(&key(venue, true), &unsigned(venue)), expected);
    }
    // Deribit's nonce is random, so Python's signature is verified instead of reproduced.
    let deribit =
        format!("{LOGON}|96=1719487045223.cmFuZG9t|553=key|554=c9ZE7DrzH0uTh2V1Thg38Osbv7vgR2g2WAkh2Lw5g2w=");
    assert_eq!(verdict(&key(Venue::Deribit, false), &deribit, NOW), Ok(0));
}

#[test]
fn an_acceptor_accepts_each_signature_and_refuses_an_altered_one() {
    for (name, venue) in Venue::NAMED {
        let logon = format!("{}|{}", unsigned(venue), signed(&key(venue, true), &unsigned(venue)));
        let check = |logon: &str| verdict(&key(venue, false), logon, NOW);
        assert_eq!(check(&logon), Ok(0), "{name}");
        let altered = if venue == Venue::Deribit {
            logon.replace("5223.", "5224.")
        } else {
            logon.replace("EXAMPLE", "EXEMPLE").replace("SPOT", "SPIT")
        };
        assert_eq!(check(&altered), Err((WrongPassword, 5)), "{name}");
        assert_eq!(check(&unsigned(venue)).unwrap_err().1, 5, "{name}");
        if venue.key_tag().is_some() {
            assert_eq!(check(&logon.replace("=key", "=kay")), Err((WrongUsername, 5)), "{name}");
        }
    }
}

#[test]
fn a_nonce_increases_and_is_accepted_once_and_only_while_it_is_recent() {
    for venue in [Venue::Kraken, Venue::Deribit] {
        let signer = key(venue, true);
        let verifier = key(venue, false);
        let [first, second] = [(); 2].map(|()| format!("{LOGON}|{}", signed(&signer, LOGON)));
        assert!(second.contains("=1719487045224"));
        assert_eq!(verdict(&verifier, &first, "20240627-11:20:00"), Err((WrongPassword, 5)));
        assert_eq!(
            [&first, &first, &second].map(|logon| verdict(&verifier, logon, NOW).is_ok()),
            [true, false, true]
        );
    }
}

#[test]
fn a_secret_of_the_wrong_kind_is_refused_without_being_shown() {
    let refusal = |venue, secret: &str| VenueKey::new(venue, None, &Secret::new(secret), true).err().unwrap();
    assert_eq!(refusal(Venue::Kraken, "not base64!"), "is not the base64 text that the venue issues");
    assert_eq!(
        refusal(Venue::BinanceSpot, include_str!("keys/test-only-rsa.pem")),
        "holds a key that is not Ed25519"
    );
    assert!(refusal(Venue::BinanceSpot, "-----BEGIN hunter2").starts_with("holds no PEM private key"));
}

#[test]
fn rsa_passwords_are_decrypted_whether_openssl_or_we_encrypted_them() {
    let decrypter =
        PasswordDecrypter::from_pem(include_bytes!("keys/test-only-rsa.pem"), "101".into()).unwrap();
    let read = |fields: &str| {
        let secrets =
            with_logon(fields, |logon| decrypter.read(logon)).map_err(|denial| denial.cause().reason())?;
        Ok(secrets.map(|secret| secret.map_or(String::new(), |secret| Escaped(secret.expose()).to_string())))
    };
    // `openssl pkeyutl -encrypt -pkeyopt rsa_padding_mode:oaep`
    let by_openssl = include_str!("keys/encrypted-by-openssl.txt");
    assert_eq!(read(&format!("1400=101|1402={by_openssl}")), Ok(["Old-password-1".into(), String::new()]));
    assert_eq!(read(&format!("1400=102|1402={by_openssl}")), Err(WrongPassword));
    assert_eq!(read("1400=101|1402=AAAA"), Err(WrongPassword));
    assert_eq!(read("554=Old-password-1"), Err(WrongPassword));

    let encrypter =
        PasswordEncrypter::from_pem(include_bytes!("keys/test-only-rsa.pub.pem"), "101".into()).unwrap();
    let settings = CredentialsSettings {
        password: Some(Secret::new("old")),
        new_password: Some(Secret::new("new")),
        encrypter: Some(encrypter.into()),
        ..Default::default()
    };
    let fields = written(|out| Credentials::open(settings).unwrap().write(out).unwrap());
    assert!(fields.starts_with("1400=101|1401=344|1402=") && fields.contains("|1403=344|1404="), "{fields}");
    assert_eq!(read(&fields), Ok(["old".into(), "new".into()]));
}

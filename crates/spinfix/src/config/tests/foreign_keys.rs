//! The table of other engines' keys agrees with the code and with the manual.

use std::path::Path;

use crate::config::keys::foreign::Support::{Ignored, Refused, Supported, SupportedLeniently};
use crate::config::keys::foreign::table::FOREIGN_KEYS;
use crate::config::keys::foreign::{RefusedWhen, Support};
use crate::config::keys::tables::declared_names;
use crate::config::syntax::{SectionKind, is_same_name};
use crate::config::{Config, Diagnostic};

const INITIATOR: &str = "[SESSION]\nBeginString=FIX.4.4\nSenderCompID=US\nTargetCompID=THEM\nUseDataDictionary=N\n\
                         SocketConnectHost=venue.example\nSocketConnectPort=7001\n";

/// Each key of the table. One that can have a number comes with and without one.
fn keys() -> impl Iterator<Item = (String, Support)> {
    let forms = |name: &str| match name.strip_suffix("<n>") {
        Some(stem) => vec![stem.to_owned(), format!("{stem}2")],
        None => vec![name.to_owned()],
    };
    FOREIGN_KEYS
        .iter()
        .flat_map(move |(names, support)| names.split(' ').flat_map(forms).map(|name| (name, *support)))
}

/// Loads a session with these extra lines, and returns its warnings or its errors.
fn load(lines: &str) -> Result<String, String> {
    let joined = |messages: &[Diagnostic]| messages.iter().map(|one| format!("{}\n", one.cause())).collect();
    match Config::from_cfg(&format!("{INITIATOR}{lines}\n")) {
        Ok(config) => Ok(joined(config.warnings())),
        Err(error) => Err(format!("{}\n", error.cause()) + &joined(error.others())),
    }
}

#[test]
fn each_key_is_listed_once_and_is_supported_exactly_if_a_session_declares_it() {
    let declared = declared_names(SectionKind::Session);
    let stems =
        declared.iter().flat_map(|names| names.split(' ')).filter_map(|name| name.split(['<', '.']).next());
    for (key, support) in keys() {
        let is_declared = stems.clone().any(|stem| is_same_name(stem, key.trim_end_matches('2')));
        assert_eq!(is_declared, matches!(support, Supported | SupportedLeniently), "{key}");
        assert_eq!(keys().filter(|(other, _)| other.eq_ignore_ascii_case(&key)).count(), 1, "{key}");
    }
}

#[test]
fn every_key_is_handled_as_the_table_says_whatever_its_value() {
    for (key, support) in keys() {
        for value in ["Y", "N", "7", "plum tree", "${SPINFIX_UNSET}", ""] {
            // As a host name, these values would be resolved.
            if value == "Y" || value == "N" {
                let hosts = ["AllowedRemoteAddresses", "SocketAcceptAddress", "SocketAcceptHost"];
                if hosts.contains(&&*key) || key.ends_with("SourceHost") || key.ends_with("LocalHost") {
                    continue;
                }
            }
            let messages = load(&format!("{key}={value}"));
            assert!(!format!("{messages:?}").contains("is not a key"), "{key}={value}: {messages:?}");
            match support {
                Supported => {}
                SupportedLeniently => assert!(messages.is_ok(), "{key}={value}: {messages:?}"),
                Ignored(consequence) => {
                    assert_eq!(messages, Ok(format!("{key} is ignored: {consequence}\n")))
                }
                Refused(..) if matches!(value, "N" | "") => {
                    assert_eq!(messages, Ok(format!("{key} is ignored: it is off\n")))
                }
                Refused(_, instead) => {
                    let messages = load(&format!("{key}={value}\nSocketUseSSL=Y")).unwrap_err();
                    assert!(
                        messages.starts_with(&format!("{key} is not supported: {instead}\n")),
                        "{messages}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_refused_key_only_warns_where_ignoring_it_is_safe() {
    for (key, support) in keys() {
        let safe = match support {
            Refused(RefusedWhen::Initiator, _) => "ConnectionType=acceptor\nSocketAcceptPort=0",
            Refused(RefusedWhen::NoFileStore, _) => "FileStorePath=store",
            Refused(
                RefusedWhen::TlsIsOn | RefusedWhen::TlsLacksCertificate | RefusedWhen::TlsLacksAuthorities,
                _,
            ) => "SocketUseSSL=N",
            _ => continue,
        };
        let messages = load(&format!("{key}=plum\n{safe}"));
        assert!(
            messages.as_ref().is_ok_and(|messages| messages.starts_with(&format!("{key} is ignored: "))),
            "{messages:?}"
        );
    }
    assert!(load("SocketKeyStore=us.jks").is_ok());
    assert!(load("SSLCertificate=us.pfx").is_err());
    for lines in
        ["SocketKeyStore=us.jks\nCertificateFile=us.pem", "SSLCACertificate=ca.cer\nSocketCAFile=ca.pem"]
    {
        let messages = load(lines).unwrap_err();
        assert!(messages.contains(".pem") && !messages.contains("is not supported"), "{messages}");
    }
    let both = load("FileStorePath=store\nJdbcURL=x\nJdbcStoreMessagesTableName=m").unwrap_err();
    assert_eq!(both.matches("is not supported").count(), 2, "{both}");
}

/// `UPDATE_DOCS=1 cargo test -p spinfix manual` rewrites the table.
#[test]
fn the_manual_shows_the_table_of_keys() {
    let row = |(names, support): &(&str, Support)| {
        let support = match *support {
            Supported => "Works".to_owned(),
            SupportedLeniently => "Works. A bad value is ignored, with a warning".to_owned(),
            Ignored(consequence) => format!("Ignored: {consequence}"),
            Refused(when, instead) => {
                let when = match when {
                    RefusedWhen::Always => "",
                    RefusedWhen::Initiator => " on an initiator",
                    RefusedWhen::NoFileStore => " without a FileStorePath",
                    RefusedWhen::TlsIsOn => " if TLS is on",
                    RefusedWhen::TlsLacksCertificate => " if TLS is on and has no CertificateFile",
                    RefusedWhen::TlsLacksAuthorities => {
                        " if TLS is on and has no CertificationAuthoritiesFile"
                    }
                };
                format!("**Error**{when}: {instead}")
            }
        };
        format!("| `{}` | {support} |\n", names.replace(' ', "`, `"))
    };
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/quickfix.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let head = "| Keys | In spinfix |\n|---|---|\n";
    let (prose, _) = page.split_once(head).unwrap();
    let expected = format!("{prose}{head}{}", FOREIGN_KEYS.iter().map(row).collect::<String>());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, &expected).unwrap();
    } else {
        assert!(page == expected, "docs/quickfix.md is out of date; run this test with UPDATE_DOCS=1");
    }
}

use std::path::Path;

use super::*;
use crate::config::document::SectionKind;
use crate::config::key::is_same_name;
use crate::config::{Config, tables};

const INITIATOR: &str = "[SESSION]\nBeginString=FIX.4.4\nSenderCompID=US\nTargetCompID=THEM\nUseDataDictionary=N\n\
                         SocketConnectHost=venue.example\nSocketConnectPort=7001\n";

/// Each key as a file may have it, with and without a number where it takes one.
fn keys() -> impl Iterator<Item = (String, Fate)> {
    let forms = |name: &str| match name.strip_suffix("<n>") {
        Some(stem) => vec![stem.to_owned(), format!("{stem}2")],
        None => vec![name.to_owned()],
    };
    FATES.iter().flat_map(move |(names, fate)| names.split(' ').flat_map(forms).map(|name| (name, *fate)))
}

/// The warnings about a session with these lines, or its errors.
fn load(lines: &str) -> Result<String, String> {
    let joined =
        |said: &[crate::config::Diagnostic]| said.iter().map(|one| format!("{}\n", one.cause())).collect();
    match Config::from_cfg(&format!("{INITIATOR}{lines}\n")) {
        Ok(config) => Ok(joined(config.warnings())),
        Err(error) => Err(format!("{}\n", error.cause()) + &joined(error.others())),
    }
}

#[test]
fn a_key_has_one_fate_and_works_exactly_if_a_session_declares_it() {
    let declared = tables::names(SectionKind::Session);
    let stems =
        declared.iter().flat_map(|names| names.split(' ')).filter_map(|name| name.split(['<', '.']).next());
    for (key, fate) in keys() {
        let is_declared = stems.clone().any(|stem| is_same_name(stem, key.trim_end_matches('2')));
        assert_eq!(is_declared, matches!(fate, Works | WorksOrWarns), "{key}");
        assert_eq!(keys().filter(|(other, _)| other.eq_ignore_ascii_case(&key)).count(), 1, "{key}");
    }
}

#[test]
fn every_key_meets_its_fate_whatever_its_value() {
    for (key, fate) in keys() {
        for value in ["Y", "N", "7", "plum tree", "${SPINFIX_UNSET}", ""] {
            // A name here would be looked up.
            if value == "Y" || value == "N" {
                let hosts = ["AllowedRemoteAddresses", "SocketAcceptAddress", "SocketAcceptHost"];
                if hosts.contains(&&*key) || key.ends_with("SourceHost") || key.ends_with("LocalHost") {
                    continue;
                }
            }
            let said = load(&format!("{key}={value}"));
            assert!(!format!("{said:?}").contains("is not a key"), "{key}={value}: {said:?}");
            match fate {
                Works => {}
                WorksOrWarns => assert!(said.is_ok(), "{key}={value}: {said:?}"),
                Ignored(consequence) => assert_eq!(said, Ok(format!("{key} is ignored: {consequence}\n"))),
                Refused(..) if matches!(value, "N" | "") => {
                    assert_eq!(said, Ok(format!("{key} is ignored: it is off\n")))
                }
                Refused(_, instead) => {
                    let said = load(&format!("{key}={value}\nSocketUseSSL=Y")).unwrap_err();
                    assert!(said.starts_with(&format!("{key} is not supported: {instead}\n")), "{said}");
                }
            }
        }
    }
}

#[test]
fn a_refused_key_only_warns_where_ignoring_it_is_safe() {
    for (key, fate) in keys() {
        let safe = match fate {
            Refused(When::Initiator, _) => "ConnectionType=acceptor\nSocketAcceptPort=0",
            Refused(When::NoFileStore, _) => "FileStorePath=store",
            Refused(When::TlsIsOn | When::TlsLacksCertificate | When::TlsLacksAuthorities, _) => {
                "SocketUseSSL=N"
            }
            _ => continue,
        };
        let said = load(&format!("{key}=plum\n{safe}"));
        assert!(said.as_ref().is_ok_and(|said| said.starts_with(&format!("{key} is ignored: "))), "{said:?}");
    }
    assert!(load("SocketKeyStore=us.jks").is_ok());
    assert!(load("SSLCertificate=us.pfx").is_err());
    for lines in
        ["SocketKeyStore=us.jks\nCertificateFile=us.pem", "SSLCACertificate=ca.cer\nSocketCAFile=ca.pem"]
    {
        let said = load(lines).unwrap_err();
        assert!(said.contains(".pem") && !said.contains("is not supported"), "{said}");
    }
    let both = load("FileStorePath=store\nJdbcURL=x\nJdbcStoreMessagesTableName=m").unwrap_err();
    assert_eq!(both.matches("is not supported").count(), 2, "{both}");
}

/// `UPDATE_DOCS=1 cargo test -p spinfix manual` rewrites the table.
#[test]
fn the_manual_shows_every_fate() {
    let row = |(names, fate): &(&str, Fate)| {
        let fate = match *fate {
            Works => "Works".to_owned(),
            WorksOrWarns => "Works. A bad value is ignored, with a warning".to_owned(),
            Ignored(consequence) => format!("Ignored: {consequence}"),
            Refused(when, instead) => {
                let when = match when {
                    When::Always => "",
                    When::Initiator => " on an initiator",
                    When::NoFileStore => " without a FileStorePath",
                    When::TlsIsOn => " if TLS is on",
                    When::TlsLacksCertificate => " if TLS is on and has no CertificateFile",
                    When::TlsLacksAuthorities => " if TLS is on and has no CertificationAuthoritiesFile",
                };
                format!("**Error**{when}: {instead}")
            }
        };
        format!("| `{}` | {fate} |\n", names.replace(' ', "`, `"))
    };
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/quickfix.md");
    let (page, head) = (std::fs::read_to_string(&path).unwrap(), "| Keys | Fate |\n|---|---|\n");
    let (prose, _) = page.split_once(head).unwrap();
    let expected = format!("{prose}{head}{}", FATES.iter().map(row).collect::<String>());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, &expected).unwrap();
    } else {
        assert!(page == expected, "docs/quickfix.md is out of date; run this test with UPDATE_DOCS=1");
    }
}

use std::fs;

use spinfix::{Config, Gateway};
use tempfile::TempDir;

use crate::support::*;

const CFG: &str = "[DEFAULT]
ConnectionType=initiator
SocketConnectHost=venue.example
SocketConnectPort=7001
UseDataDictionary=N
[SESSION]
BeginString=FIX.4.2
SenderCompID=FUND
TargetCompID=BROKER
Password=a=b;c#d
HeartBtInt=20
";

/// What `check` would print, and the warnings, with the folder left out.
fn load(name: &str, bytes: impl AsRef<[u8]>) -> Result<(String, Vec<String>), String> {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    fs::write(folder.path().join("broken.xml"), "<fix>\n<fields><field number='1' name='A' type='INT'/></fields>\n<messages>\n<message name='M' msgtype='M'>\n<field name='B'/></message></messages></fix>").unwrap();
    let plain = |text: String| text.replace(&format!("{}/", folder.path().display()), "");
    let config = Config::load(folder.path().join(name)).map_err(|error| plain(error.to_string()))?;
    assert!(!format!("{config} {config:?}").contains("a=b"));
    Ok((config.to_string(), config.warnings().iter().map(|warning| plain(warning.to_string())).collect()))
}

#[test]
fn a_cfg_reads_the_same_however_it_was_saved_or_typed() {
    let utf16 =
        |unit: fn(u16) -> [u8; 2]| format!("\u{feff}{CFG}").encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let expected = load("a.cfg", CFG).unwrap();
    assert!(
        expected.0.starts_with("session FIX.4.2:FUND->BROKER\n  BeginString = FIX.4.2\n")
            && expected.1.is_empty()
    );
    for variant in [
        format!("\u{feff}{}", CFG.replace('\n', "\r\n").trim_end()).into_bytes(),
        CFG.replace('\n', "\r").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        [b"# Z\xfcrich\n", CFG.as_bytes()].concat(),
        CFG.replace("[DEFAULT]", "; note\n  # note\n[ default ]")
            .replace("[SESSION]", "[session] # the one")
            .into_bytes(),
        CFG.replace("Host=venue.example", "Host = \"venue.example\" ")
            .replace("=20", "\t= 20 # seconds")
            .into_bytes(),
        CFG.replace("[SESSION]\n", "")
            .replace("[DEFAULT]", "[SESSION]")
            .replace("SenderCompID", "sendercompid")
            .into_bytes(),
        CFG.replace("=N", "=false").replace("initiator", "Initiator").into_bytes(),
    ] {
        assert_eq!(load("a.cfg", &variant), Ok(expected.clone()), "{}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn toml_has_the_same_keys_in_snake_case() {
    let toml = "[defaults]\nconnection_type = 'initiator'\nsocket_connect_host = 'venue.example'\nsocket_connect_port = 7_001\n\
                use_data_dictionary = false\n[[session]]\nbegin_string = 'FIX.4.2'\nsender_comp_id = 'FUND'\n\
                target_comp_id = 'BROKER'\npassword = 'a=b;c#d'\nheart_bt_int = 20\n";
    let plain = |(shown, warnings): (String, Vec<String>)| (shown.replace('_', "").to_lowercase(), warnings);
    assert_eq!(
        plain(load("a.toml", format!("\u{feff}{}", toml.replace('\n', "\r\n"))).unwrap()),
        plain(load("a.cfg", CFG).unwrap())
    );
}

#[test]
fn an_error_names_the_file_the_line_and_the_cause() {
    for (from, to, expected) in [
        ("=20", "=soon", "a.cfg:11: HeartBtInt must be a whole number from 0 to 2147483647, not \"soon\""),
        ("7001", "70010", "a.cfg:4: SocketConnectPort must be a whole number from 1 to 65535, not \"70010\""),
        ("SenderCompID=FUND\n", "", "a.cfg:6: this session has no SenderCompID"),
        ("FIX.4.2", "FIXT.1.1", "a.cfg:6: this session has no DefaultApplVerID"),
        ("=initiator", "=acceptor", "a.cfg:6: this session has no SocketAcceptPort"),
        (
            "=initiator",
            "=client",
            "a.cfg:2: ConnectionType must be one of acceptor, initiator, not \"client\"",
        ),
        ("Password=a=b;c#d", "Password a b", "a.cfg:10: expected Key=Value, or a [SECTION]"),
        ("Password=a=b;c#d", "Password=", "a.cfg:10: Password must not be empty"),
        (
            "=FUND",
            "=${SPINFIX_UNSET}",
            "a.cfg:8: SenderCompID needs the environment variable SPINFIX_UNSET, which is not set",
        ),
        (
            "Password",
            "Pasword",
            "a.cfg:10: Pasword is not a key, and ignoring it could leave the session open; did you mean Password?",
        ),
        ("[DEFAULT]\n", "", "a.cfg:1: a key stands before the first section; put [DEFAULT] above it"),
        ("[SESSION]", "[DEFAULT]", "a.cfg: no session is defined; add a [SESSION] section"),
        (
            "HeartBtInt=20",
            "JdbcURL=x",
            "a.cfg:11: JdbcURL is not supported: spinfix keeps a journal of its own; set FileStorePath",
        ),
        ("UseDataDictionary=N", "DataDictionary=broken.xml", "broken.xml:5: B is not defined under <fields>"),
        (
            "HeartBtInt=20",
            "[SESSION]\nBeginString=FIX.4.2\nSenderCompID=FUND\nTargetCompID=BROKER",
            "a.cfg:11: this session has the version and parties of the one on line 6",
        ),
    ] {
        assert_eq!(load("a.cfg", CFG.replacen(from, to, 1)).unwrap_err(), expected);
    }
    let missing = load("a.cfg", CFG.replace("UseDataDictionary=N", "DataDictionary=gone.xml")).unwrap_err();
    assert!(missing.starts_with("a.cfg:5: the dictionary gone.xml cannot be read"), "{missing}");
    let unclosed = load("a.toml", "[[session]]\npassword = \"a=b\n").unwrap_err();
    assert!(unclosed.starts_with("a.toml:2: ") && !unclosed.contains("a=b"), "{unclosed}");
    assert_eq!(
        load("a.cfg", b"\x7fELF\x02\x01\0\0\x01").unwrap_err(),
        "a.cfg: is not text, or changes its encoding, on line 1; save all of it as UTF-8"
    );
}

#[test]
fn odd_keys_warn_and_a_misspelt_one_suggests_the_right_one() {
    let (_, warnings) =
        load("a.cfg", format!("{CFG}HeartBtInt=25\nResetOnLogin=Y\nDESK_NAME=x\nScreenLogShowEvents=Y\n"))
            .unwrap();
    assert_eq!(
        warnings,
        [
            "a.cfg:12: HeartBtInt is also set on line 11; this later value is used",
            "a.cfg:13: ResetOnLogin is not a key of this section, and is ignored; did you mean ResetOnLogon?",
            "a.cfg:14: DESK_NAME is not a key of this section, and is ignored",
            "a.cfg:15: ScreenLogShowEvents is ignored: events go to the `tracing` subscriber",
        ]
    );
}

#[test]
fn a_comp_id_cannot_steer_the_path_of_its_journal() {
    let site = Site::new();
    let _gateway =
        Gateway::builder(site.config(&acceptor("../../A-B", ""))).polled_strategy("s").start().unwrap();
    assert!(site.0.path().join("FIX.4.4-US-..%2F..%2FA%2DB").is_dir());
}

#[test]
fn the_examples_configurations_load_without_a_warning() {
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "toml") {
            assert_eq!(Config::load(&path).unwrap().warnings(), []);
        }
    }
}

#[test]
fn a_setting_that_would_leave_a_session_open_unnoticed_is_an_error() {
    let acceptor = CFG.replace("=initiator", "=acceptor\nSocketAcceptPort=0");
    let account = "[ACCOUNT]\nName=fund\nPassword=x\n";
    let without_password = acceptor.replace("Password=a=b;c#d\n", "");
    for (text, expected) in [
        (format!("{acceptor}{account}AllowLogon=N"), "AllowLogon does not belong in this section"),
        (format!("{acceptor}Licenced=N"), "did you mean Licensed?"),
        (
            format!("{acceptor}CertificateAuthoritiesFile=ca.pem"),
            "did you mean CertificationAuthoritiesFile?",
        ),
        (format!("{acceptor}AllowedRemoteAddresses=,"), "must list IP addresses"),
        (format!("{acceptor}PasswordFile=a.cfg"), "PasswordFile and Password on line 11 give the same thing"),
        (
            format!("{without_password}LogonAccount=fund\nPasswordExpires=2020-01-01\n{account}"),
            "belong there",
        ),
        (
            format!("{acceptor}CertificateFile=a.pem\nNeedClientAuth=N\nClientCertificateName=X"),
            "leaves unchecked",
        ),
        (format!("{CFG}ServerName=venue.example"), "no SocketUseSSL"),
        (format!("{without_password}Password: c2VjcmV0=="), "a.cfg:12: expected = behind Password"),
    ] {
        let error = load("a.cfg", text).unwrap_err();
        assert!(error.contains(expected) && !error.contains("c2Vj"), "{error}");
    }
    let (_, warnings) = load("a.cfg", format!("{without_password}Username=304")).unwrap();
    assert!(warnings[0].ends_with("so it takes any password"), "{warnings:?}");
}

#[test]
fn a_sessions_password_replaces_that_of_the_defaults_and_secret_fields_are_not_shown() {
    let text = CFG.replace("[SESSION]", "PasswordFile=missing\n[SESSION]");
    let (shown, _) =
        load("a.cfg", text + "SecretLogonTags=9001,9002\nLogonField.9001=hush\nLogonTag1=9002=hush").unwrap();
    assert!(
        shown.contains("Password = ***") && !shown.contains("PasswordFile") && !shown.contains("hush"),
        "{shown}"
    );
}

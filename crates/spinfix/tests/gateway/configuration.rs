mod other_engines;
mod sessions;

use std::fs;
use std::time::Duration;

use spinfix::{Config, Gateway};
use spinfix_test_support::gateway::*;
use tempfile::TempDir;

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

/// Loads a file, and returns what `spinfix check` would print, and the warnings. Paths are shown without the folder.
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
        CFG.replace("=FUND", "\u{a0}=\u{a0}“FUND”\u{200b}")
            .replace("[SESSION]", "\u{200b}[SESSION]")
            .into_bytes(),
        format!("{CFG}SenderSubID= # none\nTargetSubID=\"\"\n\x1a").into_bytes(),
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
        (
            "Password=a=b;c#d",
            "Password a b",
            "a.cfg:10: expected Key=Value or a [SECTION]; start a comment with #",
        ),
        (
            "Password=a=b;c#d",
            "PasswordFile=",
            "a.cfg:10: PasswordFile must not be empty; give a value, or remove the line",
        ),
        (
            "=FUND",
            "=${SPINFIX_UNSET}",
            "a.cfg:8: SenderCompID needs the environment variable SPINFIX_UNSET, which is not set; export it",
        ),
        (
            "Password",
            "Pasword",
            "a.cfg:10: Pasword is not a key, and ignoring it could leave the session unprotected; did you mean Password?",
        ),
        ("[DEFAULT]\n", "", "a.cfg:1: this key is before the first section; put [DEFAULT] above it"),
        ("[SESSION]", "[DEFAULT]", "a.cfg: no session is defined; add a [SESSION] section"),
        (
            "HeartBtInt=20",
            "JdbcURL=x",
            "a.cfg:11: JdbcURL is not supported: spinfix keeps a journal of its own; set FileStorePath",
        ),
        (
            "UseDataDictionary=N",
            "DataDictionary=broken.xml",
            "broken.xml:5: B is not defined under <fields>; add it there",
        ),
        (
            "HeartBtInt=20",
            "[SESSION]\nBeginString=FIX.4.2\nSenderCompID=FUND\nTargetCompID=BROKER",
            "a.cfg:11: this session has the same version and IDs as the one on line 6; change or remove one",
        ),
    ] {
        let error = load("a.cfg", CFG.replacen(from, to, 1)).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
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
fn repeated_and_unknown_keys_warn_and_a_misspelt_one_gets_a_suggestion() {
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
fn a_comp_id_cannot_move_its_journal_out_of_the_store() {
    let store = TestStore::new();
    let _gateway =
        Gateway::builder(store.config(&acceptor("../../A-B", ""))).polled_strategy("s").start().unwrap();
    assert!(store.0.path().join("FIX.4.4-US-..%2F..%2FA%2DB").is_dir());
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
fn a_setting_that_would_silently_leave_a_session_unprotected_is_an_error() {
    let acceptor = CFG.replace("=initiator", "=acceptor\nSocketAcceptPort=0");
    let account = "[ACCOUNT]\nName=fund\nPassword=x\n";
    let without_password = acceptor.replace("Password=a=b;c#d\n", "");
    for (text, expected) in [
        (format!("{acceptor}{account}AllowLogon=N"), "AllowLogon does not belong in this section"),
        (format!("{acceptor}Password="), "Password must not be empty"),
        (format!("{acceptor}ApiSecret=x"), "no LogonSignature"),
        (format!("{acceptor}Licenced=N"), "did you mean Licensed?"),
        (
            format!("{acceptor}CertificateAuthoritiesFile=ca.pem"),
            "did you mean CertificationAuthoritiesFile?",
        ),
        (format!("{acceptor}AllowedRemoteAddresses=,"), "must list IP addresses"),
        (format!("{acceptor}PasswordFile=a.cfg"), "PasswordFile and Password on line 11 set the same value"),
        (
            format!("{without_password}LogonAccount=fund\nPasswordExpires=2020-01-01\n{account}"),
            "belong in the account",
        ),
        (
            format!("{acceptor}CertificateFile=a.pem\nNeedClientAuth=N\nClientCertificateName=X"),
            "leaves unchecked",
        ),
        (format!("{without_password}Password: c2VjcmV0=="), "a.cfg:12: expected = after Password"),
    ] {
        let error = load("a.cfg", text).unwrap_err();
        assert!(error.contains(expected) && !error.contains("c2Vj"), "{error}");
    }
    let (_, warnings) = load("a.cfg", format!("{without_password}Username=304")).unwrap();
    assert!(warnings[0].ends_with("without one, it accepts any password"), "{warnings:?}");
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

const TOML: &str = "[[session]]
role = 'initiator'
begin_string = 'FIX.4.2'
sender_comp_id = 'FUND'
target_comp_id = 'BROKER'
socket_connect_host = 'venue.example'
socket_connect_port = 7001
use_data_dictionary = false
";

#[test]
fn toml_reads_the_same_however_it_was_saved() {
    let windows = format!("\u{feff}# Zürich\n{TOML}").replace('\n', "\r\n");
    for variant in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"# Z\xfcrich\r", TOML.replace('\n', "\r").as_bytes(), b"\x1a"].concat(),
        TOML.replace("session", "Session").replace("sender_comp_id", "SenderCompID").into_bytes(),
    ] {
        assert_eq!(load("a.TOML", variant).unwrap(), load("a.toml", TOML).unwrap());
    }
    assert_eq!(Config::from_toml(&windows).unwrap().to_string(), load("a.toml", TOML).unwrap().0);
}

#[test]
fn a_toml_mistake_is_reported_with_its_line_and_a_fix() {
    for (line, hint) in [
        (r#"file_store_path = "C:\Users\hush""#, "put a Windows path in single quotes, or write it with /"),
        (r#"file_store_path = "data\temp""#, "put the value in single quotes"),
        (r#"password = "hush\tx""#, "put the value in single quotes"),
        ("password = “hush”", "replace the curly quotes with straight ones"),
        ("password\u{a0}= 'hush'", "invisible space, so type it again"),
        ("password = hush", "write key = \"text\", with both quotes"),
        ("password = 0x1F", "put it in quotes"),
        ("; hush", "start a comment with #"),
        ("reset_on_logon = True", "write true or false, in lower case"),
        ("role = 'acceptor'", "keep one"),
        ("Username=hush", "a name that does not end in .toml"),
        ("[[sesion]]", "did you mean [[session]]?"),
        ("[[gateway]]", "start it with [gateway]"),
    ] {
        let error = load("a.toml", format!("{TOML}{line}\n")).unwrap_err();
        assert!(
            error.starts_with("a.toml:9: ") && error.ends_with(hint) && !error.contains("hush"),
            "{error}"
        );
    }
}

#[test]
fn a_misspelt_section_choice_or_required_key_suggests_the_right_one() {
    for (from, to, hint) in [
        ("[SESSION]", "[SESION]", "a.cfg:6: [SESION] is not a section; did you mean [SESSION]?"),
        ("[SESSION]", "[Session 1]", "did you mean [SESSION]?"),
        ("[SESSION]\n", "[SESSION] ", "put it on a line of its own"),
        ("=initiator", "=initator", "not \"initator\"; did you mean initiator?"),
        ("SenderCompID", "SenderCmpID", "Line 8 has SenderCmpID; did you mean SenderCompID?"),
        ("HeartBtInt=20", "UseTSL=Y", "did you mean SocketUseSSL?"),
        ("HeartBtInt=20", "[GATEWAY]\nPassword=x", "move it to [SESSION]"),
        ("=FUND", "=FU\u{200b}ND", "contains the invisible character U+200B; type it again"),
        ("=20", "=２０", "has U+FF12, which only looks like ASCII; type it again"),
    ] {
        let error = load("a.cfg", CFG.replacen(from, to, 1)).unwrap_err();
        assert!(error.ends_with(hint), "{error}");
    }
}

#[test]
fn a_setting_that_may_be_misread_warns_and_suggests_a_fix() {
    for (line, hint) in [
        (&b"Core=3"[..], "move it to [GATEWAY]"),
        (b"DbPassword=x", "is not a key of this section, and is ignored"),
        (b"LogonFeild.25035=1", "did you mean LogonField?"),
        (b"SocketConectHost1=x", "did you mean SocketConnectHost?"),
        (b"Username=J\xfcrg", "is read as Windows-1252; save the file as UTF-8"),
        ("SenderSubID=DESK–1".as_bytes(), "has U+2013, which only looks like ASCII; type it again"),
        (b"FileStorePath=~/store", "write a variable as ${HOME}"),
        (br"FileStorePath=C:\fix", "give a path on this host"),
        (b"[Database]\nnot a setting", "is unknown to spinfix, and is ignored"),
    ] {
        let (_, warnings) = load("a.cfg", [CFG.as_bytes(), line].concat()).unwrap();
        assert!(
            matches!(&warnings[..], [one] if one.starts_with("a.cfg:12: ") && one.ends_with(hint)),
            "{warnings:?}"
        );
    }
}

#[test]
fn no_message_shows_a_secret_or_a_control_character() {
    for line in [
        "MaxLatency=20 Password=hush",
        "Token: hush==",
        "hushAB1=",
        "LogonField.96 hush=x",
        "JdbcPassword hush=x",
        "Odd\x1b[2J\u{9b}\u{202e}=1",
        "AppDataDictionary.\x1b[2J=x",
        "MaxLatency=\x07",
    ] {
        let messages = load("a\x1b.cfg", format!("{CFG}{line}"))
            .map_or_else(|error| error, |(shown, messages)| shown + &messages.concat());
        assert!(
            !messages.contains("hush") && !messages.contains(['\x1b', '\x07', '\u{9b}', '\u{202e}']),
            "{messages:?}"
        );
    }
}

#[test]
fn a_cfg_can_be_loaded_from_text_and_queried() {
    let plain = Config::from_cfg(&format!("\u{feff}{CFG}")).unwrap();
    let id = plain.session("FIX.4.2:FUND->BROKER").unwrap();
    let answers =
        |config: &Config| (config.core(), config.reconnect_interval(id), config.has_new_password(id));
    assert_eq!(answers(&plain), (None, Some(Duration::from_secs(1)), false));
    let full =
        Config::from_cfg(&format!("{CFG}ReconnectInterval=2.5\nNewPassword=x\n[GATEWAY]\nCore=3")).unwrap();
    assert_eq!(answers(&full), (Some(3), Some(Duration::from_millis(2500)), true));
    assert!(Config::from_cfg("[SESSION").unwrap_err().to_string().starts_with("<cfg>:1: "));
}

#[test]
fn a_configuration_past_a_limit_is_refused_with_that_limit() {
    let own_keys = |count| (0..count).map(|n| format!("Own{n}{}=1\n", "x".repeat(100))).collect::<String>();
    let sessions = "[SESSION]\n".repeat(2001);
    for (text, limit) in [
        (" ".repeat((16 << 20) + 1), "16 MiB"),
        ("[SESSION]\n".repeat(100_001), "100000 sections"),
        (format!("[DEFAULT]\n{}{sessions}", own_keys(1000)), "2000000 settings"),
        (format!("[DEFAULT]\nName={}\n{sessions}", "x".repeat(200_000)), "256 MiB"),
        (format!("{CFG}{}", own_keys(2002)), "2000 unknown keys"),
    ] {
        let error = load("a.cfg", text).unwrap_err();
        assert!(error.contains(&format!("limit of {limit}")), "{error}");
    }
    for (text, limit) in [
        (format!("a = {}", "[".repeat(100_000)), "limit on nesting"),
        (format!("a = [{}]", "1,".repeat(2_000_000)), "limit of 4000000"),
        (format!("{TOML}{}.a = 1", "x".repeat(300)), "limit of 256 bytes"),
    ] {
        let error = Config::from_toml(&text).unwrap_err();
        assert!(error.cause().contains(limit), "{error}");
    }
    let (_, warnings) = load("a.cfg", format!("{CFG}{}", own_keys(1100))).unwrap();
    assert!(warnings.len() == 1001 && warnings[1000].contains("limit of 1000"));
}

#[test]
fn every_complete_configuration_in_the_manual_loads() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    for page in ["README.md", "docs/operations.md", "docs/reliability.md"] {
        let text = std::fs::read_to_string(root.join(page)).unwrap();
        let blocks = text.split("```toml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
        let warnings: Vec<_> = blocks.map(|toml| Config::from_toml(toml).unwrap().warnings().len()).collect();
        assert!(!warnings.is_empty() && warnings.iter().all(|count| *count == 0), "{page}");
    }
}

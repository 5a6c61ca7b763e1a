//! `spinfix check`

use std::fs;

use spinfix_test_support::cli::process::{Ended, Process, spinfix};
use spinfix_test_support::cli::venue::Venue;

const PASSWORD: &str = "open-sesame";

/// Checks a valid session with `lines` appended. Also returns the line number of the first appended line.
fn check_with(venue: &Venue, lines: &str) -> (Ended, usize) {
    venue.write("venue.cfg", &(venue.settings() + lines));
    (venue.command(&["check", "venue.cfg"]), venue.settings().lines().count() + 1)
}

#[track_caller]
fn assert_fails_at(check: &Ended, place: &str, cause: &str) {
    assert_eq!((check.code, check.stdout.as_str()), (Some(1), ""), "{check:?}");
    let message = check.stderr.split_once(&format!("{place}: "));
    assert!(
        message.is_some_and(|(_, message)| message.contains(cause)),
        "expected {place}: {cause} in {check:?}"
    );
}

#[test]
fn every_session_is_listed_on_stdout() {
    let venue = Venue::new("FIX.4.4");
    let (check, _) = check_with(&venue, &venue.settings().replace("CLIENT", "OTHER"));
    assert_eq!((check.code, check.stderr.as_str()), (Some(0), ""));
    let sessions: Vec<_> = check.stdout.lines().filter_map(|line| line.strip_prefix("session ")).collect();
    assert_eq!(sessions, ["FIX.4.4:VENUE->CLIENT", "FIX.4.4:VENUE->OTHER"]);
}

#[test]
fn a_warning_goes_to_stderr_and_does_not_fail_the_check() {
    let (check, line) = check_with(&Venue::new("FIX.4.4"), "FileStoreSyncInterval=1\nFileStoreSync=Y\n");
    assert_eq!(check.code, Some(0), "{check:?}");
    assert!(check.stderr.starts_with(&format!("warning: venue.cfg:{line}: ")), "{check:?}");
    assert!(check.stdout.starts_with("session ") && !check.stdout.contains("warning"), "{check:?}");
}

#[test]
fn a_password_is_never_printed() {
    let venue = Venue::new("FIX.4.4");
    venue.write("secret", PASSWORD);
    for (lines, code) in [
        (format!("Password={PASSWORD}"), 0),
        ("PasswordFile=secret".to_owned(), 0),
        (format!("Password {PASSWORD}"), 1),
        (format!("LogonTag=554={PASSWORD}"), 0),
        (format!("HeaderField.554={PASSWORD}"), 1),
    ] {
        let (check, _) = check_with(&venue, &format!("Username=trader\n{lines}\n"));
        assert_eq!(check.code, Some(code), "{lines}: {check:?}");
        assert!(!format!("{check:?}").contains(PASSWORD), "{lines}: {check:?}");
    }
}

#[test]
fn a_toml_syntax_error_names_its_line_without_quoting_a_password() {
    let venue = Venue::new("FIX.4.4");
    venue.write("venue.toml", &format!("[[session]]\nrole = 'acceptor'\npassword = '{PASSWORD}\n"));
    let check = venue.command(&["check", "venue.toml"]);
    assert_fails_at(&check, "venue.toml:3", "string");
    assert!(!check.stderr.contains(PASSWORD), "{check:?}");
}

#[test]
fn a_bad_value_fails_with_its_file_line_and_key() {
    let (check, line) = check_with(&Venue::new("FIX.4.4"), "HeartBtInt=often\n");
    assert_fails_at(&check, &format!("venue.cfg:{line}"), "HeartBtInt");
}

#[test]
fn one_run_reports_every_error() {
    let venue = Venue::new("FIX.4.4");
    let other = venue.settings().replace("CLIENT", "OTHER");
    let (check, line) = check_with(
        &venue,
        &format!("HeartBtInt=often\nMaxLatency=little\n{other}JdbcStoreSessionsTableName=s\n"),
    );
    let places: Vec<_> = check
        .stderr
        .lines()
        .filter_map(|message| message.split_once(": ")?.1.split_once(": "))
        .map(|(place, _)| place)
        .collect();
    let expected = [line, line + 1, line + 2 + other.lines().count()].map(|line| format!("venue.cfg:{line}"));
    assert_eq!((check.code, places), (Some(1), expected.iter().map(String::as_str).collect()), "{check:?}");
    assert!(check.stderr.lines().all(|message| message.starts_with("error: ")), "{check:?}");
}

#[test]
fn a_missing_dictionary_fails_at_the_line_that_names_it() {
    let (check, line) = check_with(&Venue::new("FIX.4.4"), "DataDictionary=absent.xml\n");
    assert_fails_at(&check, &format!("venue.cfg:{line}"), "absent.xml");
}

#[test]
fn a_broken_dictionary_fails_with_its_own_file_and_line() {
    let venue = Venue::new("FIX.4.4");
    let xml = "<fix type='FIX' major='4' minor='4'>\n<header/><trailer/><messages>\n\
               <message name='Order' msgtype='D' msgcat='app'>\n<field name='Undefined' required='Y'/>\n\
               </message></messages>\n<fields><field number='11' name='ClOrdID' type='STRING'/></fields></fix>\n";
    venue.write("broken.xml", xml);
    assert_fails_at(&check_with(&venue, "DataDictionary=broken.xml\n").0, "broken.xml:4", "Undefined");
}

#[test]
fn a_password_file_gives_the_same_password_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Venue::new("FIX.4.4").settings() + "PasswordFile=secret\n";
    fs::write(folder.path().join("venue.cfg"), settings).unwrap();
    // Only a value that starts like a hash is parsed as one, so this error shows that the prefix was stripped.
    let secret = "$argon2-broken";
    let windows = format!("\u{feff}{secret}\r\n");
    for bytes in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into_bytes(),
        format!("\n {secret} \r\n\r\n\x1a").into_bytes(),
    ] {
        fs::write(folder.path().join("secret"), bytes).unwrap();
        let check = Process::start(spinfix(folder.path(), &["check", "venue.cfg"])).finish();
        assert!(check.stderr.contains("is not an Argon2 hash"), "{check:?}");
    }
}

const QUICKFIX: &str = r#"; The desk's link
[DEFAULT]
ConnectionType=initiator
SocketConnectHost="${VENUE_HOST}"
SocketConnectPort=7001 # production
HeartBtInt=60
HeartBtInt=30
LogonThreads=3
DESK=rates
DbPassword=open-sesame
#Password=open-sesame

[SESSION]
BeginString=FIXT.1.1
DefaultApplVerID=FIX.5.0
SenderCompID=007
TargetCompID=VENUE
Password=open-sesame "\ #1
ResetOnLogon=yes
LogonTimeout=2.5
SendMsgTypes=D, 8
TransportDataDictionary=tiny.xml
AppDataDictionary=tiny.xml
AppDataDictionary.FIX.4.0=standard
SecretLogonTags=9001
LogonField.9001=open-sesame
LogonField.25035=2
[Reports]
Folder=out
[DEFAULT]
ResetTime=21:05:00
"#;

/// A folder with `etc/desk.cfg`, and an empty folder `new` for the converted file.
struct ConfigFolder(tempfile::TempDir);

impl ConfigFolder {
    fn new(settings: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for name in ["etc", "new"] {
            fs::create_dir(folder.0.path().join(name)).unwrap();
        }
        folder.write("etc/desk.cfg", settings);
        folder.write(
            "etc/tiny.xml",
            "<fix><messages><message name='M' msgtype='M'/></messages>\
             <fields><field number='1' name='A' type='INT'/></fields></fix>",
        );
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    /// Replaces the folder's path with `FOLDER`.
    fn plain(&self, text: &str) -> String {
        text.replace(self.0.path().canonicalize().unwrap().to_str().unwrap(), "FOLDER")
    }

    fn check(&self, arguments: &[&str], variables: &[(&str, &str)]) -> Ended {
        let mut command = spinfix(self.0.path(), &[&["check"], arguments].concat());
        command.envs(variables.iter().copied());
        Process::start(command).finish()
    }
}

const HOST: (&str, &str) = ("VENUE_HOST", "venue.example");

#[test]
fn a_cfg_converts_to_toml_with_its_comments_and_variables_and_without_its_secrets() {
    let folder = ConfigFolder::new(QUICKFIX);
    let expected = r#"# Converted from QuickFIX settings. Paths are absolute, so this file may be saved anywhere.

# The desk's link

[defaults]
file_store_path = "FOLDER/store"
connection_type = "initiator"
socket_connect_host = "${VENUE_HOST}"
socket_connect_port = 7001 # production
# HeartBtInt=60
heart_bt_int = 30
logon_threads = 3
# DESK=rates
# DbPassword=***
#Password=***

reset_time = 21:05:00

[[session]]
begin_string = "FIXT.1.1"
default_appl_ver_id = "FIX.5.0"
sender_comp_id = "007"
target_comp_id = "VENUE"
password = "${SPINFIX_PASSWORD_18}"
reset_on_logon = true
logon_timeout = 2.5
send_msg_types = ["D", 8]
transport_data_dictionary = "FOLDER/etc/tiny.xml"
app_data_dictionary = "FOLDER/etc/tiny.xml"
"app_data_dictionary.FIX.4.0" = "standard"
secret_logon_tags = [9001]
logon_field.9001 = "${SPINFIX_LOGON_FIELD_26}"
logon_field.25035 = "2"
# [Reports]
# Folder=out
"#;
    let converted = folder.check(&["--toml", "etc/desk.cfg"], &[HOST]);
    assert_eq!(folder.plain(&converted.stdout), expected);
    assert!(
        converted.stderr.contains("desk.cfg:18: Password is left out; set SPINFIX_PASSWORD_18"),
        "{converted:?}"
    );

    folder.write("new/desk.toml", &converted.stdout);
    let secrets = [HOST, ("SPINFIX_PASSWORD_18", "x"), ("SPINFIX_LOGON_FIELD_26", "y")];
    let unset = folder.check(&["new/desk.toml"], &[secrets[0], secrets[2]]);
    assert_fails_at(&unset, "desk.toml:24", "SPINFIX_PASSWORD_18, which is not set");
    assert_eq!(folder.check(&["new/desk.toml"], &secrets).code, Some(0));

    let unchecked = folder.check(&["--toml", "etc/desk.cfg"], &[]);
    assert!(unchecked.stdout.contains("${VENUE_HOST}") && unchecked.stderr.contains("converted unchecked"));
    assert!(!format!("{converted:?}{unchecked:?}").contains(PASSWORD));
}

#[test]
fn the_converted_file_loads_to_the_same_configuration_from_another_folder() {
    let folder = ConfigFolder::new(&format!("{QUICKFIX}FileStorePath=data\\store\n"));
    let converted = folder.check(&["--toml", "--show-secrets", "etc/desk.cfg"], &[HOST]).stdout;
    assert!(converted.contains(r#"password = "open-sesame \"\\ #1""#), "{converted}");
    folder.write("new/desk.toml", &converted);
    let before = folder.check(&["etc/desk.cfg"], &[HOST]);
    let after = folder.check(&["new/desk.toml"], &[HOST]);
    let same_spelling = |shown: &str| shown.replace('_', "").to_lowercase();
    let before =
        before.stdout.replace("data/store", "FOLDER/data/store").replace("tiny.xml", "FOLDER/etc/tiny.xml");
    assert_eq!((same_spelling(&folder.plain(&after.stdout)), &*after.stderr), (same_spelling(&before), ""));
}

#[test]
fn an_empty_value_keeps_its_meaning_in_toml() {
    let defaults = "[DEFAULT]\nAllowedRemoteAddresses=192.0.2.1\nSenderSubID=X\n";
    let session =
        Venue::new("FIX.4.4").settings() + "AllowedRemoteAddresses=\nSenderSubID=\nFileStorePath=\n";
    let folder = ConfigFolder::new(&format!("{defaults}{session}"));
    let converted = folder.plain(&folder.check(&["--toml", "etc/desk.cfg"], &[]).stdout);
    let expected = "allowed_remote_addresses = [\"0.0.0.0/0\", \"::/0\"]\nsender_sub_id = \"\"\nfile_store_path = \"FOLDER/store\"\n";
    assert!(converted.ends_with(expected), "{converted}");
}

#[test]
fn another_engines_forms_keep_their_meaning_in_toml() {
    let folder = ConfigFolder::new(&format!(
        "[SESSION]\nBeginString=FIX.4.4\nSenderCompID=US\nTargetCompID=THEM\nSocketConnectHost=venue.example\n\
         SocketConnectPort=7001\nReconnectInterval=3x5;15\nSocketTimeout=1m30s\nLogonTag1=554={PASSWORD}\n\
         DataDictionary=FIX44.xml\nTransportDataDictionary=classpath:TINY.xml\n"
    ));
    let converted = folder.check(&["--toml", "etc/desk.cfg"], &[]);
    assert!(!format!("{converted:?}").contains(PASSWORD), "{converted:?}");
    folder.write("new/desk.toml", &converted.stdout);
    let check = folder.check(&["new/desk.toml"], &[("SPINFIX_LOGON_TAG_9", &format!("554={PASSWORD}"))]);
    let expected = "  socket_connect_timeout = 90\n  reconnect_interval = 3x5;15\n  logon_tag1 = ***\n  \
                    file_store_path = FOLDER/store\n  data_dictionary = FIX44.xml\n  \
                    transport_data_dictionary = FOLDER/etc/tiny.xml\n";
    assert!(folder.plain(&check.stdout).ends_with(expected), "{check:?}");
}

#[test]
fn only_a_valid_cfg_is_converted() {
    let folder = ConfigFolder::new(&QUICKFIX.replace("=30", "=often"));
    assert_fails_at(&folder.check(&["--toml", "etc/desk.cfg"], &[HOST]), "desk.cfg:7", "HeartBtInt");
    assert_fails_at(&folder.check(&["--toml", "a.toml"], &[]), "a.toml", "is TOML already");
}

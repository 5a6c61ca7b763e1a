//! `spinfix check`

use crate::support::process::Ended;
use crate::venue::Venue;

const PASSWORD: &str = "open-sesame";

/// Checks a good session with `lines` appended, and also returns the number of the first of them.
fn check_with(venue: &Venue, lines: &str) -> (Ended, usize) {
    venue.write("venue.cfg", &(venue.settings() + lines));
    (venue.command(&["check", "venue.cfg"]), venue.settings().lines().count() + 1)
}

#[track_caller]
fn assert_fails_at(check: &Ended, place: &str, cause: &str) {
    assert_eq!((check.code, check.stdout.as_str()), (Some(1), ""), "{check:?}");
    let said = check.stderr.split_once(&format!("{place}: "));
    assert!(said.is_some_and(|(_, said)| said.contains(cause)), "expected {place}: {cause} in {check:?}");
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
        (format!("LogonTag=554={PASSWORD}"), 1),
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

//! Accounts, Logon rules, the delay after failed Logons, and an initiator's password change.

mod support;

use std::fs;
use std::net::IpAddr;
use std::time::Duration;

use jiff::civil::{Weekday, time as clock};
use spinfix_auth::*;
use spinfix_session::DisconnectReason::*;
use spinfix_session::Moment;
use support::*;
use tempfile::TempDir;

const DAY: Duration = Duration::from_secs(86_400);

fn settings(folder: &TempDir, password: &str) -> AccountSettings {
    AccountSettings {
        login: Some("304".into()),
        password: Some(StoredPassword::Plain(Secret::new(password))),
        expires: None,
        policy: PasswordPolicy {
            allows_change: true,
            min_classes: 2,
            max_age: Some(30 * DAY),
            ..PasswordPolicy::default()
        },
        file: folder.path().join("accounts/fund.password"),
    }
}

#[test]
fn a_hash_from_another_tool_is_checked() {
    // From the `argon2` command of the reference implementation.
    let hash = PasswordHash::parse(
        "$argon2id$v=19$m=4096,t=2,p=2$c3BpbmZpeHNhbHQ$AgZ6gWxhQLiwD423r5LfhyqLM6Vs5rYDhWh3DjJpdhI",
    )
    .unwrap();
    let account = Account::open(AccountSettings {
        password: Some(StoredPassword::Hashed(hash)),
        ..AccountSettings::default()
    })
    .unwrap();
    assert!(!account.is_plain());
    assert_eq!(
        (verdict(&account, "554=hunter2", NOW), verdict(&account, "554=hunter3", NOW)),
        (Ok(0), Err((WrongPassword, 5)))
    );
    assert!(
        PasswordHash::parse("$argon2id$v=19$m=99999999,t=1,p=1$c3BpbmZpeHNhbHQ$c3BpbmZpeHNhbHRzcGluZml4")
            .is_err()
    );
    assert_ne!(hash_password(b"same"), hash_password(b"same"));
}

#[test]
fn a_wrong_username_and_a_wrong_password_have_different_reasons() {
    let account = Account::open(settings(&TempDir::new().unwrap(), "first")).unwrap();
    let check = |fields| verdict(&account, fields, NOW);
    assert_eq!([check("553=305|554=first"), check("554=first")], [Err((WrongUsername, 5)); 2]);
    assert_eq!(
        [check("553=304|554=First"), check("553=304"), check("553=304|554=guess|925=Second-one")],
        [Err((WrongPassword, 5)); 3]
    );
}

#[test]
fn a_new_password_must_meet_the_policy_and_then_lasts_until_it_expires_or_the_operator_resets_it() {
    let folder = TempDir::new().unwrap();
    let account = Account::open(settings(&folder, "First-one")).unwrap();
    for weak in ["Short-1", "onlylowercase", "First-one", "Tab\tinside"] {
        assert_eq!(
            verdict(&account, &format!("553=304|554=First-one|925={weak}"), NOW),
            Err((NewPasswordRefused, 3)),
            "{weak}"
        );
    }
    assert_eq!(verdict(&account, "553=304|554=First-one|925=Second-one", NOW), Ok(1));
    assert!(!fs::read_to_string(&settings(&folder, "").file).unwrap().contains("-one"));

    let account = Account::open(settings(&folder, "First-one")).unwrap();
    let second = |now| verdict(&account, "553=304|554=Second-one", now);
    assert_eq!(verdict(&account, "553=304|554=First-one", NOW), Err((WrongPassword, 5)));
    assert_eq!(
        [NOW, "20240721-00:00:00", "20240727-11:17:25"].map(second),
        [Ok(0), Ok(2), Err((PasswordExpired, 8))]
    );
    assert_eq!(verdict(&account, "553=304|554=Second-one|925=Third-one", "20240801-00:00:00"), Ok(1));

    let account = Account::open(settings(&folder, "Reset-one")).unwrap();
    assert_eq!(
        ["Third-one", "Reset-one"]
            .map(|password| verdict(&account, &format!("553=304|554={password}"), NOW).is_ok()),
        [false, true]
    );
    let account = Account::open(settings(&folder, "First-one")).unwrap();
    assert_eq!(verdict(&account, "553=304|554=Third-one", NOW), Err((WrongPassword, 5)));
}

#[test]
fn a_change_that_cannot_be_stored_is_not_made() {
    let folder = TempDir::new().unwrap();
    let account = Account::open(settings(&folder, "First-one")).unwrap();
    fs::write(folder.path().join("accounts"), "in the way").unwrap();
    assert_eq!(
        verdict(&account, "553=304|554=First-one|925=Second-one", NOW),
        Err((AuthenticationFailed, 7))
    );
    assert_eq!(verdict(&account, "553=304|554=First-one", NOW), Ok(0));
}

#[test]
fn a_damaged_password_file_does_not_bring_the_old_password_back() {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("accounts")).unwrap();
    fs::write(settings(&folder, "").file, "spinfix-password 1\nreplaces $argon").unwrap();
    assert!(
        Account::open(settings(&folder, "First-one"))
            .err()
            .unwrap()
            .to_string()
            .contains("its replaces line is damaged")
    );
}

#[test]
fn logon_hours_may_cross_midnight_and_follow_their_zone() {
    let zone = jiff::tz::TimeZone::posix("EST5EDT,M3.2.0,M11.1.0").unwrap();
    let rules = LogonRules {
        hours: Some(TimeWindow::daily(clock(17, 0, 0, 0), clock(16, 0, 0, 0), &[Weekday::Thursday], &zone)),
        ..LogonRules::default()
    };
    // 27 June 2024 is a Thursday, and New York is at UTC-4 then.
    let open = [
        "20240627-20:59:59",
        "20240627-21:00:00",
        "20240628-19:59:59",
        "20240628-20:00:00",
        "20240628-21:00:00",
    ];
    assert_eq!(open.map(|now| rules.check_now(true, time(now)).is_ok()), [false, true, true, false, false]);
}

#[test]
fn an_allowed_network_also_matches_ipv4_mapped_addresses() {
    let rules = LogonRules { sources: vec!["192.0.2.0/25".parse().unwrap()], ..LogonRules::default() };
    assert_eq!(
        ["192.0.2.7", "::ffff:192.0.2.7", "192.0.2.200"]
            .map(|ip| rules.check_source_now(ip.parse().unwrap()).is_ok()),
        [true, true, false]
    );
}

#[test]
fn failed_logons_delay_only_their_own_source_and_expire() {
    let caller = |address: &str, session| LogonSource::new(address.parse::<IpAddr>().unwrap(), session);
    let [guesser, client, other_session] =
        [caller("2001:db8::1", 0), caller("2001:db8:0:1::1", 0), caller("2001:db8::1", 1)];
    let mut slowdown = LogonLimiter::default();
    let at = |millis: u64| Moment(millis * 1_000_000);
    let guesses = (0..10_000).filter(|millis| {
        let is_turn = slowdown.try_acquire(guesser, at(*millis));
        if is_turn {
            slowdown.failed(guesser, at(*millis));
        }
        assert!(
            slowdown.try_acquire(client, at(*millis)) && slowdown.try_acquire(other_session, at(*millis))
        );
        is_turn
    });
    assert_eq!(guesses.collect::<Vec<_>>(), [0, 1, 2, 127, 377, 877, 1877, 3877, 5877, 7877, 9877]);
    assert!(!slowdown.try_acquire(caller("2001:db8::2", 0), at(10_000)));
    for _ in 0..3 {
        assert!(slowdown.try_acquire(guesser, at(12_000)));
        slowdown.succeeded(guesser, at(12_000));
    }
    assert!((0..3).all(|_| slowdown.try_acquire(guesser, at(400_000))));
}

#[test]
fn an_initiator_tries_both_passwords_until_it_knows_which_is_valid() {
    let folder = TempDir::new().unwrap();
    let open = || {
        Credentials::open(CredentialsSettings {
            password: Some(Secret::new("old")),
            new_password: Some(Secret::new("new")),
            file: folder.path().join("password"),
            ..Default::default()
        })
        .unwrap()
    };
    let logons = |replies: &[LogonReply]| {
        let credentials = open();
        let logon = |reply: &LogonReply| {
            let fields = written(|out| credentials.write(out).unwrap());
            credentials.record_reply_now(*reply);
            credentials.process_reply().unwrap();
            fields
        };
        replies.iter().map(logon).collect::<Vec<_>>()
    };
    assert_eq!(logons(&[LogonReply::Refused, LogonReply::Silent]), ["554=old|925=new", "554=old"]);
    assert_eq!(
        logons(&[LogonReply::Failed, LogonReply::Failed, LogonReply::Silent, LogonReply::Silent]),
        ["554=old|925=new", "554=new", "554=old", "554=old"]
    );
    let unconfirmed = [
        LogonReply::Unchanged,
        LogonReply::Silent,
        LogonReply::Silent,
        LogonReply::Failed,
        LogonReply::Silent,
    ];
    assert_eq!(logons(&unconfirmed), ["554=old|925=new", "554=old|925=new", "554=new", "554=new", "554=new"]);
    assert_eq!(logons(&[LogonReply::Failed, LogonReply::Failed]), ["554=new", "554=new"]);
    assert!(open().is_plain());
}

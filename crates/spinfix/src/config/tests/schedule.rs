//! When the schedule keys open, close and reset a session, and when `LogonHours` accepts a Logon.

use spinfix_codec::Timestamp;

use crate::config::{Config, SessionConfig};

fn session(keys: &str) -> SessionConfig {
    let toml = format!(
        "[[session]]\nrole = 'acceptor'\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'A'\ntarget_comp_id = 'B'\n\
         socket_accept_port = 0\nuse_data_dictionary = false\ntime_zone = 'America/New_York'\n{keys}"
    );
    Config::from_toml(&toml).unwrap().sessions.remove(0)
}

/// The changes of a schedule over some days, sampled each minute. Also checks that `until` predicts each change.
fn changes(keys: &str, from: &str, days: i64) -> Vec<String> {
    let schedule = session(keys).schedule.unwrap();
    let from = from.parse::<jiff::Timestamp>().unwrap().as_second();
    let mut last = schedule.at(from);
    let mut seen = Vec::new();
    for now in (from..from + days * 86_400).step_by(60) {
        let state = schedule.at(now);
        assert!(state == last || now == last.until, "`until` did not predict the change at {now}");
        let time = jiff::Timestamp::from_second(now).unwrap().strftime("%d %H:%M");
        if state.is_open != last.is_open {
            seen.push(format!("{time} {}", if state.is_open { "open" } else { "close" }));
        }
        if state.period != last.period {
            assert_eq!(state.period, now as u64);
            seen.push(format!("{time} {}", if state.is_announced { "141" } else { "reset" }));
        }
        last = state;
    }
    seen
}

#[test]
fn a_daily_session_follows_daylight_saving_and_stays_closed_on_other_days() {
    let keys = "start_time = '09:30'\nend_time = '16:00'\nweekdays = 'Mon-Fri'";
    let expected = [
        "06 14:30 open",
        "06 14:30 reset",
        "06 21:00 close",
        "09 13:30 open",
        "09 13:30 reset",
        "09 20:00 close",
    ];
    assert_eq!(changes(keys, "2026-03-06T00:00Z", 4), expected);
}

#[test]
fn a_weekly_session_stays_open_and_resets_at_its_reset_time() {
    let keys = "start_day = 'Sun'\nstart_time = '17:00'\nend_day = 'Fri'\nend_time = '17:00'\nreset_time = '12:00'\nreset_days = 'Sat'";
    assert_eq!(changes(keys, "2026-10-27T00:00Z", 7), ["30 21:00 close", "31 16:00 141", "01 22:00 open"]);
}

#[test]
fn reset_seq_time_does_not_replace_the_reset_at_the_start() {
    let keys = "start_time = '09:00'\nend_time = '16:00'\nreset_seq_time = '12:00'";
    assert_eq!(
        changes(keys, "2026-01-05T00:00Z", 1),
        ["05 14:00 open", "05 14:00 reset", "05 17:00 141", "05 21:00 close"]
    );
}

#[test]
fn java_and_windows_zone_names_are_accepted() {
    for (zone, winter, summer) in [
        ("GMT+8", "04:00", "04:00"),
        ("GMT-05:00", "17:00", "17:00"),
        ("UTC+0530", "06:30", "06:30"),
        ("+1", "11:00", "11:00"),
        ("Z", "12:00", "12:00"),
        ("Etc/GMT+8", "20:00", "20:00"),
        ("EST", "17:00", "17:00"),
        ("US/Central", "18:00", "17:00"),
        ("CST", "18:00", "17:00"),
        ("JST", "03:00", "03:00"),
        ("Eastern Standard Time", "17:00", "16:00"),
        ("GMT Standard Time", "12:00", "11:00"),
    ] {
        let keys = format!("reset_time = '12:00:00 {zone}'");
        assert_eq!(changes(&keys, "2026-01-05T00:00Z", 1), [format!("05 {winter} 141")], "{zone}");
        assert_eq!(changes(&keys, "2026-07-05T00:00Z", 1), [format!("05 {summer} 141")], "{zone}");
    }
}

#[test]
fn logon_times_narrow_when_it_connects_and_the_start_still_resets() {
    let keys = "start_time = '01:00'\nend_time = '01:00'\nlogon_time = '09:00'\nlogout_time = '10:00'";
    assert_eq!(changes(keys, "2026-01-05T00:00Z", 1), ["05 06:00 reset", "05 14:00 open", "05 15:00 close"]);
}

#[test]
fn a_session_may_pass_midnight_and_have_a_zone_for_each_end() {
    let keys = "start_time = '22:00 Europe/London'\nend_time = '16:00'\nreset_at_start_time = false";
    let expected = ["28 20:00 close", "28 22:00 open", "29 20:00 close", "29 21:00 open"];
    assert_eq!(changes(keys, "2026-03-28T00:00Z", 2), expected);
}

#[test]
fn with_equal_times_it_never_closes_and_resets_once_a_day_also_at_a_time_that_is_skipped_or_repeated() {
    let keys = |time| format!("start_time = '{time}'\nend_time = '{time}'");
    assert_eq!(changes(&keys("02:30"), "2026-03-07T12:00Z", 2), ["08 07:30 reset", "09 06:30 reset"]);
    assert_eq!(changes(&keys("01:30"), "2026-10-31T12:00Z", 2), ["01 05:30 reset", "02 06:30 reset"]);
}

#[test]
fn hours_that_the_change_of_clocks_skips_do_not_leave_the_session_open_all_day() {
    let keys = "start_time = '02:30'\nend_time = '03:00'\nreset_at_start_time = false";
    assert_eq!(changes(keys, "2026-03-07T12:00Z", 2), ["09 06:30 open", "09 07:00 close"]);
}

/// When a session with these keys starts and stops accepting Logons, sampled each minute.
fn logon_changes(keys: &str, from: &str, days: i64) -> Vec<String> {
    let rules = session(keys).auth.rules;
    let is_open =
        |now: i64| rules.check_now(true, Timestamp::from_unix_nanos(now as u64 * 1_000_000_000)).is_ok();
    let from = from.parse::<jiff::Timestamp>().unwrap().as_second();
    let describe = |now| {
        let time = jiff::Timestamp::from_second(now).unwrap().strftime("%d %H:%M");
        format!("{time} {}", if is_open(now) { "open" } else { "close" })
    };
    (from..from + days * 86_400)
        .step_by(60)
        .filter(|now| is_open(*now) != is_open(now - 60))
        .map(describe)
        .collect()
}

#[test]
fn logon_hours_and_the_schedule_agree_on_the_days_when_the_clocks_change() {
    // New York skips 02:00 to 03:00 on 8 March 2026, and repeats 01:00 to 02:00 on 1 November.
    let [spring, autumn] = ["2026-03-08T00:00Z", "2026-11-01T00:00Z"];
    for (start, end, from, expected) in [
        ("02:30", "04:00", spring, &["08 07:30 open", "08 08:00 close"][..]),
        ("01:00", "02:30", spring, &["08 06:00 open", "08 07:30 close"]),
        ("02:30", "03:00", spring, &[]),
        ("22:00", "06:00", spring, &["08 03:00 open", "08 10:00 close"]),
        ("01:30", "04:00", autumn, &["01 05:30 open", "01 09:00 close"]),
        ("00:30", "01:30", autumn, &["01 04:30 open", "01 05:30 close"]),
        ("22:00", "06:00", autumn, &["01 02:00 open", "01 11:00 close"]),
    ] {
        let schedule = format!("start_time = '{start}'\nend_time = '{end}'\nreset_at_start_time = false");
        assert_eq!(changes(&schedule, from, 1), expected, "{schedule}");
        let hours = format!("logon_hours = '{start}-{end}'");
        assert_eq!(logon_changes(&hours, from, 1), expected, "{hours}");
    }
}

#[test]
fn logon_days_alone_are_whole_local_days() {
    assert_eq!(
        logon_changes("logon_days = 'Sat, Sun'", "2026-03-06T00:00Z", 5),
        ["07 05:00 open", "09 04:00 close"]
    );
}

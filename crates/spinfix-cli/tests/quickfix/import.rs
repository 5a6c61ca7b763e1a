//! `spinfix journal import`, on stores that the tests write.

use std::fs;
use std::process::Command;

use jiff::{Timestamp, ToSpan};
use spinfix_test_support::cli::client::TIME;
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::process::{Ended, Process};
use spinfix_test_support::cli::venue::Venue;

use crate::old_store::{Engine, OldStore, STEM, fill, sent, snapshot};

fn venue_with(store: &OldStore, keys: &str) -> Venue {
    let venue = Venue::new("FIX.4.4");
    venue.write("venue.cfg", &format!("{}{keys}\n", venue.settings()));
    store.write(&venue);
    venue
}

#[track_caller]
fn import(venue: &Venue, more: &[&str]) -> Ended {
    let before = snapshot(&venue.path().join("store"));
    let ended = venue.command(&[&["journal", "import", "venue.cfg"], more].concat());
    assert_eq!(ended.code, Some(0), "{ended:?}");
    assert_eq!(snapshot(&venue.path().join("store")), before);
    assert_eq!(venue.command(&["journal", "verify", "venue.cfg"]).code, Some(0));
    ended
}

/// The import must fail with an error that contains `words`, and create no folder.
#[track_caller]
fn assert_refused(venue: &Venue, words: &str) {
    let count = || fs::read_dir(venue.path().join("store")).unwrap().count();
    let before = count();
    let ended = venue.command(&["journal", "import", "venue.cfg"]);
    assert!(ended.code == Some(1) && ended.stderr.contains(words), "{ended:?}");
    assert_eq!(count(), before);
}

/// Logs on with the store's numbers, and returns the application messages of a full resend.
#[track_caller]
fn resend(venue: &Venue, store: &OldStore) -> Vec<Frame> {
    let (_gateway, mut client) = venue.start(&[]);
    client.next_seq_num = store.next_in as u32;
    let logon = client.log_on();
    assert!(logon.has(&format!("34={}", store.next_out)) && logon.get(141).is_none(), "{logon:?}");
    client.send("2", "7=1|16=0|");
    let mut next = 1;
    let mut resent = Vec::new();
    while next <= store.next_out {
        let frame = client.expect(&format!("34={next}|43=Y"));
        next = frame.get(36).map_or(next + 1, |number| number.parse().unwrap());
        if !frame.has("35=4|123=Y") {
            resent.push(frame);
        }
    }
    resent
}

fn ids(frames: &[Frame]) -> Vec<&str> {
    frames.iter().map(|frame| frame.get(11).unwrap_or("no order")).collect()
}

#[test]
fn each_engines_store_continues_with_its_numbers_and_resends_its_bytes() {
    use Engine::*;
    for engine in [OldQuickFix, QuickFix, OldJava, Java, DotNet, Go] {
        let store = OldStore::new(engine);
        let venue = venue_with(&store, "");
        let warning = venue.command(&["check", "venue.cfg"]).stderr;
        assert!(warning.contains("inbound 9, outbound 6"), "{engine:?}: {warning}");
        assert!(warning.contains("`spinfix journal import venue.cfg`"), "{warning}");

        let imported = import(&venue, &[]);
        assert!(imported.stdout.contains("5 messages") && imported.stderr.is_empty(), "{imported:?}");
        assert_eq!(venue.command(&["check", "venue.cfg"]).stderr, "");
        let resent = resend(&venue, &store);
        assert_eq!(ids(&resent), ["ONE", "TWO"]);
        assert_eq!(resent[1].without(&[9, 10, 43, 52, 122]), store.messages[3].without(&[9, 10, 52]));
        assert_eq!(resent[1].get(122), Some(TIME));
    }
}

#[test]
fn a_store_is_found_by_each_engines_name_for_sub_ids_and_a_qualifier() {
    let keys = "ConnectionType=initiator\nSocketConnectHost=127.0.0.1\nSocketConnectPort=1\nSenderSubID=A#1\n\
                TargetLocationID=US,IL\nSessionQualifier=drop-copy";
    for stem in ["VENUE_A#1-CLIENT_US,IL", "VENUE_A_1-CLIENT_US_IL", "VENUE-CLIENT"] {
        let store = OldStore { stem: format!("FIX.4.4-{stem}-drop-copy"), ..OldStore::new(Engine::Java) };
        assert!(import(&venue_with(&store, keys), &[]).stdout.contains(stem));
    }
    assert_refused(&venue_with(&OldStore::new(Engine::Java), keys), "has no store to import");
}

#[test]
fn a_store_that_may_be_another_sessions_is_refused() {
    let store = OldStore::new(Engine::QuickFix);
    let venue = Venue::serving(&["CLIENT\nTargetSubID=A", "CLIENT\nTargetSubID=B"], "");
    store.write(&venue);
    assert_refused(&venue, "name the one to import");

    let venue = Venue::serving(&["OTHER"], "");
    OldStore { stem: "FIX.4.4-VENUE-OTHER".into(), ..store }.write(&venue);
    assert_refused(&venue, "messages of another session");
}

#[test]
fn the_last_message_stored_under_a_number_is_resent_and_one_beyond_next_out_is_not() {
    let mut store = OldStore::new(Engine::QuickFix);
    store.messages.extend([
        fill(4, "AGAIN"),
        sent(5, "8", "43=N|122=20240101-00:00:00|11=MARKED|"),
        fill(6, "UNSENT"),
    ]);
    let venue = venue_with(&store, "");
    assert!(import(&venue, &[]).stderr.contains("left out MsgSeqNum 6"));
    let resent = resend(&venue, &store);
    assert_eq!(ids(&resent), ["ONE", "AGAIN", "MARKED"]);
    assert_eq!(resent[2].fields().filter(|(tag, _)| [43, 122].contains(tag)).count(), 2);
}

#[test]
fn files_truncated_by_a_crash_are_imported() {
    for engine in [Engine::QuickFix, Engine::Java] {
        let mut store = OldStore::new(engine);
        store.messages.push(fill(6, "TORN"));
        let venue = venue_with(&store, "");
        store.edit(&venue, "body", |body| body.truncate(body.len() - 40));
        store.edit(&venue, "header", |header| header.truncate(header.len() - 6));
        assert_eq!(import(&venue, &[]).stderr, "");
        assert_eq!(ids(&resend(&venue, &store)), ["ONE", "TWO"]);

        // The engine started again, and continued writing after the torn message.
        store.next_out = 7;
        let venue = venue_with(&store, "");
        store.edit(&venue, "body", |body| {
            drop(body.splice(body.len() - 40.., fill(6, "WHOLE").bytes().to_vec()))
        });
        import(&venue, &[]);
        assert_eq!(ids(&resend(&venue, &store)), ["ONE", "TWO", "WHOLE"]);

        let venue = venue_with(&store, "");
        store.edit(&venue, "body", |body| body.truncate(body.len() - 40));
        assert!(import(&venue, &[]).stderr.contains("has lost MsgSeqNum 6"));
    }
}

#[test]
fn a_damaged_message_is_skipped_only_on_request_and_an_earlier_one_does_not_replace_it() {
    let mut store = OldStore::new(Engine::Java);
    store.messages.insert(0, fill(2, "OLD"));
    let venue = venue_with(&store, "");
    store.edit(&venue, "body", |body| {
        let at = body.windows(6).position(|text| text == b"11=ONE").unwrap();
        body[at + 3] ^= 1;
    });
    assert_refused(&venue, "lacks MsgSeqNum 2;");
    assert!(import(&venue, &["--skip-damaged"]).stderr.contains("has lost MsgSeqNum 2"));
    assert_eq!(ids(&resend(&venue, &store)), ["TWO"]);
}

#[test]
fn a_bad_file_is_named() {
    let cases: [(_, _, &[u8]); 8] = [
        (Engine::QuickFix, "seqnums", b""),
        (Engine::QuickFix, "seqnums", b"0000000006 : "),
        (Engine::QuickFix, "seqnums", b"0000000000 : 0000000009"),
        (Engine::QuickFix, "seqnums", b"18446744073709551615 : 9"),
        (Engine::QuickFix, "seqnums", &[0; 23]),
        (Engine::QuickFix, "session", b"yesterday"),
        (Engine::QuickFix, "body", b""),
        (Engine::Java, "senderseqnums", b"\0\x0412"),
    ];
    for (engine, extension, bytes) in cases {
        let store = OldStore::new(engine);
        let venue = venue_with(&store, "");
        fs::write(store.file(&venue, extension), bytes).unwrap();
        assert_refused(&venue, &format!("{STEM}.{extension} is damaged"));
        assert_eq!(venue.command(&["check", "venue.cfg"]).code, Some(0));
    }
}

#[test]
fn numbers_alone_are_imported_and_an_outdated_seqnums_file_is_ignored() {
    let store = OldStore { messages: Vec::new(), ..OldStore::new(Engine::Java) };
    let venue = venue_with(&store, "");
    fs::write(store.file(&venue, "seqnums"), b"\0\x032:2").unwrap();
    for extension in ["body", "header", "session"] {
        fs::remove_file(store.file(&venue, extension)).unwrap();
    }
    import(&venue, &[]);
    assert_eq!(resend(&venue, &store), []);
}

#[test]
fn secrets_reach_no_journal_and_their_messages_are_gap_filled() {
    let mut store = OldStore::new(Engine::QuickFix);
    store.messages[0] =
        sent(1, "A", "58=hush-text|95=8|96=hush-raw|98=0|108=30|553=desk|554=hush|20001=hush-own|");
    store.messages[2] = sent(3, "BE", "553=desk|554=hush|923=1|924=3|925=hush-new|");
    let venue = venue_with(&store, "");
    import(&venue, &[]);
    let dump = venue.command(&["journal", "dump", "venue.cfg"]).stdout;
    assert_eq!(dump.matches("553=desk|554=****|").count(), 2, "{dump}");
    for bytes in snapshot(&venue.path().join("store").join(STEM)).values() {
        assert!(!bytes.windows(4).any(|text| text == b"hush"));
    }
    assert_eq!(ids(&resend(&venue, &store)), ["ONE", "TWO"]);
}

#[test]
fn imported_messages_obey_the_age_limit_of_a_resend() {
    let store = OldStore::new(Engine::QuickFix);
    let venue = venue_with(&store, "ResendMaxAge=60");
    import(&venue, &[]);
    assert_eq!(resend(&venue, &store), []);
}

#[test]
fn the_creation_time_decides_whether_the_schedule_resets_the_numbers() {
    let now = Timestamp::now();
    let start = (now - 2.hours()).strftime("%H:%M:%S");
    let schedule = format!("StartTime={start}\nEndTime={start}");
    let store = OldStore { created: now - 1.hour(), ..OldStore::new(Engine::Java) };
    let venue = venue_with(&store, &schedule);
    assert_eq!(import(&venue, &[]).stderr, "");
    assert_eq!(ids(&resend(&venue, &store)), ["ONE", "TWO"]);

    let venue = venue_with(&OldStore { created: now - 3.hours(), ..store }, &schedule);
    assert!(import(&venue, &[]).stderr.contains("both numbers are reset"));
    assert_eq!(resend(&venue, &OldStore { next_in: 1, next_out: 1, ..OldStore::new(Engine::Java) }), []);
}

#[test]
fn a_session_that_runs_or_has_messages_is_refused_and_then_no_session_is_imported() {
    let venue = Venue::serving(&["CLIENT", "OTHER"], "");
    OldStore::new(Engine::QuickFix).write(&venue);
    OldStore { stem: "FIX.4.4-VENUE-OTHER".into(), messages: Vec::new(), ..OldStore::new(Engine::Go) }
        .write(&venue);
    let (gateway, client) = venue.open(&[]);
    assert_refused(&venue, "a gateway is running it");
    drop(client);
    assert!(gateway.stop().stderr.contains("inbound 9, outbound 6"));

    assert_refused(&venue, "already has messages");
    let warnings = venue.command(&["check", "venue.cfg"]).stderr;
    assert!(warnings.contains("import venue.cfg 'FIX.4.4:VENUE->OTHER'` before"), "{warnings}");
    // The journal of OTHER exists and has no message. Other files in its folder are kept.
    venue.write("store/FIX.4.4-VENUE-OTHER/notes", "kept");
    assert!(import(&venue, &["OTHER"]).stdout.contains("inbound 9, outbound 6"));
    assert_eq!(fs::read(venue.path().join("store/FIX.4.4-VENUE-OTHER/notes")).unwrap(), b"kept");
    assert!(!venue.command(&["check", "venue.cfg"]).stderr.contains("OTHER"));
}

#[test]
fn a_store_that_was_used_after_its_import_gets_a_warning() {
    let store = OldStore::new(Engine::QuickFix);
    let venue = venue_with(&store, "");
    import(&venue, &[]);
    assert_refused(&venue, "already has messages");
    OldStore { next_out: 8, ..store }.write(&venue);
    assert!(venue.command(&["check", "venue.cfg"]).stderr.contains("has changed since it was imported"));
}

#[test]
fn a_template_imports_the_stores_of_its_peers() {
    let venue = Venue::serving(&["*"], "Password=hush");
    OldStore::new(Engine::Java).write(&venue);
    for stem in ["FIX.4.4-VENUE-NO-MESSAGES", "FIX.4.2-VENUE-CLIENT", "FIX.4.4-ELSEWHERE-CLIENT"] {
        OldStore { stem: stem.into(), messages: Vec::new(), ..OldStore::new(Engine::Java) }.write(&venue);
    }
    let imported = import(&venue, &[]).stdout;
    assert!(imported.lines().count() == 2 && imported.contains("VENUE->NO-MESSAGES"), "{imported}");
    let set = venue.command(&["journal", "set-seq", "venue.cfg", "CLIENT", "--next-out", "20"]);
    assert!(set.stdout.contains("inbound 9 (was 9), outbound 20 (was 6)"), "{set:?}");

    let (_gateway, mut client) = venue.start(&[]);
    client.next_seq_num = 9;
    client.send("A", "98=0|108=600|554=hush|");
    client.expect("35=A|34=20");
    client.send("2", "7=4|16=4|");
    client.expect("34=4|11=TWO");
}

#[test]
fn a_store_of_many_segments_is_imported_and_a_message_over_the_size_limit_is_not() {
    let mut messages: Vec<_> = (1..=4000).map(|number| fill(number, &number.to_string())).collect();
    messages[99] = sent(100, "8", &format!("11=100|58={}|", "x".repeat(300_000)));
    let store = OldStore { messages, next_out: 4001, ..OldStore::new(Engine::QuickFix) };
    let venue = Venue::serving(&["CLIENT"], "FileStoreSegmentSize=65536\nMessageSizeLimit=100000");
    store.write(&venue);
    assert_refused(&venue, "raise MessageSizeLimit");

    let venue = Venue::serving(&["CLIENT"], "FileStoreSegmentSize=65536\nMessageSizeLimit=400000");
    store.write(&venue);
    import(&venue, &[]);
    assert_eq!(ids(&resend(&venue, &store)), ids(&store.messages));
}

#[test]
fn a_write_that_fails_for_one_session_leaves_no_journal_of_another() {
    let venue = Venue::serving(&["OTHER", "CLIENT"], "");
    OldStore { stem: "FIX.4.4-VENUE-OTHER".into(), messages: Vec::new(), ..OldStore::new(Engine::Go) }
        .write(&venue);
    let messages = vec![fill(1, "ID"), fill(2, &"x".repeat(300_000))];
    OldStore { messages, next_out: 3, ..OldStore::new(Engine::QuickFix) }.write(&venue);
    let count = || fs::read_dir(venue.path().join("store")).unwrap().count();
    let before = count();

    // The limit is 128 or 256 KiB, depending on the shell's block size. No segment can hold the long message.
    let mut limited = Command::new("sh");
    let script = "trap '' XFSZ; ulimit -f 256; exec \"$0\" journal import venue.cfg";
    limited.current_dir(venue.path()).args(["-c", script, env!("CARGO_BIN_EXE_spinfix")]);
    let ended = Process::start(limited).finish();
    assert!(ended.stderr.contains("nothing was imported: FIX.4.4:VENUE->CLIENT"), "{ended:?}");
    assert_eq!(count(), before);
    assert_eq!(import(&venue, &[]).stdout.lines().count(), 2);
}

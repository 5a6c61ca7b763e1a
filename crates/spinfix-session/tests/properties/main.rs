//! The session's promises, under generated peers, clocks and stores.
//!
//! [`spinfix_test_support::session`] has the assertions.
//!
//! The seed is fixed; `PROPTEST_RNG_SEED` and `PROPTEST_CASES` make other runs.

mod steps;

use std::cell::RefCell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestError, TestRunner, contextualize_config};
use spinfix_test_support::session::{EventCounts, SessionHarness, Step};

/// Takes sessions of all settings through such steps, and returns what happened in all.
fn run(step: impl Strategy<Value = Step>) -> EventCounts {
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    // About a quarter of the settings differ from their defaults.
    let flags = any::<(u32, u32)>().prop_map(|(one, other)| one & other);
    let total = RefCell::new(EventCounts::new());
    let outcome = TestRunner::new(contextualize_config(config)).run(&(flags, vec(step, 0..60)), |case| {
        let mut harness = SessionHarness::new(case.0);
        case.1.iter().for_each(|step| harness.apply(step));
        harness.finish();
        for (what, count) in harness.host.counts {
            *total.borrow_mut().entry(what).or_default() += count;
        }
        Ok(())
    });
    if let Err(TestError::Fail(cause, (flags, steps))) = &outcome {
        panic!("{cause}\nwith the flags {flags:#x}, after:\n{}", steps.iter().map(line).collect::<String>());
    }
    outcome.unwrap();
    total.into_inner()
}

fn line(step: &Step) -> String {
    match step {
        Step::Message(fields) => format!("Message({})\n", fields.escape_ascii()),
        Step::Noise(bytes) => format!("Noise({})\n", bytes.escape_ascii()),
        _ => format!("{step:?}\n"),
    }
}

/// A session that refused every Logon would keep every promise.
fn assert_went_deep(counts: &EventCounts) {
    for what in
        ["logged on", "delivered", "held", "rejected", "sent", "deferred", "resent", "gap-filled", "reset"]
    {
        assert!(counts.get(what).is_some_and(|count| *count >= 10), "too little was {what}: {counts:?}");
    }
}

#[test]
fn well_formed_messages_in_any_order_and_at_any_time_break_no_promise() {
    assert_went_deep(&run(prop_oneof![2 => steps::well_formed(), 1 => steps::event()]));
}

#[test]
fn ill_formed_messages_and_a_failing_store_break_no_promise() {
    assert_went_deep(&run(prop_oneof![
        8 => steps::well_formed(),
        4 => steps::ill_formed(),
        5 => steps::event(),
        1 => steps::fault(),
    ]));
}

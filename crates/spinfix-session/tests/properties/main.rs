//! The session's invariants, with generated peers, clocks and stores.
//!
//! [`spinfix_test_support::session`] has the assertions.
//!
//! The seed is fixed; set `PROPTEST_RNG_SEED` or `PROPTEST_CASES` for a different run.

mod steps;

use std::cell::RefCell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestError, TestRunner, contextualize_config};
use spinfix_test_support::session::{EventCounts, SessionHarness, Step};

/// Runs sessions with generated settings through generated steps, and returns the total of their events.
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
        for step in &case.1 {
            harness.apply(step);
        }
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

/// A session that refused every Logon would break no invariant, so the run must also cover each kind of event.
fn assert_coverage(counts: &EventCounts) {
    for what in
        ["logged on", "delivered", "held", "rejected", "sent", "deferred", "resent", "gap-filled", "reset"]
    {
        assert!(
            counts.get(what).is_some_and(|count| *count >= 10),
            "too few events of the kind {what:?}: {counts:?}"
        );
    }
}

#[test]
fn well_formed_messages_in_any_order_and_at_any_time_break_no_invariant() {
    assert_coverage(&run(prop_oneof![2 => steps::well_formed(), 1 => steps::event()]));
}

#[test]
fn ill_formed_messages_and_a_failing_store_break_no_invariant() {
    assert_coverage(&run(prop_oneof![
        8 => steps::well_formed(),
        4 => steps::ill_formed(),
        5 => steps::event(),
        1 => steps::fault(),
    ]));
}

//! The session's promises, under generated peers, clocks and stores.
//!
//! The assertions are in [`ledger`], [`audit`] and [`rig`]: no panic and no endless work, outbound numbers rise by
//! one, all that is on the wire was stored first, deliveries are in order, no number is passed over without a
//! SequenceReset or a Reject, and a resend changes only tags 9, 10, 43, 52 and 122.
//!
//! The seed is fixed; `PROPTEST_RNG_SEED` and `PROPTEST_CASES` make other runs.

mod audit;
mod ledger;
mod rig;
mod steps;

use std::cell::RefCell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestError, TestRunner, contextualize_config};

use crate::ledger::Tally;
use crate::rig::{Rig, Step};

/// Takes sessions of all settings through such steps, and returns what happened in all.
fn run(step: impl Strategy<Value = Step>) -> Tally {
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    // About a quarter of the settings differ from their defaults.
    let switches = any::<(u32, u32)>().prop_map(|(one, other)| one & other);
    let total = RefCell::new(Tally::new());
    let outcome = TestRunner::new(contextualize_config(config)).run(&(switches, vec(step, 0..60)), |case| {
        let mut rig = Rig::new(case.0);
        case.1.iter().for_each(|step| rig.take(step));
        rig.finish();
        for (what, count) in rig.ledger.tally {
            *total.borrow_mut().entry(what).or_default() += count;
        }
        Ok(())
    });
    if let Err(TestError::Fail(cause, (switches, steps))) = &outcome {
        panic!(
            "{cause}\nwith the switches {switches:#x}, after:\n{}",
            steps.iter().map(line).collect::<String>()
        );
    }
    outcome.unwrap();
    total.into_inner()
}

fn line(step: &Step) -> String {
    match step {
        Step::Says(fields) => format!("Says({})\n", fields.escape_ascii()),
        Step::Noise(bytes) => format!("Noise({})\n", bytes.escape_ascii()),
        _ => format!("{step:?}\n"),
    }
}

/// A session that refused every Logon would keep every promise.
fn assert_went_deep(tally: &Tally) {
    for what in
        ["logged on", "delivered", "held", "rejected", "sent", "deferred", "resent", "gap-filled", "reset"]
    {
        assert!(tally.get(what).is_some_and(|count| *count >= 10), "too little was {what}: {tally:?}");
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

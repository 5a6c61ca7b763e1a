//! What must hold after a run, whichever engine had which role.

use super::proxy::{Connection, Flow};
use crate::cli::frame::Frame;

pub fn assert_each_once_and_in_order(ids: &[u32], orders: u32) {
    let misplaced = ids.iter().zip(1..).find(|(id, expected)| *id != expected);
    assert_eq!(misplaced, None, "a ClOrdID, and the one expected in its place");
    assert_eq!(ids.len(), orders as usize);
}

pub fn assert_recovered([cut, resumed]: &[Connection; 2], orders: u32) {
    assert_side_recovered("initiator", "35=D", &cut.initiator, &resumed.initiator, orders);
    assert_side_recovered("acceptor", "35=8|39=2", &cut.acceptor, &resumed.acceptor, orders);
}

fn assert_side_recovered(side: &str, trade: &str, cut: &Flow, resumed: &Flow, orders: u32) {
    let sent = || cut.passed.iter().chain(&cut.dropped).chain(&resumed.passed);
    let count = |fields| sent().filter(|frame| frame.has(fields)).count();
    assert_eq!(sent().find(|frame| frame.has("35=3") || frame.has("35=j")), None, "the {side} sent a reject");

    assert!(cut.passed[0].has("35=A|34=1"), "the {side} began with {:?}", cut.passed[0]);
    assert!(resumed.passed[0].has("35=A"), "the {side} resumed with {:?}", resumed.passed[0]);
    assert_eq!((count("35=A"), count("141=Y")), (2, 0), "the {side}'s Logons, and resets among them");

    assert!(resumed.passed.iter().any(|frame| frame.has("35=2")), "the {side} sent no ResendRequest");
    let lost: Vec<_> = cut.dropped.iter().filter(|frame| frame.has(trade)).collect();
    assert!(!lost.is_empty(), "the {side} lost nothing");
    let resent: Vec<_> = resumed.passed.iter().filter(|frame| frame.has("43=Y")).collect();
    for original in lost {
        let is_copy = |copy: &&Frame| content(copy) == content(original) && copy.get(122) == original.get(52);
        assert!(resent.iter().any(is_copy), "the {side} did not resend {original:?}");
    }

    let originals = sent().filter(|frame| frame.has(trade) && !frame.has("43=Y")).count();
    assert!(originals <= orders as usize, "the {side} sent {originals} of {trade} as new");

    let last = resumed.passed.last().unwrap();
    assert!(last.has("35=5"), "the {side} ended with {last:?}");
    assert_eq!(count("35=5"), 1, "the {side}'s Logouts");
}

/// The fields that a resend must not change.
fn content(frame: &Frame) -> String {
    frame.without(&[9, 10, 43, 52, 122])
}

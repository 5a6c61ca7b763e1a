//! Verifies that a parser really does the work that is timed.

use anyhow::{Context, Result, ensure};
use spinfix_codec::{SOH, TRAILER_LEN, tag};

use crate::parsers::{Field, Parser};

/// Checks every field, a look-up, and that a wrong checksum is noticed.
pub fn check<P: Parser>(parser: &mut P, frame: &[u8]) -> Result<()> {
    let mut expected = split(frame);
    expected.retain(|(number, _)| P::UNINDEXED.iter().all(|tag| tag.0 != *number));
    expected.sort();
    let symbol = expected.iter().find(|field| field.0 == tag::SYMBOL.0).map(|field| &field.1);

    // The timed loop reuses the parser, so state left from one message must not affect the next.
    for pass in ["first", "second"] {
        let mut decoded = parser.inspect(frame, tag::SYMBOL).context("refuses the sample")?;
        decoded.fields.sort();
        let count = decoded.fields.len();
        let wanted = expected.len();
        ensure!(count == wanted, "indexes {count} of {wanted} fields in the {pass} message");
        ensure!(decoded.fields == expected, "has wrong values in the {pass} message");
        ensure!(decoded.found.as_ref() == symbol, "cannot look up Symbol(55) in the {pass} message");
    }

    // Change the last digit of the last value, so that only the checksum is wrong.
    let mut damaged = frame.to_vec();
    damaged[frame.len() - TRAILER_LEN - 2] ^= 1;
    ensure!(parser.inspect(&damaged, tag::SYMBOL).is_err(), "accepts a wrong CheckSum(10)");
    Ok(())
}

/// The fields, found without any of the parsers. The samples have no data fields.
fn split(frame: &[u8]) -> Vec<Field> {
    let text = str::from_utf8(frame).expect("the samples are ASCII");
    let pairs = text.split(char::from(SOH)).filter_map(|field| field.split_once('='));
    pairs.map(|(tag, value)| (tag.parse().expect("a tag is a number"), value.into())).collect()
}

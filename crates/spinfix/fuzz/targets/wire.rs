//! A peer's bytes, through the framer, the decoder, validation and a session.
//!
//! The first line, in hexadecimal, picks the session's settings. Each other line is a [`Step`]: `~` and bytes that
//! are sent as they are, `!` and a letter and a number for an event, or else the fields of a message, which get a
//! correct header, BodyLength and CheckSum. `|` stands for SOH.

#![no_main]

mod validation;

use spinfix_codec::SOH;
use spinfix_test_support::codec;
use spinfix_test_support::session::{DICTIONARY, SessionHarness, Step};

/// Each step can make the session resend everything, so more steps only cost time.
const MAX_STEPS: usize = 64;

libfuzzer_sys::fuzz_target!(init: { _ = &*DICTIONARY; }, |input: &[u8]| {
    let mut lines = input.split(|byte| *byte == b'\n');
    let flags = lines.next().and_then(|line| u32::from_str_radix(str::from_utf8(line).ok()?, 16).ok());
let mut harness = SessionHarness::new(flags.unwrap_or(0));
let mut stream = Vec::new();
    for step in lines.take(MAX_STEPS).map(step) {
        match &step {
            Step::Message(fields) => stream.extend(harness.frame(fields)),
            Step::Noise(bytes) => stream.extend(bytes),
            _ => {}
        }
        harness.apply(&step);
    }
    harness.finish();

    let reads: Vec<_> = input.iter().rev().take(8).map(|byte| usize::from(*byte)).chain([1]).collect();
    // A line cannot hold a line feed or a `|`, so the input is also used whole, as a frame and as a body.
    let whole = [input.to_vec(), codec::framed(&[b"35=D\x01", input, &[SOH]].concat())];
    for frame in codec::check_stream(&stream, &reads).into_iter().chain(whole) {
        // With no spare capacity, the sanitizer sees a read past the end.
        let frame = frame.into_boxed_slice();
        codec::check_frame(&frame, DICTIONARY.data_fields());
        validation::check(&DICTIONARY, &frame);
    }
});

fn step(line: &[u8]) -> Step {
    match line {
        [b'~', bytes @ ..] => Step::Noise(bytes.iter().map(|&b| if b == b'|' { SOH } else { b }).collect()),
        [b'!', letter, digits @ ..] => {
            let number: Option<i16> = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
            let amount = number.unwrap_or(1);
            match letter {
                b'o' => Step::Orders(amount as u8 % 8),
                b'c' => Step::SetClock(amount),
                b's' => Step::Stall(amount != 0),
                b'b' => Step::Busy(amount != 0),
                b'f' => Step::Room(number.map(|records| records as u8)),
                b'h' => Step::Disconnect,
                b'l' => Step::LogOut,
                b'r' => Step::Reset,
                _ => Step::Wait(amount.unsigned_abs()),
            }
        }
        fields => Step::Message(fields.to_vec()),
    }
}

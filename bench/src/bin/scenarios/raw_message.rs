//! Frames and checks the gateway's messages without using the decoder that is being measured.

use std::fmt::Display;

use anyhow::{Context, Result, ensure};
use spinfix::tag::CHECK_SUM;
use spinfix::{Escaped, Tag};

const START: &[u8] = b"8=FIX.4.4\x019=";
const TRAILER_LEN: usize = b"10=000\x01".len();

/// One whole message.
#[derive(Clone, Copy)]
pub struct RawMessage<'a>(&'a [u8]);

impl<'a> RawMessage<'a> {
    /// `bytes` must have the length that [`len_in`](Self::len_in) returned.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// The length of the first frame in `bytes`, once all of it is there.
    pub fn len_in(bytes: &[u8]) -> Result<Option<usize>> {
        let Some((start, rest)) = bytes.split_at_checked(START.len()) else { return Ok(None) };
        ensure!(start == START, "a frame starts with {}", Escaped(start));
        let Some(digits) = memchr::memchr(1, rest) else { return Ok(None) };
        let body_len = number(&rest[..digits]).context("BodyLength(9) is not a number")?;
        let len = START.len() + digits + 1 + body_len as usize + TRAILER_LEN;
        Ok((len <= bytes.len()).then_some(len))
    }

    pub fn check_sum(self) -> Result<()> {
        let summed = &self.0[..self.0.len() - TRAILER_LEN];
        self.expect_number(CHECK_SUM, summed.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)).into())
    }

    pub fn expect(self, tag: Tag, value: &str) -> Result<()> {
        if self.find(tag) == Some(value.as_bytes()) { Ok(()) } else { Err(self.mismatch(tag, value)) }
    }

    pub fn expect_number(self, tag: Tag, value: u32) -> Result<()> {
        if self.find(tag).and_then(number) == Some(value) { Ok(()) } else { Err(self.mismatch(tag, value)) }
    }

    fn find(&self, tag: Tag) -> Option<&[u8]> {
        self.0.split(|byte| *byte == 1).find_map(|field| {
            let at = field.iter().position(|byte| *byte == b'=')?;
            (number(&field[..at])? == tag.0).then(|| &field[at + 1..])
        })
    }

    fn mismatch(self, tag: Tag, value: impl Display) -> anyhow::Error {
        anyhow::anyhow!("expected {}={value}, and received {}", tag.0, Escaped(self.0))
    }
}

fn number(digits: &[u8]) -> Option<u32> {
    digits
        .iter()
        .try_fold(0u32, |sum, digit| sum.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?))
}

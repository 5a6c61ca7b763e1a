//! Pseudo-random numbers that depend only on a seed.

use std::hash::{DefaultHasher, Hasher};

pub struct Random(DefaultHasher);

impl Random {
    pub fn new(seed: u64) -> Self {
        let mut hasher = DefaultHasher::new();
        hasher.write_u64(seed);
        Self(hasher)
    }

    pub fn below(&mut self, bound: u64) -> u64 {
        self.next() % bound
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        std::iter::repeat_with(|| self.next().to_le_bytes()).flatten().take(len).collect()
    }

    fn next(&mut self) -> u64 {
        self.0.write_u8(0);
        self.0.finish()
    }
}

//! Converting a byte offset to a line number.

/// Finds the line number of any offset in a text.
pub struct LineIndex<'a> {
    bytes: &'a [u8],
    /// The line at the start of each block. An entry for each line could take many times the size of the text.
    blocks: Vec<u32>,
}

impl<'a> LineIndex<'a> {
    const BLOCK_LEN: usize = 128;

    /// Indexes a text whose lines end in `\n`.
    pub fn new(text: &'a str) -> Self {
        let later = text.as_bytes().chunks(Self::BLOCK_LEN).scan(1, |line, block| {
            *line += count_line_ends(block);
            Some(*line)
        });
        Self { bytes: text.as_bytes(), blocks: [1].into_iter().chain(later).collect() }
    }

    /// The line, from 1, of the byte at `offset`.
    pub fn line_at(&self, offset: usize) -> u32 {
        let offset = offset.min(self.bytes.len());
        let block = offset / Self::BLOCK_LEN;
        self.blocks[block] + count_line_ends(&self.bytes[block * Self::BLOCK_LEN..offset])
    }
}

fn count_line_ends(bytes: &[u8]) -> u32 {
    bytes.iter().filter(|byte| **byte == b'\n').count() as u32
}

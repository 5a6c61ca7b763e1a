//! Data fields: those whose length is given by another field, because their value may contain SOH.

use crate::tag::Tag;
use crate::wire::SOH;

/// How many fields before a data field its length field may be. Engines that sort by tag can separate the two.
pub(crate) const LENGTH_LOOKBACK: usize = 16;

const STANDARD_LENGTH_AND_DATA: [(u32, u32); 24] = [
    (90, 91),
    (93, 89),
    (95, 96),
    (212, 213),
    (348, 349),
    (350, 351),
    (352, 353),
    (354, 355),
    (356, 357),
    (358, 359),
    (360, 361),
    (362, 363),
    (364, 365),
    (445, 446),
    (618, 619),
    (621, 622),
    (1184, 1185),
    (1277, 1278),
    (1280, 1281),
    (1282, 1283),
    (1397, 1398),
    (1401, 1402),
    (1403, 1404),
    (1468, 1469),
];

const FILTER_LEN: usize = 2048;

/// The known pairs of a length field and its data field. A data field's value may contain any byte.
#[derive(Clone, Debug)]
pub struct DataFields {
    /// `(data, length)`, sorted.
    pairs: Vec<(Tag, Tag)>,
    /// Indexed by a tag's low bits: true if the tag may be a data field or a password. One load rules out any
    /// other tag.
    filter: Box<[bool; FILTER_LEN]>,
}

impl DataFields {
    /// The pairs that the FIX standard defines.
    pub fn standard() -> Self {
        let filter = Box::new(std::array::from_fn(|tag| Tag(tag as u32).is_password()));
        let mut fields = Self { pairs: Vec::new(), filter };
        for (length, data) in STANDARD_LENGTH_AND_DATA {
            fields.insert(Tag(length), Tag(data));
        }
        fields
    }

    /// Adds a pair, or changes the length field of `data`.
    pub fn insert(&mut self, length: Tag, data: Tag) {
        match self.position(data) {
            Ok(at) => self.pairs[at].1 = length,
            Err(at) => self.pairs.insert(at, (data, length)),
        }
        self.filter[data.0 as usize % FILTER_LEN] = true;
    }

    /// Keeps only the pairs for which `keep(length, data)` is true. Some venues reuse standard tags.
    pub fn retain(&mut self, mut keep: impl FnMut(Tag, Tag) -> bool) {
        self.pairs.retain(|&(data, length)| keep(length, data));
    }

    /// Each length field with its data field.
    pub fn iter(&self) -> impl Iterator<Item = (Tag, Tag)> {
        self.pairs.iter().map(|&(data, length)| (length, data))
    }

    /// The field that gives the length of `data`.
    pub fn length_of(&self, data: Tag) -> Option<Tag> {
        self.position(data).ok().map(|at| self.pairs[at].1)
    }

    /// Finds the field that gives the length of `data`, among the `earlier` fields of its message in wire order.
    /// A length field serves only one data field, so the search stops at an earlier field with the tag `data`.
    #[inline(always)]
    pub(crate) fn length_field<'a, F>(
        &self,
        data: Tag,
        earlier: &'a [F],
        tag_of: impl Fn(&F) -> Tag,
    ) -> Option<&'a F> {
        let length = self.length_of(data)?;
        let recent = earlier.iter().rev().take(LENGTH_LOOKBACK);
        recent.take_while(|field| tag_of(field) != data).find(|field| tag_of(field) == length)
    }

    #[inline]
    pub(crate) fn may_be_data_or_password(&self, tag: u32) -> bool {
        self.filter[tag as usize % FILTER_LEN]
    }

    #[inline]
    pub(crate) fn filter(&self) -> &[bool; FILTER_LEN] {
        &self.filter
    }

    fn position(&self, data: Tag) -> Result<usize, usize> {
        self.pairs.binary_search_by_key(&data, |pair| pair.0)
    }
}

/// Where a data value of `len` bytes from `start` ends, if an SOH is there. `body` is the frame without its trailer.
#[inline(always)]
pub(crate) fn data_end(body: &[u8], start: usize, len: u64) -> Option<usize> {
    let end = start.saturating_add(usize::try_from(len).ok()?);
    (body.get(end) == Some(&SOH)).then_some(end)
}

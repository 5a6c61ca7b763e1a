//! One field of a message, with any secret masked.

use std::borrow::Cow;

use spinfix::Tag;

pub struct MaskedField<'a> {
    /// Its position among all the fields of the message.
    pub position: usize,
    /// `None` for text that is not `tag=value`.
    pub tag: Option<Tag>,
    pub value: Cow<'a, [u8]>,
    pub is_masked: bool,
    /// The entries, if it is a group's count field.
    pub entries: Option<Vec<Vec<MaskedField<'a>>>>,
}

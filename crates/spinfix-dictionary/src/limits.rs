//! The limits on a dictionary. Each is far above what FIX 5.0 SP2, the largest standard dictionary, needs.

pub(crate) const MAX_FILE_LEN: u64 = 64 << 20;
/// Elements and attributes together, which the XML parser keeps in memory.
pub(crate) const MAX_XML_PARTS: usize = 2_000_000;
/// The reader recurses once for each level.
pub(crate) const MAX_ELEMENT_DEPTH: usize = 64;
/// Per element. The XML parser compares each attribute with all earlier ones.
pub(crate) const MAX_ATTRIBUTES: usize = 64;
/// In bytes, for a name or a listed value. A name is looked up again at every use of its component.
pub(crate) const MAX_NAME_LEN: usize = 256;
/// How deep groups and components may nest together. It also bounds the recursion of validation.
pub(crate) const MAX_NESTING: usize = 32;
/// Bounds the time and memory for expanding components, which can grow exponentially with the size of the
/// file.
pub(crate) const MAX_EXPANDED_ITEMS: usize = 4_000_000;
/// The fields of one message or group, not counting those inside its groups.
pub(crate) const MAX_MEMBERS: usize = 4096;
/// Further warnings are dropped.
pub(crate) const MAX_WARNINGS: usize = 10_000;

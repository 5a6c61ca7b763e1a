//! The bounds on a dictionary. Each is far above FIX 5.0 SP2, the largest that users bring.

pub(crate) const MAX_FILE_LEN: u64 = 64 << 20;
/// Elements and attributes together, which the XML parser keeps in memory.
pub(crate) const MAX_XML_PARTS: usize = 2_000_000;
/// Reading recurses on each level.
pub(crate) const MAX_ELEMENT_DEPTH: usize = 64;
/// Of one element. The XML parser compares each with all before it.
pub(crate) const MAX_ATTRIBUTES: usize = 64;
/// Of a name or a listed value. A name is looked up wherever its component is used.
pub(crate) const MAX_NAME_LEN: usize = 256;
/// How deep groups and components may nest together. It also bounds the recursion of validation.
pub(crate) const MAX_NESTING: usize = 32;
/// Bounds the time and memory of unfolding, which can grow exponentially with the file.
pub(crate) const MAX_UNFOLDED_ITEMS: usize = 4_000_000;
/// The fields of one message or group, apart from those inside its groups.
pub(crate) const MAX_MEMBERS: usize = 4096;
/// More are left out.
pub(crate) const MAX_WARNINGS: usize = 10_000;

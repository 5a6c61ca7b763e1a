//! Reading repeating groups, with a cursor on the program's stack.

use std::mem::MaybeUninit;

use spinfix::{Entries, Group, Tag};

use crate::boundary::{c_slice, guard, required, store};
use crate::failure::Failure;
use crate::fields::spinfix_fields;
use crate::status::*;

/// The most tags that a group may list. FIX's largest groups have several hundred, with their nested ones.
const MAX_MEMBERS: usize = 4096;
/// Distinguishes an open cursor from one that is zeroed or failed to open.
const OPEN: u64 = u64::from_le_bytes(*b"sf-group");

/// Storage for a cursor over a repeating group. The program declares one, and need not initialise or free it.
#[repr(C)]
pub struct spinfix_group {
    /// Private to the library.
    pub opaque: [u64; 24],
}

#[repr(C)]
struct GroupCursor<'a> {
    mark: u64,
    entries: Entries<'a>,
    entry: Option<spinfix_fields<'a>>,
}

const _: () = assert!(
    size_of::<GroupCursor>() <= size_of::<spinfix_group>()
        && align_of::<GroupCursor>() <= align_of::<spinfix_group>()
        && !std::mem::needs_drop::<GroupCursor>()
);

/// Opens the group whose count field is `count_tag`, in a message or in an entry of another group. Stores the
/// number of entries in `*count`, which may be NULL. An absent group has no entries. The cursor is valid as
/// long as the message.
///
/// `members` starts with the first tag of each entry, and lists every other tag that an entry may contain,
/// including those of nested groups, up to 4096. Any other tag ends the group.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_get_group(
    fields: *const spinfix_fields,
    count_tag: u32,
    members: *const u32,
    member_count: usize,
    group: *mut spinfix_group,
    count: *mut u32,
) -> spinfix_status {
    // SAFETY: it is NULL or live. It is copied, because `fields` may be an entry inside the cursor that is
    // being reopened.
    let fields = unsafe { fields.as_ref() }.copied();
    guard(|| {
        required((!group.is_null()).then_some(()), "group")?;
        // SAFETY: it is not NULL, so the program has promised storage for a cursor.
        unsafe { group.cast::<u64>().write(0) };
        // SAFETY: the header asks for `member_count` tags.
        let members = unsafe { c_slice(members, member_count, "members") }?;
        let entries = entries(required(fields, "fields")?, Tag(count_tag), members)?;
        // SAFETY: the header asks for NULL or a place for the number.
        unsafe { store(count, entries.len() as u32) };
        // SAFETY: as above, and a `GroupCursor` fits in that storage.
        unsafe { group.cast::<GroupCursor>().write(GroupCursor { mark: OPEN, entries, entry: None }) };
        Ok(SPINFIX_OK)
    })
}

fn entries<'a>(fields: spinfix_fields<'a>, count: Tag, members: &[u32]) -> Result<Entries<'a>, Failure> {
    if !(1..=MAX_MEMBERS).contains(&members.len()) {
        return Err(Failure::AtTag(SPINFIX_ERROR_ARGUMENT, count, "needs from 1 to 4096 members"));
    }
    // `Tag` is not guaranteed to have the layout of a `u32`, so the list is copied.
    let mut tags = [const { MaybeUninit::uninit() }; MAX_MEMBERS];
    for (tag, member) in tags.iter_mut().zip(members) {
        tag.write(Tag(*member));
    }
    // SAFETY: the first `members.len()` tags have just been written.
    let tags = unsafe { std::slice::from_raw_parts(tags.as_ptr().cast(), members.len()) };
    Ok(fields.0.group(&Group::new(count, tags))?)
}

/// Points `*entry` at the fields of the next entry, or returns `SPINFIX_DONE`. The entry is stored in the
/// cursor, and is valid until the next call on that cursor. Text read from the entry is valid as long as the
/// message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spinfix_next_entry(
    group: *mut spinfix_group,
    entry: Option<&mut MaybeUninit<*const spinfix_fields>>,
) -> spinfix_status {
    guard(|| {
        // SAFETY: it is NULL or storage for a cursor, whose first word `spinfix_get_group` always writes.
        let mark = required(unsafe { group.cast::<u64>().as_ref() }, "group")?;
        let entry = required(entry, "entry")?;
        if *mark != OPEN {
            return Err(Failure::Plain(
                SPINFIX_ERROR_ARGUMENT,
                "spinfix_get_group has not opened this group",
            ));
        }
        // SAFETY: the mark shows that a cursor was written here, and the header forbids its use after its message.
        let cursor = unsafe { &mut *group.cast::<GroupCursor>() };
        let Some(next) = cursor.entries.next() else { return Ok(SPINFIX_DONE) };
        entry.write(std::ptr::from_ref(cursor.entry.insert(spinfix_fields(next))).cast());
        Ok(SPINFIX_OK)
    })
}

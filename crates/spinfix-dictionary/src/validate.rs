//! Checking a message in one pass over its fields.

use spinfix_codec::{Field, Fields, Message, Tag, digits, tag};

use crate::SessionRejectReason::{self, *};
use crate::format::{Format, ValueSet};
use crate::limits::MAX_MEMBERS;
use crate::scope::{Member, Rule, Scope, Section};
use crate::{Dictionary, Violation};

const FIRST_USER_DEFINED_TAG: u32 = 5000;

/// The switches of validation. The defaults are QuickFIX's, except that groups are checked in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checks {
    /// Header, body and trailer stand in that order.
    pub section_order: bool,
    /// No value is empty.
    pub values_present: bool,
    /// The message type defines every tag from 5000 on that it holds.
    pub user_defined_tags: bool,
    /// The message type defines every tag below 5000 that it holds.
    pub standard_tags: bool,
    /// The fields of a group's entry stand in the dictionary's order.
    pub group_order: bool,
    /// A field for which the dictionary lists values has one of them. Outside groups its format is checked either way.
    pub listed_values: bool,
    /// `listed_values` holds inside groups too.
    pub listed_values_in_groups: bool,
    /// An entry has all its required fields, also if its group is optional or they belong to a component.
    pub complete_entries: bool,
    /// The member that follows a group's count opens each entry, even if the dictionary puts another first.
    pub first_field_delimits: bool,
}

impl Default for Checks {
    fn default() -> Self {
        Self {
            section_order: true,
            values_present: true,
            user_defined_tags: true,
            standard_tags: true,
            group_order: false,
            listed_values: true,
            listed_values_in_groups: true,
            complete_entries: true,
            first_field_delimits: false,
        }
    }
}

impl Checks {
    fn tolerates_unknown(&self, tag: Tag) -> bool {
        tag.0 != 0
            && !if tag.0 >= FIRST_USER_DEFINED_TAG { self.user_defined_tags } else { self.standard_tags }
    }
}

/// Checks what needs no dictionary: tag numbers, empty values, and the place of standard header fields.
pub fn validate_structure(message: &Message<'_>, checks: &Checks) -> Result<(), Violation> {
    let mut in_body = false;
    for field in message.iter() {
        let tag = field.tag();
        let reason = match field.value() {
            _ if tag.0 == 0 => InvalidTagNumber,
            [] if checks.values_present => TagWithoutValue,
            _ if in_body && tag.is_header() && checks.section_order => TagOutOfOrder,
            _ => {
                // A venue's own fields may belong to its header.
                in_body |= !tag.is_header() && tag.0 < FIRST_USER_DEFINED_TAG;
                continue;
            }
        };
        return Err(Violation::at(tag, reason));
    }
    Ok(())
}

impl Dictionary {
    /// Checks a message. Of several faults it reports one of shape before a missing field, and that before
    /// the first bad value.
    #[inline]
    pub fn validate(&self, message: &Message<'_>, checks: &Checks) -> Result<(), Violation> {
        self.validate_reporting(message, checks, |_| {})
    }

    /// Like [`validate`](Self::validate). If the message passes, `on_unlisted` gets the fields whose unlisted
    /// values `checks` let through: at least the first with each tag.
    #[inline]
    pub fn validate_reporting(
        &self,
        message: &Message<'_>,
        checks: &Checks,
        mut on_unlisted: impl FnMut(Field<'_>),
    ) -> Result<(), Violation> {
        let layout = self.layout(message.msg_type()).ok_or(Violation::at(tag::MSG_TYPE, InvalidMsgType))?;
        let mut walk = Walk { dictionary: self, fields: **message, checks, values: Values::Right };
        walk.message(&layout.scope, message)?;
        match walk.values {
            Values::Right => Ok(()),
            _ => walk.conclude(message, &mut on_unlisted),
        }
    }
}

/// What a walk has found in the values so far.
enum Values<'a> {
    Right,
    /// The first one that is rejected.
    Bad(Violation),
    /// Unlisted values were tolerated under one tag. This is the first.
    Unlisted(Field<'a>),
    /// Unlisted values were tolerated under several tags. It takes a second walk to report them.
    SeveralUnlisted,
    /// The second walk.
    Reporting(&'a mut dyn FnMut(Field<'_>)),
}

/// Which members of a scope have been met.
struct Seen {
    bits: [u64; MAX_MEMBERS / 64],
    required_count: usize,
}

impl Seen {
    #[inline]
    fn new() -> Self {
        Self { bits: [0; MAX_MEMBERS / 64], required_count: 0 }
    }

    #[inline]
    fn has(&self, member: &Member) -> bool {
        self.bits[usize::from(member.position) % MAX_MEMBERS / 64] >> (member.position % 64) & 1 == 1
    }

    #[inline]
    fn add(&mut self, member: &Member) {
        self.bits[usize::from(member.position) % MAX_MEMBERS / 64] |= 1 << (member.position % 64);
        self.required_count += usize::from(member.required);
    }

    /// Whether it is new. The caller counts the required ones.
    #[inline(always)]
    fn insert(&mut self, member: &Member) -> bool {
        let word = &mut self.bits[usize::from(member.position) % MAX_MEMBERS / 64];
        let before = *word;
        *word |= 1 << (member.position % 64);
        *word != before
    }

    fn clear(&mut self, scope: &Scope) {
        self.bits[..scope.member_count.div_ceil(64)].fill(0);
        self.required_count = 0;
    }

    #[inline]
    fn check_complete(&self, scope: &Scope) -> Result<(), Violation> {
        if self.required_count == scope.required_count {
            return Ok(());
        }
        self.check_required(scope, true)
    }

    #[inline]
    fn check_entry(&self, scope: &Scope, checks: &Checks) -> Result<(), Violation> {
        if self.required_count == scope.required_count {
            return Ok(());
        }
        self.check_required(scope, checks.complete_entries)
    }

    #[cold]
    fn check_required(&self, scope: &Scope, demands_all: bool) -> Result<(), Violation> {
        let demanded = scope.required().filter(|member| demands_all || member.required_by_group);
        let missing =
            demanded.filter(|member| !self.has(member)).map(|member| (member.sections.0, member.tag));
        missing.min().map_or(Ok(()), |(_, tag)| Err(Violation::at(Tag(tag), RequiredTagMissing)))
    }
}

/// Takes the fields from `at` on for as long as they are plainly right, which most of most messages are. The
/// first that is not, or that counts a group, is left to the [`Walk`].
#[inline(never)]
fn pass_plain_fields(
    scope: &Scope,
    value_sets: &[ValueSet],
    message: &Message<'_>,
    (at, mut section): (usize, Section),
    seen: &mut Seen,
) -> (usize, Section) {
    let (bytes, mut rest) = (message.bytes(), message.spans().get(at..).unwrap_or_default());
    let mut required_count = seen.required_count;
    while let [span, later @ ..] = rest
        && let Some(member) = scope.get(span.tag())
        && !span.is_empty()
        && (member.takes_any_value || is_plainly_right(member, span.value(bytes), value_sets))
    {
        if member.sections.0 != section {
            if member.sections.1 < section {
                break;
            }
            section = section.max(member.sections.0);
        }
        if !seen.insert(member) {
            break;
        }
        (required_count, rest) = (required_count + usize::from(member.required), later);
    }
    seen.required_count = required_count;
    (message.spans().len() - rest.len(), section)
}

#[inline(always)]
fn is_plainly_right(member: &Member, value: &[u8], value_sets: &[ValueSet]) -> bool {
    match (member.rule, value) {
        (Rule::None, _) => member.format.admits(value),
        (Rule::OneOf(set), &[byte]) => {
            (matches!(member.format, Format::Char | Format::Text) || member.format.admits(&[byte]))
                && value_sets.get(set as usize).is_some_and(|set| set.has_byte(byte))
        }
        _ => false,
    }
}

/// The scopes around a group, innermost first.
struct Around<'a>(&'a Scope, Option<&'a Around<'a>>);

impl Around<'_> {
    fn defines(&self, tag: Tag) -> bool {
        self.0.get(tag).is_some() || self.1.is_some_and(|outer| outer.defines(tag))
    }
}

struct Walk<'a> {
    dictionary: &'a Dictionary,
    fields: Fields<'a>,
    checks: &'a Checks,
    values: Values<'a>,
}

impl<'a> Walk<'a> {
    #[inline]
    fn message(&mut self, scope: &Scope, message: &Message<'a>) -> Result<(), Violation> {
        let (mut seen, mut section, mut at) = (Seen::new(), Section::Header, 0);
        loop {
            (at, section) =
                pass_plain_fields(scope, &self.dictionary.value_sets, message, (at, section), &mut seen);
            let Some(field) = message.at(at) else { return seen.check_complete(scope) };
            at += 1;
            let Some(member) = scope.get(field.tag()) else {
                self.stranger(field);
                continue;
            };
            if member.sections.1 < section && self.checks.section_order {
                return Err(Violation::at(field.tag(), TagOutOfOrder));
            }
            section = section.max(member.sections.0);
            if seen.has(member) {
                return Err(Violation::at(field.tag(), TagAppearsMoreThanOnce));
            }
            seen.add(member);
            at = self.member(member, field, at, &Around(scope, None))?;
        }
    }

    /// The verdict on a message of the right shape whose values are not all right.
    #[cold]
    fn conclude(
        &self,
        message: &Message<'_>,
        on_unlisted: &mut dyn FnMut(Field<'_>),
    ) -> Result<(), Violation> {
        match self.values {
            Values::Bad(violation) => return Err(violation),
            Values::Unlisted(field) => on_unlisted(field),
            Values::SeveralUnlisted => {
                if let Some(layout) = self.dictionary.layout(message.msg_type()) {
                    let (dictionary, fields, checks) = (self.dictionary, self.fields, self.checks);
                    Walk { dictionary, fields, checks, values: Values::Reporting(on_unlisted) }
                        .message(&layout.scope, message)?;
                }
            }
            Values::Right | Values::Reporting(_) => {}
        }
        Ok(())
    }

    /// Checks a field's value, and the entries behind it if it counts a group. Returns the next position.
    #[inline(always)]
    fn member(
        &mut self,
        member: &Member,
        field: Field<'a>,
        next: usize,
        around: &Around,
    ) -> Result<usize, Violation> {
        let value = field.value();
        if value.is_empty() {
            if self.checks.values_present {
                self.note(field, TagWithoutValue);
            }
        } else if !member.format.admits(value) {
            self.malformed(member, field, around.1.is_some());
        } else {
            match member.rule {
                Rule::None => {}
                Rule::OneOf(set) if self.dictionary.value_sets[set as usize].admits(value, member.format) => {
                }
                Rule::OneOf(_) => self.unlisted(field, around.1.is_some()),
                Rule::Counts(group) => {
                    return self.group(&self.dictionary.groups[group as usize], field, next, around);
                }
            }
        }
        Ok(next)
    }

    #[inline(never)]
    fn group(
        &mut self,
        scope: &Scope,
        count: Field<'_>,
        mut at: usize,
        around: &Around,
    ) -> Result<usize, Violation> {
        let declared = digits::parse(count.value()).unwrap_or(u64::MAX);
        let delimiter = if self.checks.first_field_delimits && declared > 0 {
            self.first_member(scope, at)
        } else {
            scope.first_tag
        };
        let (mut seen, mut entries, mut last_position) = (Seen::new(), 0, 0);
        while let Some(field) = self.fields.at(at) {
            let tag = field.tag();
            let Some(member) = scope.get(tag) else {
                if around.defines(tag) {
                    break;
                }
                self.stranger(field);
                at += 1;
                continue;
            };
            let opens_entry = tag.0 == delimiter;
            let is_misplaced = !opens_entry
                && (entries == 0
                    || seen.has(member)
                    || (self.checks.group_order && member.position < last_position));
            // A tag that the group shares with a scope around it belongs there once the group is complete.
            if (opens_entry || is_misplaced) && entries == declared && around.defines(tag) {
                break;
            }
            if is_misplaced {
                return Err(Violation::at(tag, GroupFieldsOutOfOrder));
            }
            last_position = member.position;
            if opens_entry {
                // The delimiter comes first, wherever the dictionary has it.
                last_position = 0;
                if entries > 0 {
                    seen.check_entry(scope, self.checks)?;
                    seen.clear(scope);
                }
                entries += 1;
            }
            seen.add(member);
            at = self.member(member, field, at + 1, &Around(scope, Some(around)))?;
        }
        if entries != declared {
            return Err(Violation::at(count.tag(), IncorrectNumInGroup));
        }
        if entries > 0 {
            seen.check_entry(scope, self.checks)?;
        }
        Ok(at)
    }

    /// The tag of the first field from `at` on that belongs to `scope`.
    #[inline(never)]
    fn first_member(&self, scope: &Scope, at: usize) -> u32 {
        let mut fields = (at..).map_while(|at| self.fields.at(at));
        fields.find_map(|field| scope.get(field.tag())).map_or(scope.first_tag, |member| member.tag)
    }

    /// Inside a group, a code such as `AA` in a CHAR field is one more value that the dictionary does not list.
    #[cold]
    fn malformed(&mut self, member: &Member, field: Field<'a>, is_in_group: bool) {
        let demands_listed = self.checks.listed_values && self.checks.listed_values_in_groups;
        let is_code = member.format == Format::Char || matches!(member.rule, Rule::OneOf(_));
        if is_in_group && is_code && !demands_listed {
            self.unlisted(field, true);
        } else {
            self.note(field, IncorrectDataFormat);
        }
    }

    /// A field with a value that the dictionary does not list.
    #[cold]
    fn unlisted(&mut self, field: Field<'a>, is_in_group: bool) {
        if self.checks.listed_values && (self.checks.listed_values_in_groups || !is_in_group) {
            return self.note(field, ValueIsIncorrect);
        }
        match &mut self.values {
            Values::Right => self.values = Values::Unlisted(field),
            Values::Unlisted(first) if first.tag() != field.tag() => self.values = Values::SeveralUnlisted,
            Values::Reporting(report) => report(field),
            _ => {}
        }
    }

    /// A field that the layout does not have.
    #[cold]
    fn stranger(&mut self, field: Field<'_>) {
        if field.value().is_empty() && self.checks.values_present {
            self.note(field, TagWithoutValue);
        } else if !self.checks.tolerates_unknown(field.tag()) {
            let is_defined = self.dictionary.fields.contains_key(&field.tag());
            self.note(field, if is_defined { TagNotDefinedForMessageType } else { InvalidTagNumber });
        }
    }

    #[cold]
    fn note(&mut self, field: Field<'_>, reason: SessionRejectReason) {
        if !matches!(self.values, Values::Bad(_)) {
            self.values = Values::Bad(Violation::at(field.tag(), reason));
        }
    }
}

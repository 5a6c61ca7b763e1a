//! Checking a message in one pass over its fields.

use spinfix_codec::{Field, Fields, Message, Tag, digits, tag};

use super::Dictionary;
use super::scope::{Member, Rule, Scope, Section};
use crate::format::{Format, ValueSet};
use crate::limits::MAX_MEMBERS;
use crate::violation::SessionRejectReason::{self, *};
use crate::violation::Violation;

const FIRST_USER_DEFINED_TAG: u32 = 5000;

/// The validation options. The defaults are QuickFIX's, except that groups are checked in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checks {
    /// The header, body and trailer are in that order.
    pub section_order: bool,
    /// No value is empty.
    pub values_present: bool,
    /// Every tag from 5000 up is defined for the message's type.
    pub user_defined_tags: bool,
    /// Every tag below 5000 is defined for the message's type.
    pub standard_tags: bool,
    /// The fields of a group's entry are in the dictionary's order.
    pub group_order: bool,
    /// A field with listed values has one of those values. Outside groups, its format is checked even if this
    /// is off.
    pub listed_values: bool,
    /// `listed_values` applies inside groups too.
    pub listed_values_in_groups: bool,
    /// An entry has all its required fields, even if its group is optional or the fields belong to a
    /// component.
    pub complete_entries: bool,
    /// The first member after a group's count field is the delimiter, even if the dictionary lists another
    /// member first.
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

/// The checks that need no dictionary: tag numbers, empty values, and the position of standard header fields.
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
    /// Checks a message. If it has several faults, a fault of structure is reported first, then a missing
    /// field, then the first bad value.
    #[inline]
    pub fn validate(&self, message: &Message<'_>, checks: &Checks) -> Result<(), Violation> {
        self.validate_reporting(message, checks, |_| {})
    }

    /// Like [`validate`](Self::validate). If the message is valid, calls `on_unlisted` for fields with an
    /// unlisted value that `checks` tolerates: at least once for each such tag.
    #[inline]
    pub fn validate_reporting(
        &self,
        message: &Message<'_>,
        checks: &Checks,
        mut on_unlisted: impl FnMut(Field<'_>),
    ) -> Result<(), Violation> {
        let layout = self.layout(message.msg_type()).ok_or(Violation::at(tag::MSG_TYPE, InvalidMsgType))?;
        let mut validator =
            Validator { dictionary: self, fields: **message, checks, values: ValueStatus::Valid };
        validator.check_message(&layout.scope, message)?;
        match validator.values {
            ValueStatus::Valid => Ok(()),
            _ => validator.finish(message, &mut on_unlisted),
        }
    }
}

/// What the validator has found in the values so far.
enum ValueStatus<'a> {
    Valid,
    /// The first value that is rejected.
    Bad(Violation),
    /// Unlisted values were tolerated for one tag. This is the first such field.
    Unlisted(Field<'a>),
    /// Unlisted values were tolerated for several tags. A second pass reports them.
    SeveralUnlisted,
    /// The second pass.
    Reporting(&'a mut dyn FnMut(Field<'_>)),
}

/// Which members of a scope have been seen.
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

    /// Returns whether `member` is new. Unlike [`add`](Self::add), it leaves `required_count` to the caller.
    #[inline(always)]
    fn insert(&mut self, member: &Member) -> bool {
        let word = &mut self.bits[usize::from(member.position) % MAX_MEMBERS / 64];
        let before = *word;
        *word |= 1 << (member.position % 64);
        *word != before
    }

    fn clear(&mut self, scope: &Scope) {
        self.bits[..scope.member_count().div_ceil(64)].fill(0);
        self.required_count = 0;
    }

    #[inline]
    fn check_complete(&self, scope: &Scope) -> Result<(), Violation> {
        if self.required_count == scope.required_count() {
            return Ok(());
        }
        self.check_required(scope, true)
    }

    #[inline]
    fn check_entry(&self, scope: &Scope, checks: &Checks) -> Result<(), Violation> {
        if self.required_count == scope.required_count() {
            return Ok(());
        }
        self.check_required(scope, checks.complete_entries)
    }

    #[cold]
    fn check_required(&self, scope: &Scope, requires_all: bool) -> Result<(), Violation> {
        let required = scope.required().filter(|member| requires_all || member.required_by_group);
        let missing =
            required.filter(|member| !self.has(member)).map(|member| (member.sections.0, member.tag));
        missing.min().map_or(Ok(()), |(_, tag)| Err(Violation::at(Tag(tag), RequiredTagMissing)))
    }
}

/// The fast path. Accepts the fields from `at` on while a simple check shows them to be valid, as most fields
/// are. Stops at any other field, or at a group's count field, and leaves it to the [`Validator`].
#[inline(never)]
fn accept_simple_fields(
    scope: &Scope,
    value_sets: &[ValueSet],
    message: &Message<'_>,
    (at, mut section): (usize, Section),
    seen: &mut Seen,
) -> (usize, Section) {
    let bytes = message.bytes();
    let mut rest = message.spans().get(at..).unwrap_or_default();
    let mut required_count = seen.required_count;
    while let [span, later @ ..] = rest
        && let Some(member) = scope.get(span.tag())
        && !span.is_empty()
        && (member.accepts_any_value || is_simple_and_valid(member, span.value(bytes), value_sets))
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
        required_count += usize::from(member.required);
        rest = later;
    }
    seen.required_count = required_count;
    (message.spans().len() - rest.len(), section)
}

#[inline(always)]
fn is_simple_and_valid(member: &Member, value: &[u8], value_sets: &[ValueSet]) -> bool {
    match (member.rule, value) {
        (Rule::None, _) => member.format.accepts(value),
        (Rule::OneOf(set), &[byte]) => {
            (matches!(member.format, Format::Char | Format::Text) || member.format.accepts(&[byte]))
                && value_sets.get(set as usize).is_some_and(|set| set.has_byte(byte))
        }
        _ => false,
    }
}

/// The scopes that enclose a group, innermost first.
struct OuterScopes<'a> {
    innermost: &'a Scope,
    next: Option<&'a OuterScopes<'a>>,
}

impl OuterScopes<'_> {
    fn defines(&self, tag: Tag) -> bool {
        self.innermost.get(tag).is_some() || self.next.is_some_and(|next| next.defines(tag))
    }
}

struct Validator<'a> {
    dictionary: &'a Dictionary,
    fields: Fields<'a>,
    checks: &'a Checks,
    values: ValueStatus<'a>,
}

impl<'a> Validator<'a> {
    #[inline]
    fn check_message(&mut self, scope: &Scope, message: &Message<'a>) -> Result<(), Violation> {
        let mut seen = Seen::new();
        let mut section = Section::Header;
        let mut at = 0;
        loop {
            (at, section) =
                accept_simple_fields(scope, &self.dictionary.value_sets, message, (at, section), &mut seen);
            let Some(field) = message.at(at) else { return seen.check_complete(scope) };
            at += 1;
            let Some(member) = scope.get(field.tag()) else {
                self.on_undefined_tag(field);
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
            at = self.check_member(member, field, at, &OuterScopes { innermost: scope, next: None })?;
        }
    }

    /// The result for a message whose structure is valid, but which has bad or unlisted values.
    #[cold]
    fn finish(&self, message: &Message<'_>, on_unlisted: &mut dyn FnMut(Field<'_>)) -> Result<(), Violation> {
        match self.values {
            ValueStatus::Bad(violation) => return Err(violation),
            ValueStatus::Unlisted(field) => on_unlisted(field),
            ValueStatus::SeveralUnlisted => {
                if let Some(layout) = self.dictionary.layout(message.msg_type()) {
                    let Self { dictionary, fields, checks, .. } = *self;
                    Validator { dictionary, fields, checks, values: ValueStatus::Reporting(on_unlisted) }
                        .check_message(&layout.scope, message)?;
                }
            }
            ValueStatus::Valid | ValueStatus::Reporting(_) => {}
        }
        Ok(())
    }

    /// Checks a field's value and, if it is a group's count field, the entries after it. Returns the next
    /// position.
    #[inline(always)]
    fn check_member(
        &mut self,
        member: &Member,
        field: Field<'a>,
        next: usize,
        outer: &OuterScopes,
    ) -> Result<usize, Violation> {
        let value = field.value();
        if value.is_empty() {
            if self.checks.values_present {
                self.record_violation(field, TagWithoutValue);
            }
        } else if !member.format.accepts(value) {
            self.on_malformed(member, field, outer.next.is_some());
        } else {
            match member.rule {
                Rule::None => {}
                Rule::OneOf(set)
                    if self.dictionary.value_sets[set as usize].accepts(value, member.format) => {}
                Rule::OneOf(_) => self.on_unlisted(field, outer.next.is_some()),
                Rule::Counts(group) => {
                    return self.check_group(&self.dictionary.groups[group as usize], field, next, outer);
                }
            }
        }
        Ok(next)
    }

    #[inline(never)]
    fn check_group(
        &mut self,
        scope: &Scope,
        count: Field<'_>,
        mut at: usize,
        outer: &OuterScopes,
    ) -> Result<usize, Violation> {
        let declared = digits::parse(count.value()).unwrap_or(u64::MAX);
        let delimiter = if self.checks.first_field_delimits && declared > 0 {
            self.first_member(scope, at)
        } else {
            scope.first_tag()
        };
        let mut seen = Seen::new();
        let mut entries = 0;
        let mut last_position = 0;
        while let Some(field) = self.fields.at(at) {
            let tag = field.tag();
            let Some(member) = scope.get(tag) else {
                if outer.defines(tag) {
                    break;
                }
                self.on_undefined_tag(field);
                at += 1;
                continue;
            };
            let opens_entry = tag.0 == delimiter;
            let is_misplaced = !opens_entry
                && (entries == 0
                    || seen.has(member)
                    || (self.checks.group_order && member.position < last_position));
            // Once the group is complete, a tag that it shares with an outer scope belongs to that scope.
            if (opens_entry || is_misplaced) && entries == declared && outer.defines(tag) {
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
            at = self.check_member(
                member,
                field,
                at + 1,
                &OuterScopes { innermost: scope, next: Some(outer) },
            )?;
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
        fields.find_map(|field| scope.get(field.tag())).map_or(scope.first_tag(), |member| member.tag)
    }

    /// Handles a value with the wrong format. Inside a group, a code such as `AA` in a CHAR field counts as
    /// an unlisted value.
    #[cold]
    fn on_malformed(&mut self, member: &Member, field: Field<'a>, is_in_group: bool) {
        let requires_listed = self.checks.listed_values && self.checks.listed_values_in_groups;
        let is_code = member.format == Format::Char || matches!(member.rule, Rule::OneOf(_));
        if is_in_group && is_code && !requires_listed {
            self.on_unlisted(field, true);
        } else {
            self.record_violation(field, IncorrectDataFormat);
        }
    }

    /// Handles a value that the dictionary does not list.
    #[cold]
    fn on_unlisted(&mut self, field: Field<'a>, is_in_group: bool) {
        if self.checks.listed_values && (self.checks.listed_values_in_groups || !is_in_group) {
            return self.record_violation(field, ValueIsIncorrect);
        }
        match &mut self.values {
            ValueStatus::Valid => self.values = ValueStatus::Unlisted(field),
            ValueStatus::Unlisted(first) if first.tag() != field.tag() => {
                self.values = ValueStatus::SeveralUnlisted
            }
            ValueStatus::Reporting(report) => report(field),
            _ => {}
        }
    }

    /// Handles a field that is not defined for this message.
    #[cold]
    fn on_undefined_tag(&mut self, field: Field<'_>) {
        if field.value().is_empty() && self.checks.values_present {
            self.record_violation(field, TagWithoutValue);
        } else if !self.checks.tolerates_unknown(field.tag()) {
            let is_defined = self.dictionary.fields.contains_key(&field.tag());
            self.record_violation(
                field,
                if is_defined { TagNotDefinedForMessageType } else { InvalidTagNumber },
            );
        }
    }

    #[cold]
    fn record_violation(&mut self, field: Field<'_>, reason: SessionRejectReason) {
        if !matches!(self.values, ValueStatus::Bad(_)) {
            self.values = ValueStatus::Bad(Violation::at(field.tag(), reason));
        }
    }
}

//! Compiling a [`Spec`] to tables: names are resolved and components are expanded.

use std::collections::{BTreeMap, HashMap};

use spinfix_codec::{DataFields, Tag};

use super::scope::{Member, Rule, Scope, Section};
use super::{Dictionary, MessageLayout};
use crate::format::{Format, ValueSet};
use crate::limits::{MAX_EXPANDED_ITEMS, MAX_MEMBERS, MAX_NESTING};
use crate::spec::{FieldSpec, HOP_TAGS, Item, ItemKind, Problem, Spec};
use crate::text::nearest;

impl Dictionary {
    /// Compiles `spec`. FIX 5.0 and later take their header and trailer from a `transport` dictionary.
    pub fn compile(spec: &Spec, transport: Option<&Spec>) -> Result<Self, Problem> {
        let header_spec = transport.unwrap_or(spec);
        let names = NameResolver::of(spec);
        let header_names = NameResolver::of(header_spec);
        let mut compiler = Compiler::new(definitions(spec, transport));

        let mut header = Members::default();
        compiler.expand(&header_names, &header_spec.header, Nesting::top(Section::Header), &mut header)?;
        compiler.expand(&header_names, &header_spec.trailer, Nesting::top(Section::Trailer), &mut header)?;
        for tag in header_spec.implied_tags() {
            header.add(header_or_trailer_member(tag));
        }
        compiler.add_unlisted_standard_fields(&mut header);

        for message in &spec.messages {
            let mut members = header.clone();
            compiler.expand(&names, &message.items, Nesting::top(Section::Body), &mut members)?;
            let scope = compiler.scope(&members, message.items.first().map_or(1, |item| item.line))?;
            let layout = MessageLayout { msg_type: message.msg_type, name: message.name.clone(), scope };
            compiler.dictionary.messages.push(layout);
        }
        Ok(compiler.finish())
    }
}

/// The definition of each tag. The application dictionary's takes precedence, but a header field also accepts
/// every value that the transport dictionary allows.
fn definitions(spec: &Spec, transport: Option<&Spec>) -> BTreeMap<Tag, FieldSpec> {
    let by_tag = |spec: &Spec| spec.fields.iter().map(|field| (field.tag, field.clone())).collect();
    let mut fields: BTreeMap<_, _> = by_tag(spec);
    for (tag, transport_field) in transport.map(by_tag).unwrap_or_default() {
        match fields.get_mut(&tag) {
            Some(field) if tag.is_header() => {
                field.allows_other_values |= !transport_field.is_closed();
                field.also_valid.values.extend(transport_field.valid_values().map(str::to_owned));
            }
            Some(_) => {}
            None => {
                fields.insert(tag, transport_field);
            }
        }
    }
    fields
}

/// An optional member of the header or the trailer that accepts any value.
fn header_or_trailer_member(tag: Tag) -> Member {
    let section = if tag.is_trailer() { Section::Trailer } else { Section::Header };
    Member { tag: tag.0, sections: (section, section), ..Member::default() }
}

/// Resolves the names of fields and components in one dictionary file.
struct NameResolver<'a> {
    tags: HashMap<&'a str, Vec<Tag>>,
    components: &'a HashMap<String, Vec<Item>>,
}

impl<'a> NameResolver<'a> {
    fn of(spec: &'a Spec) -> Self {
        Self { tags: spec.tags_by_name(), components: &spec.components }
    }

    fn tags(&self, item: &Item) -> Result<&[Tag], Problem> {
        let tags = self.tags.get(item.name.as_str()).map(Vec::as_slice);
        tags.ok_or_else(|| undefined(item, "fields", self.tags.keys().copied()))
    }

    fn component(&self, item: &Item) -> Result<&'a [Item], Problem> {
        let items = self.components.get(&item.name).map(Vec::as_slice);
        items.ok_or_else(|| undefined(item, "components", self.components.keys().map(String::as_str)))
    }
}

fn undefined<'a>(item: &Item, section: &str, defined: impl Iterator<Item = &'a str>) -> Problem {
    let advice =
        nearest(&item.name, defined).map_or("add it there".into(), |name| format!("did you mean {name}?"));
    Problem::new(item.line, &format!("{} is not defined under <{section}>; {advice}", item.name))
}

/// Where in a message a list of items is being expanded.
#[derive(Clone, Copy)]
struct Nesting {
    section: Section,
    /// False inside an optional component, whose required fields are required only if it is used.
    required: bool,
    /// Directly inside a required group, and not in one of its components.
    in_required_group: bool,
    depth: usize,
}

impl Nesting {
    fn top(section: Section) -> Self {
        Self { section, required: true, in_required_group: false, depth: 0 }
    }
}

#[derive(Clone, Default)]
struct Members {
    list: Vec<Member>,
    positions: HashMap<u32, usize>,
}

impl Members {
    fn add(&mut self, member: Member) {
        let position = *self.positions.entry(member.tag).or_insert(self.list.len());
        let Some(known) = self.list.get_mut(position) else { return self.list.push(member) };
        known.required |= member.required;
        known.required_by_group |= member.required_by_group;
        known.sections = (known.sections.0.min(member.sections.0), known.sections.1.max(member.sections.1));
        if matches!(member.rule, Rule::Counts(_)) {
            known.rule = member.rule;
        }
    }
}

struct Compiler {
    dictionary: Dictionary,
    rules: HashMap<Tag, Rule>,
    formats: HashMap<Tag, Format>,
    /// Each group's rule and the depth of nesting inside it. The key is the address of its definition, so
    /// that every use of a component shares one table.
    compiled_groups: HashMap<*const Item, (Rule, usize)>,
    /// The components that are being expanded, to detect one that contains itself.
    open_components: Vec<*const [Item]>,
    /// The greatest depth so far inside the group that is being compiled.
    deepest: usize,
    expanded_items: usize,
}

impl Compiler {
    fn new(fields: BTreeMap<Tag, FieldSpec>) -> Self {
        let mut rules = HashMap::new();
        let mut value_sets = Vec::new();
        for field in fields.values().filter(|field| field.is_closed()) {
            rules.insert(field.tag, Rule::OneOf(value_sets.len() as u32));
            value_sets.push(ValueSet::new(field.valid_values(), field.also_valid.pattern));
        }
        let formats = fields.values().map(|field| (field.tag, format_of(field))).collect();
        let data_fields = named_data_fields(&fields);
        let dictionary = Dictionary {
            fields,
            messages: Vec::new(),
            by_character: [None; 128],
            groups: Vec::new(),
            value_sets,
            data_fields,
        };
        Self {
            dictionary,
            rules,
            formats,
            compiled_groups: HashMap::new(),
            open_components: Vec::new(),
            deepest: 0,
            expanded_items: 0,
        }
    }

    /// Adds the standard header and trailer fields that the dictionary defines but does not list in its
    /// header or trailer. They may appear anywhere, because the venue may use one in a message body.
    fn add_unlisted_standard_fields(&mut self, header: &mut Members) {
        let defined = self.dictionary.fields.keys().filter(|tag| tag.is_header() || tag.is_trailer());
        let member = |tag: &Tag| Member {
            rule: self.rules.get(tag).copied().unwrap_or_default(),
            format: self.formats.get(tag).copied().unwrap_or_default(),
            sections: (Section::Header, Section::Trailer),
            ..header_or_trailer_member(*tag)
        };
        let unlisted = defined.filter(|tag| !header.positions.contains_key(&tag.0)).map(member);
        let (hops, single): (Vec<_>, Vec<_>) = unlisted.partition(|member| HOP_TAGS.contains(&member.tag));
        for member in single {
            header.add(member);
        }
        if let [count, entry @ ..] = hops.as_slice()
            && [count.tag, entry.first().map_or(0, |first| first.tag)] == HOP_TAGS[..2]
        {
            let rule = Rule::Counts(self.dictionary.groups.len() as u32);
            self.dictionary.groups.push(Scope::new(entry));
            header.add(Member { rule, format: Format::Unsigned, ..*count });
        }
    }

    fn expand(
        &mut self,
        names: &NameResolver,
        items: &[Item],
        nesting: Nesting,
        members: &mut Members,
    ) -> Result<(), Problem> {
        for item in items {
            self.count_items(1, item.line)?;
            self.check_depth(nesting.depth, item)?;
            let required = nesting.required && item.required;
            let inside = Nesting { required, in_required_group: false, depth: nesting.depth + 1, ..nesting };
            let group = match &item.kind {
                ItemKind::Component => {
                    self.component(names, item, inside, members)?;
                    continue;
                }
                ItemKind::Group(entry) => {
                    let inside = Nesting { required: true, in_required_group: item.required, ..inside };
                    Some(self.group(names, item, entry, inside)?)
                }
                ItemKind::Field => None,
            };
            let tags = names.tags(item)?;
            self.count_items(tags.len(), item.line)?;
            let required = required && tags.len() == 1;
            for &tag in tags {
                let format = self.formats.get(&tag).copied().unwrap_or_default();
                self.pair_with_length(tag, format, members.list.last());
                members.add(Member {
                    tag: tag.0,
                    rule: group.or_else(|| self.rules.get(&tag).copied()).unwrap_or_default(),
                    format: if group.is_some() { Format::Unsigned } else { format },
                    required,
                    required_by_group: required && nesting.in_required_group,
                    sections: (nesting.section, nesting.section),
                    ..Member::default()
                });
            }
        }
        Ok(())
    }

    fn component(
        &mut self,
        names: &NameResolver,
        item: &Item,
        nesting: Nesting,
        members: &mut Members,
    ) -> Result<(), Problem> {
        let items = names.component(item)?;
        if self.open_components.contains(&std::ptr::from_ref(items)) {
            let cause = format!("this makes the component {} contain itself; remove it", item.name);
            return Err(Problem::new(item.line, &cause));
        }
        self.open_components.push(items);
        self.expand(names, items, nesting, members)?;
        self.open_components.pop();
        Ok(())
    }

    fn group(
        &mut self,
        names: &NameResolver,
        item: &Item,
        entry: &[Item],
        nesting: Nesting,
    ) -> Result<Rule, Problem> {
        if let Some(&(rule, levels)) = self.compiled_groups.get(&std::ptr::from_ref(item)) {
            self.check_depth(nesting.depth + levels, item)?;
            return Ok(rule);
        }
        let mut members = Members::default();
        let deepest_outside = std::mem::take(&mut self.deepest);
        self.check_depth(nesting.depth, item)?;
        self.expand(names, entry, nesting, &mut members)?;
        let scope = self.scope(&members, item.line)?;
        let rule = Rule::Counts(self.dictionary.groups.len() as u32);
        self.dictionary.groups.push(scope);
        self.compiled_groups.insert(item, (rule, self.deepest - nesting.depth));
        self.deepest = self.deepest.max(deepest_outside);
        Ok(rule)
    }

    fn check_depth(&mut self, depth: usize, item: &Item) -> Result<(), Problem> {
        self.deepest = self.deepest.max(depth);
        if depth > MAX_NESTING {
            let cause = format!(
                "at {}, groups and components are nested deeper than the limit of {MAX_NESTING}; flatten them",
                item.name
            );
            return Err(Problem::new(item.line, &cause));
        }
        Ok(())
    }

    fn scope(&mut self, members: &Members, line: u32) -> Result<Scope, Problem> {
        self.count_items(members.list.len(), line)?;
        if members.list.len() > MAX_MEMBERS {
            return Err(Problem {
                line,
                cause: format!(
                    "this message or group exceeds the limit of {MAX_MEMBERS} fields; remove the unused ones"
                ),
            });
        }
        Ok(Scope::new(&members.list))
    }

    fn count_items(&mut self, items: usize, line: u32) -> Result<(), Problem> {
        self.expanded_items += items;
        if self.expanded_items > MAX_EXPANDED_ITEMS {
            return Err(Problem {
                line,
                cause: format!(
                    "the messages expand to more than the limit of {MAX_EXPANDED_ITEMS} fields; remove components that repeat each other"
                ),
            });
        }
        Ok(())
    }

    /// If a data field's length field was not found by name, uses the LENGTH field listed just before it.
    fn pair_with_length(&mut self, tag: Tag, format: Format, previous: Option<&Member>) {
        let data_fields = &mut self.dictionary.data_fields;
        if let Some(previous) = previous.filter(|previous| previous.format == Format::Length)
            && format == Format::Data
            && data_fields.length_of(tag).is_none()
        {
            data_fields.insert(Tag(previous.tag), tag);
        }
    }

    fn finish(self) -> Dictionary {
        let mut dictionary = self.dictionary;
        dictionary.messages.sort_by_key(|layout| layout.msg_type);
        for (position, layout) in dictionary.messages.iter().enumerate() {
            if let [character] = *layout.msg_type.as_bytes() {
                dictionary.by_character[usize::from(character)] = u16::try_from(position).ok();
            }
        }
        dictionary
    }
}

fn format_of(field: &FieldSpec) -> Format {
    match field.also_valid.format.unwrap_or(field.format) {
        Format::Char if field.valid_values().any(|value| value.len() > 1) => Format::Text,
        format => format,
    }
}

/// The standard length and data pairs whose tags the dictionary does not reuse, and the pairs that it names
/// `X` and `XLen` or `XLength`.
fn named_data_fields(fields: &BTreeMap<Tag, FieldSpec>) -> DataFields {
    let tags: HashMap<_, _> = fields.values().map(|field| (field.name.as_str(), field.tag)).collect();
    let length_by_name = |data: &FieldSpec| {
        ["Len", "Length"]
            .iter()
            .find_map(|ending| tags.get(format!("{}{ending}", data.name).as_str()).copied())
    };
    let mut pairs = DataFields::standard();
    pairs.retain(|length, data| {
        fields
            .get(&data)
            .is_none_or(|data| data.format == Format::Data || length_by_name(data) == Some(length))
    });
    for data in fields.values().filter(|field| field.format == Format::Data) {
        if let Some(length) = length_by_name(data) {
            pairs.insert(length, data.tag);
        }
    }
    pairs
}

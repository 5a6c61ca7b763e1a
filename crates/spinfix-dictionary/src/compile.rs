//! From a [`Spec`] to tables: names are resolved and components unfolded.

use std::collections::{BTreeMap, HashMap};

use spinfix_codec::{DataFields, Tag};

use crate::dictionary::{Dictionary, MessageLayout};
use crate::format::{Format, ValueSet};
use crate::limits::{MAX_MEMBERS, MAX_NESTING, MAX_UNFOLDED_ITEMS};
use crate::scope::{Member, Rule, Scope, Section};
use crate::spec::{FieldSpec, HOP_TAGS, Item, ItemKind, Problem, Spec};
use crate::text::nearest;

impl Dictionary {
    /// Compiles `spec`. FIX 5.0 and later take their header and trailer from a `transport` dictionary.
    pub fn compile(spec: &Spec, transport: Option<&Spec>) -> Result<Self, Problem> {
        let frame_spec = transport.unwrap_or(spec);
        let (names, frame_names) = (Names::of(spec), Names::of(frame_spec));
        let mut compiler = Compiler::new(definitions(spec, transport));

        let mut header = Members::default();
        compiler.unfold(&frame_names, &frame_spec.header, Place::top(Section::Header), &mut header)?;
        compiler.unfold(&frame_names, &frame_spec.trailer, Place::top(Section::Trailer), &mut header)?;
        for tag in frame_spec.implied_tags() {
            header.add(in_frame(tag));
        }
        compiler.add_defined_frame_fields(&mut header);

        for message in &spec.messages {
            let mut members = header.clone();
            compiler.unfold(&names, &message.items, Place::top(Section::Body), &mut members)?;
            let scope = compiler.scope(&members, message.items.first().map_or(1, |item| item.line))?;
            let layout = MessageLayout { msg_type: message.msg_type, name: message.name.clone(), scope };
            compiler.dictionary.messages.push(layout);
        }
        Ok(compiler.finish())
    }
}

/// The definition of each tag. The application's counts, but it cannot narrow the values of the transport's header.
fn definitions(spec: &Spec, transport: Option<&Spec>) -> BTreeMap<Tag, FieldSpec> {
    let by_tag = |spec: &Spec| spec.fields.iter().map(|field| (field.tag, field.clone())).collect();
    let mut fields: BTreeMap<_, _> = by_tag(spec);
    for (tag, of_transport) in transport.map(by_tag).unwrap_or_default() {
        match fields.get_mut(&tag) {
            Some(field) if tag.is_header() => {
                field.allows_other_values |= !of_transport.is_closed();
                field.also_valid.values.extend(of_transport.valid_values().map(str::to_owned));
            }
            Some(_) => {}
            None => drop(fields.insert(tag, of_transport)),
        }
    }
    fields
}

/// An optional member of the header or the trailer that takes any value.
fn in_frame(tag: Tag) -> Member {
    let section = if tag.is_trailer() { Section::Trailer } else { Section::Header };
    Member { tag: tag.0, sections: (section, section), ..Member::default() }
}

/// What the names in one file's layouts mean.
struct Names<'a> {
    tags: HashMap<&'a str, Vec<Tag>>,
    components: &'a HashMap<String, Vec<Item>>,
}

impl<'a> Names<'a> {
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
    let mend =
        nearest(&item.name, defined).map_or("add it there".into(), |name| format!("did you mean {name}?"));
    Problem::new(item.line, &format!("{} is not defined under <{section}>; {mend}", item.name))
}

#[derive(Clone, Copy)]
struct Place {
    section: Section,
    /// False inside an optional component, whose required fields are required only if it is used.
    required: bool,
    /// Directly inside a required group, and not in one of its components.
    in_required_group: bool,
    depth: usize,
}

impl Place {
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
    /// Groups by the address of their definition, so that every use of a component shares one table.
    /// Each comes with the levels of nesting inside it.
    compiled_groups: HashMap<*const Item, (Rule, usize)>,
    /// The components that are being unfolded.
    open_components: Vec<*const [Item]>,
    /// The deepest place so far inside the group that is being compiled.
    deepest: usize,
    unfolded_items: usize,
}

impl Compiler {
    fn new(fields: BTreeMap<Tag, FieldSpec>) -> Self {
        let (mut rules, mut value_sets) = (HashMap::new(), Vec::new());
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
            unfolded_items: 0,
        }
    }

    /// Adds the standard header and trailer fields that the dictionary defines but does not list there.
    /// They may stand anywhere, since the venue may use one in its bodies.
    fn add_defined_frame_fields(&mut self, frame: &mut Members) {
        let defined = self.dictionary.fields.keys().filter(|tag| tag.is_header() || tag.is_trailer());
        let member = |tag: &Tag| Member {
            rule: self.rules.get(tag).copied().unwrap_or_default(),
            format: self.formats.get(tag).copied().unwrap_or_default(),
            sections: (Section::Header, Section::Trailer),
            ..in_frame(*tag)
        };
        let unlisted = defined.filter(|tag| !frame.positions.contains_key(&tag.0)).map(member);
        let (hops, single): (Vec<_>, Vec<_>) = unlisted.partition(|member| HOP_TAGS.contains(&member.tag));
        single.into_iter().for_each(|member| frame.add(member));
        if let [count, entry @ ..] = hops.as_slice()
            && [count.tag, entry.first().map_or(0, |first| first.tag)] == HOP_TAGS[..2]
        {
            let rule = Rule::Counts(self.dictionary.groups.len() as u32);
            self.dictionary.groups.push(Scope::new(entry));
            frame.add(Member { rule, format: Format::Unsigned, ..*count });
        }
    }

    fn unfold(
        &mut self,
        names: &Names,
        items: &[Item],
        place: Place,
        members: &mut Members,
    ) -> Result<(), Problem> {
        for item in items {
            self.spend(1, item.line)?;
            self.reach(place.depth, item)?;
            let required = place.required && item.required;
            let inside = Place { required, in_required_group: false, depth: place.depth + 1, ..place };
            let group = match &item.kind {
                ItemKind::Component => {
                    self.component(names, item, inside, members)?;
                    continue;
                }
                ItemKind::Group(entry) => {
                    let inside = Place { required: true, in_required_group: item.required, ..inside };
                    Some(self.group(names, item, entry, inside)?)
                }
                ItemKind::Field => None,
            };
            let tags = names.tags(item)?;
            self.spend(tags.len(), item.line)?;
            let required = required && tags.len() == 1;
            for &tag in tags {
                let format = self.formats.get(&tag).copied().unwrap_or_default();
                self.pair_with_length(tag, format, members.list.last());
                members.add(Member {
                    tag: tag.0,
                    rule: group.or_else(|| self.rules.get(&tag).copied()).unwrap_or_default(),
                    format: if group.is_some() { Format::Unsigned } else { format },
                    required,
                    required_by_group: required && place.in_required_group,
                    sections: (place.section, place.section),
                    ..Member::default()
                });
            }
        }
        Ok(())
    }

    fn component(
        &mut self,
        names: &Names,
        item: &Item,
        place: Place,
        members: &mut Members,
    ) -> Result<(), Problem> {
        let items = names.component(item)?;
        if self.open_components.contains(&std::ptr::from_ref(items)) {
            let cause = format!("this makes the component {} contain itself; remove it", item.name);
            return Err(Problem::new(item.line, &cause));
        }
        self.open_components.push(items);
        self.unfold(names, items, place, members)?;
        self.open_components.pop();
        Ok(())
    }

    fn group(&mut self, names: &Names, item: &Item, entry: &[Item], place: Place) -> Result<Rule, Problem> {
        if let Some(&(rule, levels)) = self.compiled_groups.get(&std::ptr::from_ref(item)) {
            self.reach(place.depth + levels, item)?;
            return Ok(rule);
        }
        let (mut members, deepest_outside) = (Members::default(), std::mem::take(&mut self.deepest));
        self.reach(place.depth, item)?;
        self.unfold(names, entry, place, &mut members)?;
        let scope = self.scope(&members, item.line)?;
        let rule = Rule::Counts(self.dictionary.groups.len() as u32);
        self.dictionary.groups.push(scope);
        self.compiled_groups.insert(item, (rule, self.deepest - place.depth));
        self.deepest = self.deepest.max(deepest_outside);
        Ok(rule)
    }

    fn reach(&mut self, depth: usize, item: &Item) -> Result<(), Problem> {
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
        self.spend(members.list.len(), line)?;
        if members.list.len() > MAX_MEMBERS {
            return Err(Problem {
                line,
                cause: format!(
                    "this message or group passes the limit of {MAX_MEMBERS} fields; remove those that are not used"
                ),
            });
        }
        Ok(Scope::new(&members.list))
    }

    fn spend(&mut self, items: usize, line: u32) -> Result<(), Problem> {
        self.unfolded_items += items;
        if self.unfolded_items > MAX_UNFOLDED_ITEMS {
            return Err(Problem {
                line,
                cause: format!(
                    "the messages unfold to more than the limit of {MAX_UNFOLDED_ITEMS} fields; remove components that repeat each other"
                ),
            });
        }
        Ok(())
    }

    /// A data field whose name does not reveal its length field takes the one listed before it.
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

/// The standard pairs that the dictionary does not use for something else, and those that its names reveal.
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

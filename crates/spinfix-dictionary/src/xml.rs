//! Reading QuickFIX's XML format.

use std::collections::HashMap;

use roxmltree::{Document, Error, Node};
use spinfix_codec::{MsgType, Tag};

use crate::format::Format;
use crate::limits::{MAX_FILE_LEN, MAX_NAME_LEN, MAX_WARNINGS};
use crate::markup::{normalise, root_name};
use crate::spec::{FieldSpec, Item, ItemKind, MessageSpec, Problem, Spec};
use crate::text::{LineIndex, TextError, is_blank, nearest};

const SECTIONS: [&str; 5] = ["header", "trailer", "messages", "components", "fields"];
const ELEMENTS: [&str; 5] = ["field", "component", "group", "message", "value"];

impl Spec {
    /// Reads a QuickFIX data dictionary.
    pub fn from_xml(xml: &str) -> Result<Self, Problem> {
        if xml.len() as u64 > MAX_FILE_LEN {
            return Err(Problem::new(1, &format!("the dictionary {}", TextError::TooLarge(MAX_FILE_LEN))));
        }
        if let Some(cause) = other_format(xml) {
            return Err(Problem::new(1, cause));
        }
        let (tags, warnings) = normalise(xml)?;
        let mut reader =
            XmlReader { lines: LineIndex::new(&tags), spec: Self { warnings, ..Self::default() } };
        let document = Document::parse(&tags).map_err(|error| ill_formed(&error, &tags))?;
        reader.read(document.root_element())?;
        Ok(reader.spec)
    }
}

/// The error for a file that describes FIX in another format. Such a file may exceed the limits of a
/// dictionary, so only the name of its root is read.
fn other_format(xml: &str) -> Option<&'static str> {
    Some(match root_name(xml)?.to_ascii_lowercase().as_str() {
        "repository" | "orchestra" => {
            "this is a FIX Orchestra file; convert it to a QuickFIX dictionary, for example with the tool repository-quickfix"
        }
        "fixrepository" => "this is a FIX Repository file; use a QuickFIX dictionary, whose root is <fix>",
        "messageschema" => "this is an SBE schema; use a QuickFIX dictionary, whose root is <fix>",
        "templates" => "these are FAST templates; use a QuickFIX dictionary, whose root is <fix>",
        _ => return None,
    })
}

fn ill_formed(error: &Error, tags: &str) -> Problem {
    let mut line = error.pos().row;
    let cause = match error {
        _ if tags.trim_start().get(..5).is_some_and(|start| start.eq_ignore_ascii_case("<html")) => {
            return Problem::new(1, "this is a web page; download the raw XML file");
        }
        Error::NoRootNode => {
            "the file has no XML element; use a QuickFIX dictionary, which starts with <fix>".into()
        }
        Error::UnexpectedEndOfStream | Error::UnclosedRootNode => {
            line = LineIndex::new(tags).line_at(tags.len());
            "the file ends early; add the closing tags, or download the file again".into()
        }
        Error::UnexpectedCloseTag(open, found, _) => {
            format!("</{found}> has no opening tag; end the <{open}> above it with </{open}> or />")
        }
        Error::DuplicatedAttribute(name, _) => format!("{name} is given twice; keep one"),
        Error::UnknownToken(_) => "this is after </fix>; move it inside, or remove it".into(),
        Error::MalformedEntityReference(_) => {
            "&# is not followed by a character code; write &amp; for &".into()
        }
        Error::NonXmlChar(character, _) => format!("XML cannot contain {character:?}; remove it"),
        _ => r#"this tag cannot be read; write it as <element name="value">"#.into(),
    };
    Problem::new(line, &format!("not well-formed XML: {cause}"))
}

struct XmlReader<'a> {
    lines: LineIndex<'a>,
    spec: Spec,
}

impl XmlReader<'_> {
    fn read(&mut self, root: Node) -> Result<(), Problem> {
        if !has_name(root, "fix") {
            let cause = format!(
                "the root element is <{}>; use a QuickFIX dictionary, whose root is <fix>",
                root.tag_name().name()
            );
            return Err(self.problem(root, cause));
        }
        if let (Some(major), Some(minor)) = (attribute(root, "major"), attribute(root, "minor")) {
            let usual = if (major, minor) == ("1", "1") { "FIXT" } else { "FIX" };
            let kind = attribute(root, "type").filter(|kind| !kind.is_empty()).unwrap_or(usual);
            self.spec.begin_string = Some(format!("{}.{major}.{minor}", kind.to_ascii_uppercase()));
        }
        self.check_sections(root)?;
        self.read_fields(root)?;
        self.spec.header = self.items(children_of(root, "header"))?;
        self.spec.trailer = self.items(children_of(root, "trailer"))?;
        for node in self.definitions(root, "components", &["name"]) {
            let name = self.required_attribute(node, "name")?;
            let items = self.items(elements(node))?;
            if self.spec.components.insert(name.to_owned(), items).is_some() {
                self.warn(node, format!("component {name} is defined twice; the later definition is used"));
            }
        }
        self.read_messages(root)
    }

    fn check_sections(&mut self, root: Node) -> Result<(), Problem> {
        for node in elements(root).filter(|node| !SECTIONS.iter().any(|section| has_name(*node, section))) {
            let name = node.tag_name().name();
            // A `<field>` with a name is misplaced here. It is not a misspelling of `<fields>`.
            let is_absent = |meant: &&str| !elements(root).any(|section| has_name(section, meant));
            if let Some(meant) = nearest(name, SECTIONS).filter(is_absent)
                && !(ELEMENTS.iter().any(|element| has_name(node, element)) && node.has_attribute("name"))
            {
                return Err(self.problem(node, format!("<{name}> is not a section; did you mean <{meant}>?")));
            }
            self.warn(node, format!("<{name}> is not a section, and is ignored"));
        }
        match ["fields", "messages"].into_iter().find(|section| children_of(root, section).next().is_none()) {
            Some(section) => Err(self.problem(
                root,
                format!("the <{section}> section is missing or empty; a dictionary must define all of its {section}"),
            )),
            None => Ok(()),
        }
    }

    /// The definitions in a section. An element with an unexpected name counts as one only if it has all of
    /// `attributes`.
    fn definitions<'a, 'x>(
        &mut self,
        root: Node<'a, 'x>,
        section: &'static str,
        attributes: &[&str],
    ) -> Vec<Node<'a, 'x>> {
        let element = section.trim_end_matches('s');
        let is_definition = |node: &Node| {
            if has_name(*node, element) {
                return true;
            }
            let is_complete = attributes.iter().all(|name| attribute(*node, name).is_some());
            if is_complete {
                self.warn(
                    *node,
                    format!("<{}> in <{section}> is read as <{element}>", node.tag_name().name()),
                );
            } else {
                self.skip(*node, &[element]);
            }
            is_complete
        };
        children_of(root, section).filter(is_definition).collect()
    }

    /// Warns about an element in a place where only the `expected` elements are allowed.
    fn skip(&mut self, node: Node, expected: &[&str]) {
        let name = node.tag_name().name();
        let parent = node.parent_element().map_or("", |parent| parent.tag_name().name());
        let hint = nearest(name, expected.iter().copied()).map(|meant| format!("; did you mean <{meant}>?"));
        self.warn(
            node,
            format!("<{name}> is not allowed in <{parent}>, and is ignored{}", hint.unwrap_or_default()),
        );
    }

    fn read_fields(&mut self, root: Node) -> Result<(), Problem> {
        let mut names = HashMap::new();
        let mut tags = HashMap::new();
        for node in self.definitions(root, "fields", &["name", "number", "type"]) {
            let field = self.field(node)?;
            let name = &field.name;
            let tag = field.tag.0;
            if let Some(earlier) = names.insert(tag, name.clone()) {
                self.warn(
                    node,
                    format!("tag {tag} is already defined as {earlier}; the later definition is used"),
                );
            }
            if let Some(earlier) = tags.insert(name.clone(), tag).filter(|earlier| *earlier != tag) {
                self.warn(
                    node,
                    format!("tags {earlier} and {tag} are both named {name}; either is accepted where that name is listed"),
                );
            }
            self.spec.fields.push(field);
        }
        Ok(())
    }

    fn field(&mut self, node: Node) -> Result<FieldSpec, Problem> {
        let name = self.required_attribute(node, "name")?;
        let number = self.required_attribute(node, "number")?;
        let tag = number.parse().ok().filter(|tag| *tag > 0).map(Tag);
        let tag = tag.ok_or_else(|| {
            self.problem(
                node,
                format!("the number of {name} is {number:?}, which is not a tag; give a whole number from 1"),
            )
        })?;
        let type_name = self.required_attribute(node, "type")?;
        let format = Format::of_type(type_name).unwrap_or_else(|| {
            self.warn(
                node,
                format!("{name} has the unknown type {type_name}; it is read as text, as STRING is"),
            );
            Format::Text
        });
        let mut values = Vec::new();
        for value in elements(node) {
            if !has_name(value, "value") {
                self.skip(value, &["value"]);
                continue;
            }
            let description = attribute(value, "description").unwrap_or_default();
            values.push((self.required_attribute(value, "enum")?.to_owned(), description.to_owned()));
        }
        Ok(FieldSpec {
            values,
            allows_other_values: self.flag(node, "allowOtherValues"),
            ..FieldSpec::new(tag, name, format.in_version(self.spec.begin_string()))
        })
    }

    fn read_messages(&mut self, root: Node) -> Result<(), Problem> {
        let mut positions = HashMap::new();
        for node in self.definitions(root, "messages", &["name", "msgtype"]) {
            let name = self.required_attribute(node, "name")?;
            let code = self.required_attribute(node, "msgtype")?;
            let msg_type = MsgType::from_bytes(code.as_bytes()).ok_or_else(|| {
                self.problem(
                    node,
                    format!(
                        "the msgtype of {name} is {code:?}; it must be 1 to 8 printable ASCII characters"
                    ),
                )
            })?;
            let message = MessageSpec { msg_type, name: name.to_owned(), items: self.items(elements(node))? };
            match *positions.entry(msg_type).or_insert(self.spec.messages.len()) {
                new if new == self.spec.messages.len() => self.spec.messages.push(message),
                earlier => {
                    self.spec.messages[earlier] = message;
                    self.warn(
                        node,
                        format!("message type {code} is defined twice; the later definition is used"),
                    );
                }
            }
        }
        Ok(())
    }

    fn items<'a, 'x: 'a>(&mut self, nodes: impl Iterator<Item = Node<'a, 'x>>) -> Result<Vec<Item>, Problem> {
        let mut items = Vec::new();
        for node in nodes {
            let kind = match node.tag_name().name().to_ascii_lowercase().as_str() {
                "field" => ItemKind::Field,
                "component" => ItemKind::Component,
                "group" => ItemKind::Group(self.items(elements(node))?),
                _ => {
                    self.skip(node, &["field", "group", "component"]);
                    continue;
                }
            };
            if !matches!(kind, ItemKind::Group(_)) {
                for child in elements(node) {
                    self.skip(child, &[]);
                }
            }
            let name = self.required_attribute(node, "name")?.to_owned();
            let required = self.flag(node, "required");
            let line = self.lines.line_at(node.range().start);
            items.push(Item { name, kind, required, line });
        }
        Ok(items)
    }

    fn required_attribute<'a>(&self, node: Node<'a, '_>, name: &str) -> Result<&'a str, Problem> {
        let element = node.tag_name().name();
        let cause = match attribute(node, name) {
            Some(value) if value.len() <= MAX_NAME_LEN => return Ok(value),
            Some(_) => format!("this {name} is longer than the limit of {MAX_NAME_LEN} bytes; shorten it"),
            None => match nearest(name, node.attributes().map(|found| found.name())) {
                Some(misspelt) => format!("<{element}> has {misspelt}; did you mean {name}?"),
                None => format!("<{element}> has no {name} attribute; add {name}=\"…\""),
            },
        };
        Err(self.problem(node, cause))
    }

    fn flag(&mut self, node: Node, name: &str) -> bool {
        match attribute(node, name).map(str::to_ascii_lowercase).as_deref() {
            Some("y" | "yes" | "true" | "1") => return true,
            Some("n" | "no" | "false" | "0" | "") => {}
            Some(other) => self.warn(node, format!("{name} is {other:?}, and is read as N; write Y or N")),
            None => {
                if let Some(misspelt) = nearest(name, node.attributes().map(|found| found.name())) {
                    self.warn(node, format!("{misspelt} is ignored; did you mean {name}?"));
                }
            }
        }
        false
    }

    fn warn(&mut self, node: Node, cause: String) {
        if self.spec.warnings.len() < MAX_WARNINGS {
            self.spec.warnings.push(self.problem(node, cause));
        }
    }

    fn problem(&self, node: Node, cause: String) -> Problem {
        Problem::new(self.lines.line_at(node.range().start), &cause)
    }
}

fn has_name(node: Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

fn elements<'a, 'x>(node: Node<'a, 'x>) -> impl Iterator<Item = Node<'a, 'x>> {
    node.children().filter(Node::is_element)
}

fn children_of<'a, 'x>(root: Node<'a, 'x>, section: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    elements(root).filter(move |node| has_name(*node, section)).flat_map(elements)
}

fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    let value = node.attributes().find(|found| found.name().eq_ignore_ascii_case(name))?.value();
    // Some venues list a single space as a value.
    Some(if (name, value) == ("enum", " ") { value } else { value.trim_matches(is_blank) })
}

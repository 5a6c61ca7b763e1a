//! Reading QuickFIX's XML format.

use std::collections::HashMap;

use roxmltree::{Document, Node};
use spinfix_codec::{MsgType, Tag};

use crate::format::Format;
use crate::spec::{FieldSpec, Item, ItemKind, MessageSpec, Problem, Spec};

/// The XML parser recurses on each level, so a deeper file could overflow the stack.
const MAX_ELEMENT_DEPTH: usize = 64;

impl Spec {
    /// Reads a QuickFIX data dictionary.
    pub fn from_xml(xml: &str) -> Result<Self, Problem> {
        let mut reader =
            Reader { line_ends: xml.match_indices('\n').map(|(at, _)| at).collect(), spec: Self::default() };
        if let Some(at) = too_deep_at(xml) {
            let cause = format!("elements are nested more than {MAX_ELEMENT_DEPTH} deep");
            return Err(Problem { line: reader.line_at(at), cause });
        }
        let document = Document::parse(xml).map_err(|error| {
            let ends_early =
                matches!(error, roxmltree::Error::UnexpectedEndOfStream | roxmltree::Error::UnclosedRootNode);
            let line = if ends_early { reader.line_at(xml.trim_end().len()) } else { error.pos().row };
            Problem { line, cause: format!("not well-formed XML: {error}") }
        })?;
        reader.read(document.root_element())?;
        Ok(reader.spec)
    }
}

/// Where the nesting first passes the limit.
fn too_deep_at(xml: &str) -> Option<usize> {
    let (mut depth, mut at) = (0usize, 0);
    loop {
        at += xml[at..].find('<')?;
        let rest = &xml[at..];
        let mut skipped = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")].into_iter();
        if let Some((open, close)) = skipped.find(|(open, _)| rest.starts_with(open)) {
            at += open.len() + rest[open.len()..].find(close)?;
            continue;
        }
        let mut quote = None;
        let end = rest.bytes().position(|byte| {
            quote = match (quote, byte) {
                (None, b'"' | b'\'') => Some(byte),
                _ => quote.filter(|open| *open != byte),
            };
            quote.is_none() && byte == b'>'
        })?;
        if rest.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !rest[..end].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_ELEMENT_DEPTH {
            return Some(at);
        }
        at += end;
    }
}

struct Reader {
    line_ends: Vec<usize>,
    spec: Spec,
}

impl Reader {
    fn read(&mut self, root: Node) -> Result<(), Problem> {
        if !is(root, "fix") {
            let cause = format!(
                "the root element is <{}>, and a QuickFIX dictionary's is <fix>",
                root.tag_name().name()
            );
            return Err(self.problem(root, cause));
        }
        if let (Some(major), Some(minor)) = (attribute(root, "major"), attribute(root, "minor")) {
            let kind = attribute(root, "type").unwrap_or("FIX").to_ascii_uppercase();
            self.spec.begin_string = Some(format!("{kind}.{major}.{minor}"));
        }
        for section in ["fields", "messages"] {
            if children_of(root, section).next().is_none() {
                return Err(self.problem(root, format!("the <{section}> section is missing or empty")));
            }
        }
        self.read_fields(root)?;
        self.spec.header = self.items(children_of(root, "header"))?;
        self.spec.trailer = self.items(children_of(root, "trailer"))?;
        for node in children_of(root, "components") {
            let (name, items) = (self.required(node, "name")?, self.items(elements(node))?);
            if self.spec.components.insert(name.to_owned(), items).is_some() {
                self.warn(node, format!("component {name} is defined twice; the later definition is used"));
            }
        }
        self.read_messages(root)
    }

    fn read_fields(&mut self, root: Node) -> Result<(), Problem> {
        let (mut names, mut tags) = (HashMap::new(), HashMap::new());
        for node in children_of(root, "fields") {
            let field = self.field(node)?;
            let (name, tag) = (&field.name, field.tag.0);
            if let Some(earlier) = names.insert(tag, name.clone()) {
                self.warn(
                    node,
                    format!("tag {tag} is already defined as {earlier}; the later definition is used"),
                );
            }
            if let Some(earlier) = tags.insert(name.clone(), tag).filter(|earlier| *earlier != tag) {
                self.warn(
                    node,
                    format!("{name} names both {earlier} and {tag}; either is accepted where it is listed"),
                );
            }
            self.spec.fields.push(field);
        }
        Ok(())
    }

    fn field(&mut self, node: Node) -> Result<FieldSpec, Problem> {
        let (name, number) = (self.required(node, "name")?, self.required(node, "number")?);
        let tag = number.parse().ok().filter(|tag| *tag > 0).map(Tag);
        let tag = tag.ok_or_else(|| {
            self.problem(node, format!("the number of {name} is {number:?}, which is no tag"))
        })?;
        let type_name = self.required(node, "type")?;
        let format = Format::of_type(type_name).unwrap_or_else(|| {
            self.warn(node, format!("{name} has the unknown type {type_name}; it is read as text"));
            Format::Text
        });
        let value = |value: Node| {
            let description = attribute(value, "description").unwrap_or_default();
            Ok((self.required(value, "enum")?.to_owned(), description.to_owned()))
        };
        Ok(FieldSpec {
            tag,
            name: name.to_owned(),
            format: format.in_version(self.spec.begin_string()),
            values: elements(node)
                .filter(|child| is(*child, "value"))
                .map(value)
                .collect::<Result<_, _>>()?,
            allows_other_values: says_yes(node, "allowOtherValues"),
        })
    }

    fn read_messages(&mut self, root: Node) -> Result<(), Problem> {
        let mut positions = HashMap::new();
        for node in children_of(root, "messages") {
            let (name, code) = (self.required(node, "name")?, self.required(node, "msgtype")?);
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

    fn items<'a, 'x: 'a>(&self, nodes: impl Iterator<Item = Node<'a, 'x>>) -> Result<Vec<Item>, Problem> {
        let item = |node: Node| {
            let kind = match node.tag_name().name().to_ascii_lowercase().as_str() {
                "field" => ItemKind::Field,
                "component" => ItemKind::Component,
                "group" => ItemKind::Group(self.items(elements(node))?),
                other => {
                    return Err(self.problem(
                        node,
                        format!("expected <field>, <group> or <component>, found <{other}>"),
                    ));
                }
            };
            let name = self.required(node, "name")?.to_owned();
            Ok(Item {
                name,
                kind,
                required: says_yes(node, "required"),
                line: self.line_at(node.range().start),
            })
        };
        nodes.map(item).collect()
    }

    fn required<'a>(&self, node: Node<'a, '_>, name: &str) -> Result<&'a str, Problem> {
        attribute(node, name).ok_or_else(|| {
            self.problem(node, format!("<{}> has no {name} attribute", node.tag_name().name()))
        })
    }

    fn warn(&mut self, node: Node, cause: String) {
        self.spec.warnings.push(self.problem(node, cause));
    }

    fn problem(&self, node: Node, cause: String) -> Problem {
        Problem { line: self.line_at(node.range().start), cause }
    }

    fn line_at(&self, offset: usize) -> u32 {
        self.line_ends.partition_point(|end| *end < offset) as u32 + 1
    }
}

fn is(node: Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

fn elements<'a, 'x>(node: Node<'a, 'x>) -> impl Iterator<Item = Node<'a, 'x>> {
    node.children().filter(Node::is_element)
}

fn children_of<'a, 'x>(root: Node<'a, 'x>, section: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    elements(root).filter(move |node| is(*node, section)).flat_map(elements)
}

fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|found| found.name().eq_ignore_ascii_case(name)).map(|found| found.value().trim())
}

fn says_yes(node: Node, name: &str) -> bool {
    attribute(node, name)
        .is_some_and(|value| ["y", "yes", "true"].iter().any(|yes| value.eq_ignore_ascii_case(yes)))
}

//! The markup of a dictionary, made fit for a strict XML parser and checked against the limits.
//!
//! QuickFIX's own parsers pass over much that XML forbids, so venues' files have it: `--` in a comment, a bare
//! `&`, text above the declaration. Copying from a document adds curly quotes and odd spaces.

use crate::limits::{MAX_ATTRIBUTES, MAX_ELEMENT_DEPTH, MAX_WARNINGS, MAX_XML_PARTS};
use crate::spec::Problem;
use crate::text::{LineIndex, is_blank};

/// How each thing that holds no definition starts and ends.
const SKIPPED: [(&str, &str); 4] = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">")];

/// The tags alone, each on the line that it had.
pub(crate) struct Markup {
    pub(crate) tags: String,
    pub(crate) warnings: Vec<Problem>,
    depth: usize,
    parts: usize,
}

impl Markup {
    pub(crate) fn of(xml: &str) -> Result<Self, Problem> {
        let lines = LineIndex::new(xml);
        let line_of = |rest: &str| lines.line_at(xml.len() - rest.len());
        let mut markup = Self { tags: String::new(), warnings: Vec::new(), depth: 0, parts: 0 };
        let mut rest = xml;
        while let Some(start) = rest.find('<') {
            if let Some(end) = rest[..start].find("/>").filter(|_| markup.warnings.len() < MAX_WARNINGS) {
                let cause = "this is no element, and is ignored; put < before it";
                markup.warnings.push(Problem::new(line_of(&rest[end..]), cause));
            }
            rest = markup.skip(rest, start);
            rest = markup.take(rest).map_err(|cause| Problem::new(line_of(rest), &cause))?;
        }
        Ok(markup)
    }

    fn skip<'a>(&mut self, text: &'a str, len: usize) -> &'a str {
        self.tags.extend(text[..len].matches('\n'));
        &text[len..]
    }

    /// Takes what starts with `<`, and returns what follows it.
    fn take<'a>(&mut self, text: &'a str) -> Result<&'a str, String> {
        let Some((open, close)) = SKIPPED.into_iter().find(|(open, _)| text.starts_with(open)) else {
            return self.take_tag(text);
        };
        let len =
            text[open.len()..].find(close).ok_or_else(|| format!("this {open} never ends; add {close}"))?;
        if open == "<!" && text[..open.len() + len].contains("<!ENTITY") {
            return Err("entities are not expanded; write out their text, and remove the DOCTYPE".into());
        }
        Ok(self.skip(text, open.len() + len + close.len()))
    }

    fn take_tag<'a>(&mut self, text: &'a str) -> Result<&'a str, String> {
        let opening = if text.starts_with("</") { "</" } else { "<" };
        let mut rest = without_prefix(&text[opening.len()..]);
        self.tags += opening;
        let mut attributes = 0;
        loop {
            let mut characters = rest.chars();
            let character = characters.next().filter(|character| *character != '<');
            rest = characters.as_str();
            match character.ok_or("this tag never ends; add >, or fetch the file again if it is cut short")? {
                '>' => break,
                '\n' => self.tags.push('\n'),
                // Namespaces mean nothing here, and the parser's memory for them has no useful bound.
                ':' => self.tags.push('_'),
                blank if is_blank(blank) => self.tags.push(' '),
                other => match closing_quotes(other) {
                    Some(quotes) => (rest, attributes) = (self.take_value(rest, quotes)?, attributes + 1),
                    None => self.tags.push(other),
                },
            }
        }
        match opening {
            "</" => self.depth = self.depth.saturating_sub(1),
            _ => self.count_element(attributes)?,
        }
        self.tags.push('>');
        Ok(rest)
    }

    fn take_value<'a>(&mut self, text: &'a str, quotes: &[char]) -> Result<&'a str, String> {
        let (value, rest) = text
            .split_once(quotes)
            .filter(|(value, _)| !value.contains('<'))
            .ok_or("a value has no closing quote, or holds <; add the quote, or write &lt;")?;
        self.tags.push('"');
        for (at, character) in value.char_indices() {
            match character {
                '"' => self.tags += "&quot;",
                '&' if !is_reference(&value[at + 1..]) => self.tags += "&amp;",
                _ => self.tags.push(character),
            }
        }
        self.tags += "\" ";
        Ok(rest)
    }

    fn count_element(&mut self, attributes: usize) -> Result<(), String> {
        self.depth += usize::from(!self.tags.ends_with('/'));
        self.parts += 1 + attributes;
        Err(if self.depth > MAX_ELEMENT_DEPTH {
            format!("elements are nested deeper than the limit of {MAX_ELEMENT_DEPTH}; close those above")
        } else if attributes > MAX_ATTRIBUTES {
            format!("this element has more than the limit of {MAX_ATTRIBUTES} attributes; remove some")
        } else if self.parts > MAX_XML_PARTS {
            format!(
                "the file passes the limit of {MAX_XML_PARTS} elements and attributes; remove what is not used"
            )
        } else {
            return Ok(());
        })
    }
}

/// The name of the first element, without its namespace.
pub(crate) fn root_name(xml: &str) -> Option<&str> {
    let mut rest = &xml[xml.find('<')?..];
    while let Some((open, close)) = SKIPPED.into_iter().find(|(open, _)| rest.starts_with(open)) {
        rest = rest[open.len()..].split_once(close)?.1;
        rest = &rest[rest.find('<')?..];
    }
    without_prefix(&rest[1..]).split(|letter: char| !letter.is_ascii_alphanumeric()).next()
}

/// A tag's text without the namespace of its name.
fn without_prefix(tag: &str) -> &str {
    tag.trim_start_matches(|letter: char| letter.is_ascii_alphanumeric()).strip_prefix(':').unwrap_or(tag)
}

fn closing_quotes(opening: char) -> Option<&'static [char]> {
    match opening {
        '"' => Some(&['"']),
        '\'' => Some(&['\'']),
        '“' | '”' | '„' => Some(&['”', '“', '"']),
        '‘' | '’' => Some(&['’', '‘', '\'']),
        _ => None,
    }
}

fn is_reference(behind_ampersand: &str) -> bool {
    ["#", "amp;", "lt;", "gt;", "quot;", "apos;"].iter().any(|name| behind_ampersand.starts_with(name))
}

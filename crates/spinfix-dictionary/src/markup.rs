//! Normalising a dictionary's markup for a strict XML parser, and checking it against the limits.
//!
//! QuickFIX's parsers tolerate much that XML forbids, so venues' files contain it: `--` in a comment, a bare
//! `&`, or text before the declaration. Copying from a document adds curly quotes and unusual spaces.

use crate::limits::{MAX_ATTRIBUTES, MAX_ELEMENT_DEPTH, MAX_WARNINGS, MAX_XML_PARTS};
use crate::spec::Problem;
use crate::text::{LineIndex, is_blank};

/// The start and end of each construct that contains no definitions.
const SKIPPED: [(&str, &str); 4] = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">")];

/// Returns only the XML tags, each on its original line, and any warnings.
pub(crate) fn normalise(xml: &str) -> Result<(String, Vec<Problem>), Problem> {
    let Markup { tags, warnings, .. } = Markup::of(xml)?;
    Ok((tags, warnings))
}

struct Markup {
    tags: String,
    warnings: Vec<Problem>,
    depth: usize,
    node_count: usize,
}

impl Markup {
    fn of(xml: &str) -> Result<Self, Problem> {
        let lines = LineIndex::new(xml);
        let line_of = |rest: &str| lines.line_at(xml.len() - rest.len());
        let mut markup = Self { tags: String::new(), warnings: Vec::new(), depth: 0, node_count: 0 };
        let mut rest = xml;
        while let Some(start) = rest.find('<') {
            if let Some(end) = rest[..start].find("/>").filter(|_| markup.warnings.len() < MAX_WARNINGS) {
                let cause = "this is not an element, and is ignored; put < before it";
                markup.warnings.push(Problem::new(line_of(&rest[end..]), cause));
            }
            rest = markup.skip(rest, start);
            rest = markup.read_construct(rest).map_err(|cause| Problem::new(line_of(rest), &cause))?;
        }
        Ok(markup)
    }

    fn skip<'a>(&mut self, text: &'a str, len: usize) -> &'a str {
        self.tags.extend(text[..len].matches('\n'));
        &text[len..]
    }

    /// Reads the tag, comment or declaration at the start of `text`, and returns the rest.
    fn read_construct<'a>(&mut self, text: &'a str) -> Result<&'a str, String> {
        let Some((open, close)) = SKIPPED.into_iter().find(|(open, _)| text.starts_with(open)) else {
            return self.read_tag(text);
        };
        let len = text[open.len()..]
            .find(close)
            .ok_or_else(|| format!("this {open} is not closed; add {close}"))?;
        if open == "<!" && text[..open.len() + len].contains("<!ENTITY") {
            return Err("entities are not expanded; write out their text, and remove the DOCTYPE".into());
        }
        Ok(self.skip(text, open.len() + len + close.len()))
    }

    fn read_tag<'a>(&mut self, text: &'a str) -> Result<&'a str, String> {
        let opening = if text.starts_with("</") { "</" } else { "<" };
        let mut rest = without_prefix(&text[opening.len()..]);
        self.tags += opening;
        let mut attributes = 0;
        loop {
            let mut characters = rest.chars();
            let character = characters.next().filter(|character| *character != '<');
            rest = characters.as_str();
            match character
                .ok_or("this tag is not closed; add >, or download the file again if it is cut short")?
            {
                '>' => break,
                '\n' => self.tags.push('\n'),
                // Namespaces have no meaning here, and the parser would use unbounded memory for them.
                ':' => self.tags.push('_'),
                blank if is_blank(blank) => self.tags.push(' '),
                other => match closing_quotes(other) {
                    Some(quotes) => {
                        rest = self.read_value(rest, quotes)?;
                        attributes += 1;
                    }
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

    fn read_value<'a>(&mut self, text: &'a str, quotes: &[char]) -> Result<&'a str, String> {
        let (value, rest) = text
            .split_once(quotes)
            .filter(|(value, _)| !value.contains('<'))
            .ok_or("a value has no closing quote, or contains <; add the quote, or write &lt;")?;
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
        self.node_count += 1 + attributes;
        Err(if self.depth > MAX_ELEMENT_DEPTH {
            format!(
                "elements are nested deeper than the limit of {MAX_ELEMENT_DEPTH}; check for missing closing tags"
            )
        } else if attributes > MAX_ATTRIBUTES {
            format!("this element has more than the limit of {MAX_ATTRIBUTES} attributes; remove some")
        } else if self.node_count > MAX_XML_PARTS {
            format!(
                "the file exceeds the limit of {MAX_XML_PARTS} elements and attributes; remove what is not used"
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

fn is_reference(after_ampersand: &str) -> bool {
    ["#", "amp;", "lt;", "gt;", "quot;", "apos;"].iter().any(|name| after_ampersand.starts_with(name))
}

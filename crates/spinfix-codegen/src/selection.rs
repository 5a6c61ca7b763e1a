//! Finding the messages that a build script lists.

use std::collections::BTreeSet;
use std::panic::Location;

use spinfix_codec::MsgType;
use spinfix_dictionary::{MessageSpec, Spec};

use crate::error::Error;
use crate::source::Source;

/// How many messages an error lists if none is close to the requested name.
const MAX_LISTED: usize = 8;

#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    /// Each name or type, with the call that listed it.
    listed: Vec<(String, &'static Location<'static>)>,
    includes_all: bool,
}

impl Selection {
    pub(crate) fn add(&mut self, name_or_type: &str, call: &'static Location<'static>) {
        self.listed.push((name_or_type.to_owned(), call));
    }

    pub(crate) fn add_all(&mut self) {
        self.includes_all = true;
    }

    pub(crate) fn resolve(
        &self,
        spec: &Spec,
        source: &Source,
        call: &Location<'_>,
    ) -> Result<BTreeSet<MsgType>, Error> {
        let types_of = |is_wanted: &dyn Fn(&MessageSpec) -> bool| -> BTreeSet<_> {
            spec.messages
                .iter()
                .filter(|message| is_wanted(message))
                .map(|message| message.msg_type)
                .collect()
        };
        let mut wanted = types_of(&|_| self.includes_all);
        for (key, call) in &self.listed {
            let found =
                types_of(&|message| message.name == *key || message.msg_type.as_bytes() == key.as_bytes());
            if found.is_empty() {
                let advice = suggest(key, &spec.messages);
                return Err(Error::in_script(
                    call,
                    format_args!("{source} has no message {key:?}; {advice}"),
                ));
            }
            wanted.extend(found);
        }
        if wanted.is_empty() {
            return Err(Error::in_script(call, "no message is listed; call `messages` or `all_messages`"));
        }
        Ok(wanted)
    }
}

fn suggest(key: &str, messages: &[MessageSpec]) -> String {
    let folded = |text: &str| text.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
    let code = key.trim().trim_start_matches("35=");
    let key = folded(key);
    let distance = |message: &MessageSpec| {
        let name = folded(&message.name);
        let edits = strsim::damerau_levenshtein(&name, &key);
        // A type is so short that only a wrong letter case counts as a misspelling.
        if message.msg_type.as_bytes().eq_ignore_ascii_case(code.as_bytes()) {
            Some(usize::from(message.msg_type.as_bytes() != code.as_bytes()))
        } else {
            (edits <= key.len() / 3 || (key.len() > 3 && name.contains(&key))).then_some(edits)
        }
    };
    let shown = |message: &MessageSpec| format!("{:?} (35={})", message.name, message.msg_type);
    let close = messages.iter().filter_map(|message| Some((distance(message)?, message)));
    if let Some((_, nearest)) = close.min_by_key(|(distance, _)| *distance) {
        return format!("did you mean {}?", shown(nearest));
    }
    let known: Vec<_> = messages.iter().take(MAX_LISTED).map(shown).collect();
    format!(
        "give the name or the type of one of its {} messages, such as {}",
        messages.len(),
        known.join(", ")
    )
}

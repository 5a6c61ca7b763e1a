//! The declaration of a key.

use super::value::{Value, ValueResult};
use crate::config::syntax::{ConfigEntry, is_same_name};

/// The declaration of one key. Both syntaxes, `spinfix check` and the reference page use it.
pub(crate) struct Key<T> {
    /// The usual name and then its aliases, separated by spaces. `<n>` at the end of a name stands for an optional
    /// number, and `.<…>` for a suffix.
    pub(crate) names: &'static str,
    #[cfg(test)]
    pub(crate) default: &'static str,
    #[cfg(test)]
    pub(crate) description: &'static str,
    pub(super) apply: fn(&mut T, &mut Value<'_>) -> ValueResult<()>,
}

/// Declares keys as `"Names", "default", "description" => |target, value| assignment;`.
macro_rules! keys {
    ($($names:literal, $default:literal, $description:literal => |$target:pat_param, $value:ident| $apply:expr;)*) => {
        &[$($crate::config::keys::key::Key {
            names: $names,
            #[cfg(test)]
            default: $default,
            #[cfg(test)]
            description: $description,
            apply: |$target, $value| {
                $apply;
                Ok(())
            },
        }),*]
    };
}
pub(crate) use keys;

impl<T> Key<T> {
    /// The usual name, without a suffix.
    pub(crate) fn name(&self) -> &'static str {
        self.names.split([' ', '<', '.']).next().unwrap_or_default()
    }

    /// A suffix as it follows the name: a number directly, and anything else after a dot.
    pub(super) fn written_suffix(&self, suffix: &str) -> String {
        if suffix.is_empty() || self.names.contains("<n>") { suffix.to_owned() } else { format!(".{suffix}") }
    }

    pub(crate) fn matches(&self, entry: &ConfigEntry) -> bool {
        self.suffix_of(&entry.key).is_some()
    }

    /// If `written` names this key, returns its suffix, which may be empty.
    pub(super) fn suffix_of<'a>(&self, written: &'a str) -> Option<&'a str> {
        self.names.split(' ').find_map(|name| {
            let (stem, (written_stem, suffix)) = match name.split_once('<') {
                None => (name, (written, "")),
                Some((stem, "n>")) => {
                    (stem, written.split_at(written.trim_end_matches(|c: char| c.is_ascii_digit()).len()))
                }
                Some((stem, _)) => {
                    (stem.trim_end_matches('.'), written.split_once('.').unwrap_or((written, "")))
                }
            };
            is_same_name(stem, written_stem).then_some(suffix)
        })
    }
}

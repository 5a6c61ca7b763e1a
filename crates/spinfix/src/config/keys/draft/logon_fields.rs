//! The fields that `LogonField`, `LogonTag` and `HeaderField` add.

use spinfix_auth::Secret;
use spinfix_codec::{DataFields, Tag, Writer, tag};
use spinfix_session::{LogonFields, Role, Settings};

use crate::config::diagnostic::Diagnostics;
use crate::config::keys::value::{HIDDEN, Value, ValueResult};
use crate::config::model::ShownSettings;

struct LogonField {
    tag: Tag,
    value: Secret,
    line: u32,
}

#[derive(Default)]
pub(crate) struct LogonFieldsDraft(Vec<LogonField>);

impl LogonFieldsDraft {
    /// Reads `LogonField.<tag>`.
    pub(crate) fn read_field(&mut self, value: &mut Value<'_>) -> ValueResult<()> {
        let tag = configurable_tag(tag_number(value.suffix())?)?;
        let text = if tag.is_password() { value.secret()? } else { Secret::new(value.logon_field()?) };
        self.add(tag, text, value);
        Ok(())
    }

    /// Reads `LogonTag<n>`, whose value is `tag=value`.
    pub(crate) fn read_tag(&mut self, value: &mut Value<'_>) -> ValueResult<()> {
        if let Some((tag, password)) = value.tagged_password()? {
            self.add(tag, password, value);
            return Ok(());
        }
        let field = value.logon_field()?;
        let (number, text) = field.split_once('=').ok_or("must be tag=value")?;
        // For a field that the session writes itself, QuickFIX/J also ignores the configured value.
        match tag_number(number)? {
            tag if text.is_empty() => value.ignore(&format!("it gives {tag} no value")),
            tag::RESET_SEQ_NUM_FLAG => value.ignore("the session writes that flag; set ResetOnLogon"),
            tag if tag.0 != 0 && configurable_tag(tag).is_err() => {
                value.ignore(&format!("the session writes {tag}"))
            }
            tag => self.add(configurable_tag(tag)?, Secret::new(text.to_owned()), value),
        }
        Ok(())
    }

    fn add(&mut self, tag: Tag, text: Secret, value: &mut Value<'_>) {
        // These fields authenticate the sender.
        if tag.is_credential() || tag == tag::SECURE_DATA {
            value.hide();
        }
        self.0.push(LogonField { tag, value: text, line: value.line() });
    }

    pub(crate) fn has(&self, tag: Tag) -> bool {
        self.0.iter().any(|field| field.tag == tag)
    }

    /// Removes a password that an acceptor would send to its peer, and any field that another key already sets.
    pub(crate) fn drop_unsendable(
        &mut self,
        settings: &Settings,
        credentials: &[Tag],
        diagnostics: &mut Diagnostics,
    ) {
        self.0.retain(|&LogonField { tag, line, .. }| {
            let is_acceptor = settings.role == Role::Acceptor;
            let cause = if is_acceptor && tag.is_password() {
                "an acceptor neither sends nor checks it; set Password to require one"
            } else if settings.identity.routing().any(|(ours, ..)| ours == tag)
                || (!is_acceptor && credentials.contains(&tag))
            {
                "another key of the session sets that field"
            } else {
                return true;
            };
            diagnostics.warn(line, format!("the Logon's field {tag} is ignored: {cause}"));
            false
        });
    }

    /// Encodes the fields. Each data field follows its length field.
    pub(crate) fn write(&self, settings: &Settings) -> Result<LogonFields, String> {
        let mut buffer = vec![0; 64 * 1024];
        let data_fields = DataFields::standard();
        let mut writer = Writer::new(&mut buffer);
        let names_encoding = self.has(tag::MESSAGE_ENCODING)
            || settings.header_fields.iter().any(|(tag, _)| *tag == tag::MESSAGE_ENCODING);
        if self.has(tag::ENCODED_TEXT) && !names_encoding {
            writer.set(tag::MESSAGE_ENCODING, "UTF-8");
        }
        let is_length = |tag: Tag| data_fields.iter().any(|(length, data)| length == tag && self.has(data));
        let mut fields: Vec<_> = self.0.iter().filter(|field| !is_length(field.tag)).collect();
        // Header fields come first, because the session moves only the leading ones into the header.
        fields.sort_by_key(|LogonField { tag, .. }| match (tag.is_header(), data_fields.length_of(*tag)) {
            (true, None) => 0,
            (true, Some(_)) => 1,
            (false, _) => 2 + u8::from(tag.is_trailer()),
        });
        for LogonField { tag, value, .. } in fields {
            match data_fields.length_of(*tag) {
                Some(length) => writer.set_data(length, *tag, value.expose()),
                None => writer.set(*tag, value.expose()),
            };
        }
        let body =
            writer.finish().map_err(|error| format!("this session's Logon cannot be written: {error}"))?;
        Ok(LogonFields(body.bytes.to_vec()))
    }
}

/// Reads `HeaderField.<tag>`.
pub(crate) fn header_field(value: &mut Value<'_>) -> ValueResult<(Tag, String)> {
    match configurable_tag(tag_number(value.suffix())?)? {
        tag if tag.is_password() => Err(format!("would send {tag} in every message; use Password")),
        tag => Ok((tag, value.field()?)),
    }
}

fn tag_number(text: &str) -> ValueResult<Tag> {
    Ok(Tag(text.trim().parse().map_err(|_| "needs a tag number, as in LogonField.25035")?))
}

/// Fails for a tag that the session writes itself.
fn configurable_tag(tag: Tag) -> ValueResult<Tag> {
    match tag.0 {
        0 | 8..=10 | 34 | 35 | 43 | 49 | 52 | 56 | 98 | 108 | 122 | 141 | 369 | 789 | 1137 => {
            Err(format!("names {tag}, which the session writes; remove it"))
        }
        _ => Ok(tag),
    }
}

/// Hides the values that `LogonField.<tag>` and `LogonTag<n>` set for secret tags.
pub(crate) fn mask_secret_logon_fields(shown: &mut ShownSettings, secret_tags: &[Tag]) {
    for (key, value) in shown {
        let number = match key.split_once('.') {
            Some((_, number)) => Some(number),
            None => value.split_once('=').map(|(number, _)| number),
        };
        let tag = number.and_then(|number| tag_number(number).ok());
        if key.to_ascii_lowercase().starts_with("logon") && tag.is_some_and(|tag| secret_tags.contains(&tag))
        {
            *value = HIDDEN.into();
        }
    }
}

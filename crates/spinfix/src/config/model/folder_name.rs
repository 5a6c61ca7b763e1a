//! The names of journal folders and password files.

use spinfix_dictionary::FixVersion;
use spinfix_session::Identity;

/// Encodes text so that it is safe in a file name.
pub(crate) fn percent_encoded(text: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._".contains(&byte);
    text.bytes()
        .map(|byte| if plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") })
        .collect()
}

/// The name of a session's journal folder. It is unique for each identity, and no ID can add a path separator.
pub(crate) fn journal_folder_name(identity: &Identity, qualifier: Option<&str>) -> String {
    let party = |comp: &str, sub: &Option<String>, location: &Option<String>| {
        let parts = [comp, sub.as_deref().unwrap_or_default(), location.as_deref().unwrap_or_default()];
        parts.map(percent_encoded).join("+").trim_end_matches('+').to_owned()
    };
    let sender = party(&identity.sender_comp_id, &identity.sender_sub_id, &identity.sender_location_id);
    let target = party(&identity.target_comp_id, &identity.target_sub_id, &identity.target_location_id);
    [identity.version.to_string(), sender, target]
        .into_iter()
        .chain(qualifier.map(percent_encoded))
        .collect::<Vec<_>>()
        .join("-")
}

/// The inverse of [`journal_folder_name`]. Returns the identity and the qualifier.
pub(crate) fn parse_folder_name(name: &str) -> Option<(Identity, Option<String>)> {
    let mut parts = name.split('-');
    let version = FixVersion::from_begin_string(parts.next()?.as_bytes())?;
    let mut party = || {
        let mut ids = parts.next()?.split('+').map(|id| percent_decoded(id).filter(|id| !id.is_empty()));
        Some((ids.next()??, ids.next().flatten(), ids.next().flatten()))
    };
    let mut identity = Identity::new(version, "", "");
    (identity.sender_comp_id, identity.sender_sub_id, identity.sender_location_id) = party()?;
    (identity.target_comp_id, identity.target_sub_id, identity.target_location_id) = party()?;
    Some((identity, parts.next().and_then(percent_decoded)))
}

fn percent_decoded(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (hex, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}

//! The names of a session's and an account's files.

use spinfix_session::Identity;

/// Text that is safe as part of a file's name.
pub(super) fn percent_encoded(text: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._".contains(&byte);
    text.bytes()
        .map(|byte| if plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") })
        .collect()
}

/// One name for each identity, in which no part can pass for a path or for another part.
pub(super) fn folder_name(identity: &Identity, qualifier: Option<&str>) -> String {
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

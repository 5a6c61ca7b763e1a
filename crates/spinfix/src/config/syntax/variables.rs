//! Environment variables in values, written as `${NAME}`.

/// Whether `text` is nothing but `${NAME}`.
pub(crate) fn is_variable(text: &str) -> bool {
    text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}')).is_some_and(is_variable_name)
}

fn is_variable_name(name: &str) -> bool {
    !name.is_empty()
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '_' | '.'))
}

/// QuickFIX/J reads `${NAME}` from Java's system properties. These are the ones that Java always sets.
fn java_property(name: &str) -> Option<String> {
    match name {
        "user.home" => std::env::var("HOME").ok(),
        "user.name" => std::env::var("USER").ok(),
        "user.dir" => std::env::current_dir().ok()?.into_os_string().into_string().ok(),
        "java.io.tmpdir" => std::env::temp_dir().into_os_string().into_string().ok(),
        "file.separator" => Some("/".into()),
        _ => None,
    }
}

/// Replaces each `${NAME}` with that environment variable.
pub(crate) fn expand(mut text: &str) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${")
        && let Some((name, after)) = rest.split_once('}').filter(|(name, _)| is_variable_name(name))
    {
        expanded += before;
        let value = std::env::var(name)
            .ok()
            .or_else(|| java_property(name))
            .ok_or_else(|| format!("needs the environment variable {name}, which is not set; export it"))?;
        // An environment file that was saved on Windows leaves a CR at the end of each value.
        expanded += value.trim_end_matches(['\r', '\n']);
        text = after;
    }
    Ok(expanded + text)
}

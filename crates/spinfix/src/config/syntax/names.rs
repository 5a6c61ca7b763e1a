//! Spelling and comparing the names of keys.

use spinfix_dictionary::text::is_blank;

/// Normalized names of keys whose value is a secret. On a mistyped line, the text after one must not be shown.
pub(crate) const SECRET_KEY_PREFIXES: [&str; 3] = ["password", "newpassword", "apisecret"];

/// Converts `SenderCompID` to `sender_comp_id`.
pub(crate) fn snake_case(name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    let mut snake = String::new();
    for (at, letter) in letters.iter().enumerate() {
        let ends_acronym = || letters.get(at + 1).is_some_and(char::is_ascii_lowercase);
        if at > 0 && letter.is_ascii_uppercase() && (letters[at - 1].is_ascii_lowercase() || ends_acronym()) {
            snake.push('_');
        }
        snake.push(letter.to_ascii_lowercase());
    }
    snake
}

/// The form in which keys and choices are compared: lower case, without separators between words.
pub(crate) fn normalized(name: &str) -> String {
    name.chars().filter(|letter| !is_separator(*letter)).flat_map(char::to_lowercase).collect()
}

/// Compares two names of a key, ignoring case and the separators in `written`.
pub(crate) fn is_same_name(declared: &str, written: &str) -> bool {
    let letters = written.chars().filter(|letter| !is_separator(*letter));
    declared
        .chars()
        .map(|letter| letter.to_ascii_lowercase())
        .eq(letters.map(|letter| letter.to_ascii_lowercase()))
}

fn is_separator(letter: char) -> bool {
    matches!(letter, '_' | '-') || is_blank(letter)
}

/// The text before the first space or colon. On a line that lacks its `=`, this is the key.
pub(crate) fn first_word(key: &str) -> &str {
    key.split(|letter| letter == ':' || is_blank(letter)).next().unwrap_or_default()
}

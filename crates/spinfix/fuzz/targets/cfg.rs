//! A configuration file, read as QuickFIX settings and as TOML. No gateway is started.
//!
//! The input can name only `fix.xml`, `secret.txt` and the variable `NAME`. A line that is just `@` sets a password.

#![no_main]

use std::{env, fs};

use spinfix::{Config, Diagnostic};
use spinfix_test_support::scratch::Scratch;

const SECRET: &str = "Zq7hunter2";
const DICTIONARY: &str = r#"<fix major="4" minor="4"><header/><trailer/>
<messages><message name="News" msgtype="B"><field name="Headline" required="Y"/></message></messages>
<fields><field number="148" name="Headline" type="STRING"/></fields></fix>"#;

libfuzzer_sys::fuzz_target!(init: replace_environment(), |input: &[u8]| {
    if !stays_inside(input) || input.windows(SECRET.len()).any(|window| window == SECRET.as_bytes()) {
        return;
    }
let scratch = Scratch::new();
let home = env::current_dir().unwrap();
    // Work in a subfolder, since an encoding can hide a path that is just `..`.
    fs::create_dir(scratch.0.join("inside")).unwrap();
    env::set_current_dir(scratch.0.join("inside")).unwrap();
    fs::write("fix.xml", DICTIONARY).unwrap();
    fs::write("secret.txt", SECRET).unwrap();
    check(input, "gateway.cfg", &format!("Password={SECRET}"));
    check(input, "gateway.toml", &format!("password = \"{SECRET}\""));
    env::set_current_dir(home).unwrap();
});

fn replace_environment() {
    let names: Vec<_> = env::vars_os().map(|(name, _)| name).collect();
    // SAFETY: libFuzzer calls this before it starts any thread.
    unsafe {
        names.iter().for_each(|name| env::remove_var(name));
        env::set_var("NAME", "value");
    }
}

/// Whether every path that the input can name is relative and has no `..`. A `\` is a separator too, and starts
/// TOML's escapes. A `/` may follow a letter or digit, as in a zone or a network, if the whole text is ASCII.
fn stays_inside(input: &[u8]) -> bool {
    let is_plain = input.iter().all(|byte| matches!(byte, b'\t' | b'\n' | b'\r' | b' '..=b'~'));
    let before = |at: usize| at.checked_sub(1).map_or(b' ', |at| input[at]);
    input.iter().enumerate().all(|(at, byte)| match byte {
        b'\\' => false,
        b'/' => is_plain && before(at).is_ascii_alphanumeric(),
        b'.' => before(at) != b'.',
        _ => true,
    })
}

fn check(input: &[u8], name: &str, password_line: &str) {
    let lines = input.split(|byte| *byte == b'\n');
    let lines: Vec<_> =
        lines.map(|line| if line == b"@" { password_line.as_bytes() } else { line }).collect();
    let bytes = lines.join(&b'\n');
    let shown = load(name, &bytes);

    // The file's encoding and line endings must make no difference.
    let is_plain = |text: &&str| text.chars().all(|c| matches!(c, '\t' | '\n' | ' '..='~' | 'à'..='é'));
    let Some(text) = str::from_utf8(&bytes).ok().filter(is_plain) else { return };
    let from_text = if name.ends_with("toml") { Config::from_toml(text) } else { Config::from_cfg(text) };
    let from_text = from_text.map(|config| config.to_string()).ok();
    if text.starts_with(['[', '#']) {
        assert_eq!(from_text, shown.clone().ok());
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        assert_eq!(load(name, &windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), shown);
    }
}

/// Loads a configuration. Returns its `Display` text, or the line number of its error.
fn load(name: &str, bytes: &[u8]) -> Result<String, Option<u32>> {
    fs::write(name, bytes).unwrap();
    let line_count = 1 + bytes.iter().filter(|byte| b"\r\n".contains(byte)).count() as u32;
    let check_diagnostic = |diagnostic: &Diagnostic| {
        assert_is_safe_to_show(&diagnostic.to_string());
        let is_in_file = diagnostic.line().is_none_or(|line| (1..=line_count).contains(&line));
        assert!(
            !diagnostic.cause().is_empty() && (is_in_file || !diagnostic.file().ends_with(name)),
            "{diagnostic}"
        );
    };
    let config = Config::load(name).inspect_err(check_diagnostic).map_err(|error| error.line())?;
    config.warnings().iter().for_each(check_diagnostic);
    config.to_string().split('\n').for_each(assert_is_safe_to_show);
    assert_is_safe_to_show(&format!("{config:?}"));
    assert!(config.sessions().len() > 0);
    for (id, session) in config.sessions() {
        assert_eq!(config.session(session.name()), Some(id), "two sessions have one name");
        for comp_id in [session.sender_comp_id(), session.target_comp_id()] {
            assert!(!comp_id.is_empty() && !comp_id.contains(char::is_control), "{comp_id:?}");
        }
    }
    Ok(config.to_string())
}

fn assert_is_safe_to_show(text: &str) {
    assert!(!text.contains(SECRET) && !text.contains(char::is_control), "{text:?}");
}

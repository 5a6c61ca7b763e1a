//! `spinfix hash-password`

use std::io::{self, BufRead, IsTerminal, Write};

use anyhow::ensure;
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};

pub fn main() -> anyhow::Result<()> {
    let password = if io::stdin().is_terminal() {
        let password = ask("Password: ")?;
        ensure!(ask("Again: ")? == password, "the two passwords differ");
        password
    } else {
        read_line()?
    };
    ensure!(!password.is_empty(), "the password is empty");
    Ok(writeln!(io::stdout(), "{}", spinfix::hash_password(&password)?)?)
}

/// Reads a line with the terminal's echo turned off.
fn ask(prompt: &str) -> io::Result<Vec<u8>> {
    let original = tcgetattr(io::stdin())?;
    let mut silent = original.clone();
    silent.local_modes = (original.local_modes - LocalModes::ECHO) | LocalModes::ECHONL;
    tcsetattr(io::stdin(), OptionalActions::Now, &silent)?;
    let line = write!(io::stderr(), "{prompt}").and_then(|()| read_line());
    tcsetattr(io::stdin(), OptionalActions::Now, &original)?;
    line
}

fn read_line() -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    io::stdin().lock().read_until(b'\n', &mut line)?;
    let text = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&line);
    let text = text.strip_suffix(b"\n").unwrap_or(text);
    Ok(text.strip_suffix(b"\r").unwrap_or(text).to_vec())
}

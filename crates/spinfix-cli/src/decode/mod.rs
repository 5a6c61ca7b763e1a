//! `spinfix decode`
//!
//! A [`Scanner`] finds each message in a [`Window`] on the log, and restores its bytes as they were sent. A
//! [`View`] is what may be shown of it: filters and printers see nothing else, so they cannot reveal a secret.

mod book;
mod catalog;
mod filter;
mod groups;
mod json;
mod message;
mod parser;
mod problems;
mod readings;
mod scanner;
mod secrets;
mod syntax;
mod text;
mod versions;
mod view;
mod window;

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, StdoutLock, Write};
use std::path::{Path, PathBuf};

use anyhow::ensure;

use self::catalog::Catalog;
use self::filter::Filter;
use self::scanner::Scanner;
use self::secrets::Secrets;
use self::versions::Versions;
use self::view::View;
use self::window::{Failure, Window};

#[derive(clap::Args)]
pub struct Arguments {
    /// Logs in any form, also compressed with gzip. None, or `-`, is standard input.
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one line of JSON for each message.
    #[arg(long)]
    json: bool,
    /// QuickFIX XML, which goes before the standard dictionaries. It may be repeated.
    #[arg(long, value_name = "FILE")]
    dictionary: Vec<PathBuf>,
    #[command(flatten)]
    filter: Filter,
    /// More tags whose values are secret: 9407,20001
    #[arg(long, value_name = "TAG", value_delimiter = ',')]
    mask: Vec<u32>,
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let catalog = Catalog::load(&arguments.dictionary)?;
    let secrets = Secrets::new(catalog.secret_tags().chain(arguments.mask.iter().copied()));
    let out = RefCell::new(BufWriter::with_capacity(64 << 10, io::stdout().lock()));
    let mut run =
        Run { arguments, catalog: &catalog, secrets, versions: Versions::default(), found: 0, shown: 0 };
    let standard_input = [PathBuf::from("-")];
    let files = if arguments.files.is_empty() { &standard_input[..] } else { &arguments.files };
    let mut unread = 0;
    for path in files {
        let outcome = run.decode(path, &out);
        out.borrow_mut().flush()?;
        match outcome {
            Ok(()) => {}
            Err(Failure::Write(error)) => return Err(error.into()),
            Err(Failure::Read(error)) => {
                let message = format!("cannot read {}: {error}", name_of(path));
                ensure!(files.len() > 1, message);
                let _ = writeln!(io::stderr(), "error: {message}");
                unread += 1;
            }
        }
    }
    if run.shown == 0 && run.found > 0 {
        let _ = writeln!(io::stderr(), "warning: no message passes the filters, out of {}", run.found);
    }
    ensure!(unread == 0, "{unread} of {} files could not be read", files.len());
    Ok(())
}

struct Run<'a> {
    arguments: &'a Arguments,
    catalog: &'a Catalog,
    secrets: Secrets,
    /// A Logon in one file holds for the next, as in rotated logs.
    versions: Versions,
    found: u64,
    shown: u64,
}

impl Run<'_> {
    fn decode(&mut self, path: &Path, out: &RefCell<BufWriter<StdoutLock<'_>>>) -> Result<(), Failure> {
        let flush = || out.borrow_mut().flush();
        let window = open(path).and_then(|input| Window::new(input, &flush)).map_err(Failure::Read)?;
        let mut scanner = Scanner::new(window, self.catalog.data_fields());
        let file = (self.arguments.files.len() > 1).then(|| path.to_string_lossy());
        let found_before = self.found;
        while let Some((prefix, message)) = scanner.next() {
            self.found += 1;
            let names = self.catalog.names(self.versions.of(&message));
            let mut view = View::new(file.as_deref(), &prefix, &message, names, &self.secrets);
            if self.arguments.filter.passes(&view) {
                self.shown += 1;
                view.examine(&message);
                let out = &mut *out.borrow_mut();
                let printed =
                    if self.arguments.json { json::print(out, &view) } else { text::print(out, &view) };
                printed.map_err(Failure::Write)?;
            }
        }
        scanner.finish()?;
        if self.found == found_before {
            let _ = writeln!(io::stderr(), "warning: {} holds no FIX message", name_of(path));
        }
        Ok(())
    }
}

fn open(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    if path != Path::new("-") {
        return Ok(Box::new(File::open(path)?));
    }
    if io::stdin().is_terminal() {
        let _ = writeln!(io::stderr(), "Paste messages, and end with Ctrl-D.");
    }
    Ok(Box::new(io::stdin()))
}

fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

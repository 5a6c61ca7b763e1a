//! `spinfix decode`
//!
//! A [`LogScanner`] finds each message in a [`LogWindow`] on the log, and restores the bytes that were sent. A
//! [`MessageView`] is the message with its secrets masked. Filters and printers see only the view, so they cannot
//! reveal a secret.

mod catalog;
mod dictionary;
mod field;
mod filter;
mod groups;
mod json;
mod message;
mod problems;
mod scanner;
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
use spinfix::Tag;

use self::catalog::DictionaryCatalog;
use self::filter::MessageFilter;
use self::scanner::LogScanner;
use self::versions::VersionTracker;
use self::view::MessageView;
use self::window::{LogWindow, StreamError};

#[derive(clap::Args)]
pub struct DecodeArgs {
    /// Log files in any format, plain or compressed with gzip. With no FILE, or `-`, standard input is read.
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one line of JSON for each message.
    #[arg(long)]
    json: bool,
    /// A QuickFIX XML dictionary, which takes precedence over the standard ones. The option may be repeated.
    #[arg(long, value_name = "FILE")]
    dictionary: Vec<PathBuf>,
    #[command(flatten)]
    filter: MessageFilter,
    /// Also mask the values of these tags: 9407,20001
    #[arg(long, value_name = "TAG", value_delimiter = ',')]
    mask: Vec<u32>,
}

pub fn main(arguments: &DecodeArgs) -> anyhow::Result<()> {
    let catalog = DictionaryCatalog::load(&arguments.dictionary)?;
    let secret_tags = catalog.secret_tags().chain(arguments.mask.iter().copied().map(Tag)).collect();
    let out = RefCell::new(BufWriter::with_capacity(64 << 10, io::stdout().lock()));
    let mut decoder = LogDecoder {
        arguments,
        catalog: &catalog,
        secret_tags,
        versions: VersionTracker::default(),
        found: 0,
        shown: 0,
    };
    let standard_input = [PathBuf::from("-")];
    let files = if arguments.files.is_empty() { &standard_input[..] } else { &arguments.files };
    let mut unreadable = 0;
    for path in files {
        let outcome = decoder.decode(path, &out);
        out.borrow_mut().flush()?;
        match outcome {
            Ok(()) => {}
            Err(StreamError::Write(error)) => return Err(error.into()),
            Err(StreamError::Read(error)) => {
                let message = format!("cannot read {}: {error}", name_of(path));
                ensure!(files.len() > 1, message);
                let _ = writeln!(io::stderr(), "error: {message}");
                unreadable += 1;
            }
        }
    }
    if decoder.shown == 0 && decoder.found > 0 {
        let _ = writeln!(io::stderr(), "warning: none of the {} messages matches the filters", decoder.found);
    }
    ensure!(unreadable == 0, "{unreadable} of {} files could not be read", files.len());
    Ok(())
}

struct LogDecoder<'a> {
    arguments: &'a DecodeArgs,
    catalog: &'a DictionaryCatalog,
    /// The tags to mask in addition to the standard secrets.
    secret_tags: Vec<Tag>,
    /// Kept from file to file, because a Logon still applies after a log is rotated.
    versions: VersionTracker,
    found: u64,
    shown: u64,
}

impl LogDecoder<'_> {
    fn decode(&mut self, path: &Path, out: &RefCell<BufWriter<StdoutLock<'_>>>) -> Result<(), StreamError> {
        let flush = || out.borrow_mut().flush();
        let window = open(path).and_then(|input| LogWindow::new(input, &flush)).map_err(StreamError::Read)?;
        let mut scanner = LogScanner::new(window, self.catalog.data_fields());
        let file = (self.arguments.files.len() > 1).then(|| path.to_string_lossy());
        let found_before = self.found;
        while let Some((prefix, message)) = scanner.next() {
            self.found += 1;
            let names = self.catalog.names(self.versions.of(&message));
            let mut view = MessageView::new(file.as_deref(), &prefix, &message, names, &self.secret_tags);
            if self.arguments.filter.passes(&view) {
                self.shown += 1;
                view.analyse(&message);
                let out = &mut *out.borrow_mut();
                let printed =
                    if self.arguments.json { json::print(out, &view) } else { text::print(out, &view) };
                printed.map_err(StreamError::Write)?;
            }
        }
        scanner.finish()?;
        if self.found == found_before {
            let _ = writeln!(io::stderr(), "warning: {} contains no FIX message", name_of(path));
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

//! File stores in the formats of QuickFIX and its relatives.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use spinfix_test_support::cli::client::TIME;
use spinfix_test_support::cli::frame::Frame;
use spinfix_test_support::cli::venue::Venue;

pub const STEM: &str = "FIX.4.4-VENUE-CLIENT";

#[derive(Clone, Copy, Debug)]
pub enum Engine {
    /// With 32-bit sequence numbers.
    OldQuickFix,
    QuickFix,
    /// With both numbers in one file, as in QuickFIX/J's cached store today.
    OldJava,
    Java,
    DotNet,
    Go,
}

pub struct OldStore {
    pub engine: Engine,
    pub stem: String,
    pub next_in: u64,
    pub next_out: u64,
    pub created: jiff::Timestamp,
    pub messages: Vec<Frame>,
}

impl OldStore {
    /// A Logon, two fills with a Heartbeat between them, and a Logout.
    pub fn new(engine: Engine) -> Self {
        let messages = vec![
            sent(1, "A", "98=0|108=30|"),
            fill(2, "ONE"),
            sent(3, "0", ""),
            fill(4, "TWO"),
            sent(5, "5", ""),
        ];
        Self { engine, stem: STEM.into(), next_in: 9, next_out: 6, created: jiff::Timestamp::now(), messages }
    }

    pub fn write(&self, venue: &Venue) {
        let Self { engine, next_in, next_out, .. } = *self;
        fs::create_dir_all(venue.path().join("store")).unwrap();
        let write = |extension, bytes: &[u8]| fs::write(self.file(venue, extension), bytes).unwrap();
        let java = |text: String| [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
        match engine {
            Engine::OldQuickFix => write("seqnums", format!("{next_out:010} : {next_in:010}").as_bytes()),
            Engine::QuickFix => write("seqnums", format!("{next_out:020} : {next_in:020}").as_bytes()),
            Engine::DotNet => write("seqnums", format!("{next_out:020} : {next_in:020}  ").as_bytes()),
            Engine::OldJava => write("seqnums", &java(format!("{next_out}:{next_in}"))),
            Engine::Java => {
                // When a number is overwritten by a shorter one, the last digits of the old number stay in the file.
                write("senderseqnums", &[java(next_out.to_string()), b"77".to_vec()].concat());
                write("targetseqnums", &java(next_in.to_string()));
            }
            Engine::Go => {
                write("senderseqnums", format!("{next_out:019}").as_bytes());
                write("targetseqnums", format!("{next_in:019}").as_bytes());
            }
        }
        let time = self.created.strftime("%Y%m%d-%H:%M:%S");
        write(
            "session",
            &match engine {
                Engine::OldQuickFix | Engine::QuickFix => time.to_string().into_bytes(),
                Engine::OldJava | Engine::Java => java(format!("{time}.000")),
                Engine::DotNet => format!("{time}.000000 Z").into_bytes(),
                Engine::Go => self.created.to_string().into_bytes(),
            },
        );
        let mut header = Vec::new();
        let mut body = Vec::new();
        for message in &self.messages {
            let number: u32 = message.get(34).unwrap().parse().unwrap();
            let offset = body.len() as u64;
            let len = message.bytes().len();
            let characters = String::from_utf8_lossy(message.bytes()).chars().count() as u32;
            header.extend(match engine {
                Engine::OldJava | Engine::Java => {
                    [&number.to_be_bytes()[..], &offset.to_be_bytes(), &characters.to_be_bytes()].concat()
                }
                Engine::OldQuickFix | Engine::QuickFix => format!("{number},{offset},{len} ").into_bytes(),
                Engine::DotNet => format!("{number},{offset},{len}\r\n").into_bytes(),
                Engine::Go => format!("{number},{offset},{len}\n").into_bytes(),
            });
            body.extend(message.bytes());
        }
        write("header", &header);
        write("body", &body);
    }

    pub fn file(&self, venue: &Venue, extension: &str) -> PathBuf {
        venue.path().join(format!("store/{}.{extension}", self.stem))
    }

    pub fn edit(&self, venue: &Venue, extension: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.file(venue, extension)).unwrap();
        change(&mut bytes);
        fs::write(self.file(venue, extension), bytes).unwrap();
    }
}

/// A message from VENUE to CLIENT, with its header in QuickFIX's order.
pub fn sent(seq_num: u64, msg_type: &str, fields: &str) -> Frame {
    Frame::seal("FIX.4.4", &format!("35={msg_type}|34={seq_num}|49=VENUE|52={TIME}|56=CLIENT|{fields}"))
}

pub fn fill(seq_num: u64, id: &str) -> Frame {
    sent(
        seq_num,
        "8",
        &format!("6=12.5|11={id}|14=300|17={id}|37={id}|39=2|54=1|55=ACME|58=Zürich|150=F|151=0|"),
    )
}

/// The contents of the files in `folder`, without its subfolders.
pub fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.is_file()).map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

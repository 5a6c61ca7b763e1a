//! Talking to a gateway's control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Lines, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};

/// One line of an answer.
pub struct Record {
    pub kind: String,
    pub fields: Vec<(String, String)>,
}

impl Record {
    fn parse(line: &str) -> Self {
        let mut parts = line.split('\t');
        let kind = parts.next().unwrap_or_default().to_owned();
        let fields = parts.filter_map(|field| field.split_once('='));
        Self { kind, fields: fields.map(|(key, value)| (key.to_owned(), value.to_owned())).collect() }
    }

    pub fn get(&self, key: &str) -> &str {
        self.fields.iter().find(|(known, _)| known == key).map_or("", |(_, value)| value)
    }
}

pub struct Connection(Lines<BufReader<UnixStream>>);

impl Connection {
    pub fn open(socket: &Path, words: &[String]) -> anyhow::Result<Self> {
        ensure!(
            !words.concat().contains(char::is_control),
            "a name or a path cannot hold control characters"
        );
        let absolute = std::path::absolute(socket)?;
        let path = absolute.display();
        // An address holds about a hundred bytes, which a deep folder would pass.
        let entered = absolute.parent().map_or(Ok(()), std::env::set_current_dir);
        let mut stream = entered.and_then(|()| UnixStream::connect(absolute.file_name().unwrap_or_default())).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no gateway is running at {path}; an embedded one needs a ControlSocket, and the paths of a .cfg start at its working directory"
            ),
            ErrorKind::PermissionDenied => anyhow!("only the gateway's own user can open {path}"),
            _ => anyhow!("cannot open {path}: {error}"),
        })?;
        // As an `io::Error`, a broken pipe would pass for a reader of our output that has seen enough.
        writeln!(stream, "{}", words.join("\t"))
            .map_err(|error| anyhow!("the gateway does not take the command: {error}"))?;
        Ok(Self(BufReader::new(stream).lines()))
    }

    /// The records of the next answer. Its warnings go to standard error.
    pub fn answer(&mut self) -> anyhow::Result<Vec<Record>> {
        let mut records = Vec::new();
        loop {
            let record = Record::parse(&self.0.next().context("the gateway has closed the connection")??);
            match &*record.kind {
                "end" => return Ok(records),
                "error" => bail!("{}", record.get("text")),
                "warning" => _ = writeln!(io::stderr(), "warning: {}", record.get("text")),
                _ => records.push(record),
            }
        }
    }
}

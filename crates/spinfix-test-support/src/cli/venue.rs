//! A temporary folder with an acceptor's configuration, in which the binary runs.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::client::Client;
use super::process::{Ended, Process, spinfix};

pub struct Venue {
    folder: TempDir,
    begin_string: &'static str,
}

impl Venue {
    pub fn new(begin_string: &'static str) -> Self {
        let venue = Self { folder: tempfile::tempdir().unwrap(), begin_string };
        venue.write("venue.cfg", &venue.settings());
        venue
    }

    /// A FIX.4.4 acceptor for each of `peers`, on one port. `keys` are lines for the defaults or the gateway.
    pub fn serving(peers: &[impl AsRef<str>], keys: &str) -> Self {
        let venue = Self::new("FIX.4.4");
        let defaults = venue.settings().replace("[SESSION]", "[DEFAULT]");
        let sessions = peers.iter().map(|peer| format!("[SESSION]\nTargetCompID={}\n", peer.as_ref()));
        venue.write("venue.cfg", &format!("{defaults}{keys}\n{}", sessions.collect::<String>()));
        venue
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The initial text of `venue.cfg`. The session's section is the last, so keys can be appended.
    pub fn settings(&self) -> String {
        let application = if self.begin_string == "FIXT.1.1" { "DefaultApplVerID=FIX.5.0SP2\n" } else { "" };
        // CheckLatency is off, because the client's SendingTime is a constant.
        format!(
            "[SESSION]\nConnectionType=acceptor\nBeginString={}\n{application}SenderCompID=VENUE\n\
             TargetCompID=CLIENT\nSocketAcceptAddress=127.0.0.1\nSocketAcceptPort=0\nFileStorePath=store\n\
             CheckLatency=N\nLogoutTimeout=60\n",
            self.begin_string
        )
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    /// Runs a command of the binary, and waits for it to end.
    pub fn command(&self, arguments: &[&str]) -> Ended {
        Process::start(spinfix(self.folder.path(), arguments)).finish()
    }

    /// `spinfix run`, not yet started.
    pub fn run(&self, options: &[&str]) -> Command {
        spinfix(self.path(), &[&["run", "venue.cfg"], options].concat())
    }

    /// Starts `spinfix run`, and connects a client that has not logged on.
    pub fn start(&self, options: &[&str]) -> (Process, Client) {
        let mut process = Process::start(self.run(options));
        let client = Client::connect(process.address(), self.begin_string);
        (process, client)
    }

    /// Starts `spinfix run`, and logs a client on.
    pub fn open(&self, options: &[&str]) -> (Process, Client) {
        let (process, mut client) = self.start(options);
        client.log_on();
        (process, client)
    }
}

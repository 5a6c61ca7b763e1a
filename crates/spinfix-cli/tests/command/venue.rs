//! A folder with the configuration of one acceptor, in which the binary runs.

use std::fs;

use tempfile::TempDir;

use crate::client::Client;
use crate::support::process::{Ended, Process, spinfix};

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

    /// What `venue.cfg` holds at first. The session's section is the last, so keys can be appended.
    pub fn settings(&self) -> String {
        let application = if self.begin_string == "FIXT.1.1" { "DefaultApplVerID=FIX.5.0SP2\n" } else { "" };
        // The client's SendingTime is a constant.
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

    /// Runs a command that ends by itself.
    pub fn command(&self, arguments: &[&str]) -> Ended {
        Process::start(spinfix(self.folder.path(), arguments)).finish()
    }

    /// Starts `spinfix run`, and connects a client that has not logged on.
    pub fn start(&self, options: &[&str]) -> (Process, Client) {
        let mut process =
            Process::start(spinfix(self.folder.path(), &[&["run", "venue.cfg"], options].concat()));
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

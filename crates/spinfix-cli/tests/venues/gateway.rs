//! `spinfix run --app stdio`, on a copy of an example that connects to a mock.

use std::fs;
use std::process::Stdio;

use spinfix_test_support::cli::process::{Process, spinfix};
use tempfile::TempDir;

use crate::clock::Clock;
use crate::credentials::{API_KEY, API_SECRET, KEYS, PASSWORD};
use crate::mock::{Mock, SERVER_NAME};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/examples");
/// A short reconnect interval keeps a test short. Long timeouts allow for a busy machine.
const TIMES: &str = "reconnect_interval = 0.05\nlogon_timeout = 60\nlogout_timeout = 60\n";

/// A folder with the configuration and its store.
pub struct ExampleFolder(TempDir);

impl ExampleFolder {
    pub fn new(example: &str, mock: &Mock<'_>) -> Self {
        let shipped = fs::read_to_string(format!("{EXAMPLES}/{example}.toml")).unwrap();
        let mut config = String::new();
        for line in shipped.lines() {
            config += &match line.split_once(" = ") {
                Some(("socket_connect_host", host)) => {
                    assert!(host.ends_with(".example\""), "{host} is not a placeholder");
                    "socket_connect_host = '127.0.0.1'\n".to_owned()
                }
                Some(("socket_connect_port", _)) => format!("socket_connect_port = {}\n", mock.port()),
                Some(("socket_use_ssl", "true")) => {
                    format!(
                        "{line}\nserver_name = '{SERVER_NAME}'\ncertification_authorities_file = 'venue.pem'\n"
                    )
                }
                _ => format!("{line}\n"),
            };
        }
        let is_local = config.matches("socket_connect_host").count() == 1 && config.contains("'127.0.0.1'");
        assert!(is_local, "the copy must connect only to the mock");
        let folder = Self(TempDir::new().unwrap());
        fs::write(folder.0.path().join("venue.pem"), mock.certificate()).unwrap();
        fs::write(folder.0.path().join("venue.toml"), config + TIMES).unwrap();
        folder
    }

    pub fn start(&self, clock: &Clock) -> Process {
        let mut command =
            spinfix(self.0.path(), &["run", "venue.toml", "--app", "stdio", "--linger", "forever"]);
        command.envs([("FIX_API_KEY", API_KEY), ("FIX_API_SECRET", API_SECRET), ("FIX_PASSWORD", PASSWORD)]);
        command.env("FIX_KEY_FILE", format!("{KEYS}/binance-example.pem"));
        command.env("FIX_PUBLIC_KEY_FILE", format!("{KEYS}/test-only-rsa.pub.pem"));
        clock.apply_to(&mut command);
        Process::start_with_input(command, Stdio::piped())
    }

    /// The output of `ctl status`.
    pub fn status(&self) -> String {
        let ended =
            Process::start(spinfix(self.0.path(), &["ctl", "venue.toml", "--json", "status"])).finish();
        assert_eq!(ended.code, Some(0), "{ended:?}");
        ended.stdout
    }

    pub fn dump(&self) -> String {
        Process::start(spinfix(self.0.path(), &["journal", "dump", "store"])).finish().stdout
    }
}

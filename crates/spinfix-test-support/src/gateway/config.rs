//! Configurations for gateways under test.

use std::net::TcpListener;

use spinfix::{Config, Placement};
use tempfile::TempDir;

pub fn placements() -> [Placement; 2] {
    [Placement::thread(), Placement::inline()]
}

/// A temporary store folder, which outlives the gateways that use it.
pub struct TestStore(pub TempDir);

impl TestStore {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A configuration for FIX.4.4 without a dictionary, with SenderCompID `US`. `more` is appended to the defaults,
    /// and has the sessions.
    pub fn toml(&self, more: &str) -> String {
        let path = self.0.path().display();
        let defaults = format!(
            "[defaults]\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'US'\nuse_data_dictionary = false\nfile_store_path = '{path}'\n\
             socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nreconnect_interval = 0.01\nlogon_timeout = 60\nlogout_timeout = 60\n"
        );
        defaults + more
    }

    pub fn config(&self, more: &str) -> Config {
        let config = Config::from_toml(&self.toml(more)).unwrap();
        assert_eq!(config.warnings(), []);
        config
    }

    /// Whether any file of the store contains `text`.
    pub fn holds(&self, text: &str) -> bool {
        let files = std::fs::read_dir(self.0.path())
            .unwrap()
            .flat_map(|folder| std::fs::read_dir(folder.unwrap().path()).unwrap());
        files
            .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            .any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
    }
}

/// An acceptor's section. The session is named after its peer.
pub fn acceptor(peer: &str, more: &str) -> String {
    format!("[[session]]\nname = '{peer}'\nrole = 'acceptor'\ntarget_comp_id = '{peer}'\n{more}\n")
}

/// An initiator's section, and the listener that it connects to.
pub fn initiator(peer: &str, more: &str) -> (String, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let address = format!("socket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}");
    (
        format!(
            "[[session]]\nname = '{peer}'\nrole = 'initiator'\ntarget_comp_id = '{peer}'\n{address}\n{more}\n"
        ),
        listener,
    )
}

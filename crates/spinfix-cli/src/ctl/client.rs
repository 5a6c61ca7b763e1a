//! The client of a gateway's control socket. `admin/request.rs` in the `spinfix` crate describes the protocol.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::Value;

/// How a gateway that speaks the earlier, tab-separated protocol starts its reply to any JSON request.
const LEGACY_ERROR: &str = "error\t";

pub struct ControlClient(BufReader<UnixStream>);

impl ControlClient {
    /// Connects and sends the request.
    pub fn open(socket: &Path, request: &Value) -> anyhow::Result<Self> {
        let mut texts = ["session", "file"].into_iter().filter_map(|key| request[key].as_str());
        ensure!(
            !texts.any(|text| text.contains(char::is_control)),
            "a name or a path cannot hold control characters"
        );
        let absolute = std::path::absolute(socket)?;
        let path = absolute.display();
        let mut stream = connect(&absolute).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no gateway is running at {path}; an embedded gateway needs the ControlSocket key, and relative \
                 paths in a .cfg file start at the gateway's working directory"
            ),
            ErrorKind::PermissionDenied => anyhow!("only the gateway's own user can open {path}"),
            _ => anyhow!("cannot open {path}: {error}"),
        })?;
        // Not passed on as an `io::Error`: `main` treats a broken pipe as a closed standard output, and succeeds.
        stream
            .write_all(format!("{request}\n").as_bytes())
            .map_err(|error| anyhow!("cannot send the command to the gateway: {error}"))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Returns the result in the next reply, and writes the reply's warnings to standard error.
    pub fn read_reply(&mut self) -> anyhow::Result<Value> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        ensure!(line.ends_with('\n'), "the gateway has closed the connection");
        ensure!(
            !line.starts_with(LEGACY_ERROR),
            "the gateway runs an older release of spinfix, and did not run the command; use the `spinfix ctl` of \
             that release, or restart the gateway with this one"
        );
        let mut reply: Value = serde_json::from_str(&line).context("the gateway's reply is not JSON")?;
        if let Some(error) = reply["error"].as_str() {
            bail!("{error}");
        }
        for warning in reply["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str) {
            let _ = writeln!(io::stderr(), "warning: {warning}");
        }
        reply.get_mut("result").map(Value::take).context("the gateway's reply has no result")
    }
}

/// A socket address is limited to about 100 bytes, so this enters the socket's folder and uses only the file name.
fn connect(socket: &Path) -> io::Result<UnixStream> {
    if let Some(folder) = socket.parent() {
        std::env::set_current_dir(folder)?;
    }
    UnixStream::connect(socket.file_name().unwrap_or_default())
}

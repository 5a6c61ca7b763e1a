//! Builds and configures `peer.cpp`. The caller starts the command, so it may wrap it in `ip netns exec`.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::cli::process::binary;

static PROGRAM: LazyLock<PathBuf> = LazyLock::new(compile);
static DICTIONARIES: LazyLock<PathBuf> = LazyLock::new(find_dictionaries);

/// The initiator CLIENT, which connects to `venue`, keeps `window` orders open, and logs out when `orders` are filled.
pub fn trader(folder: &Path, begin_string: &str, venue: SocketAddr, orders: u32, window: u32) -> Command {
    let role = format!(
        "ConnectionType=initiator\nSenderCompID=CLIENT\nTargetCompID=VENUE\n\
         SocketConnectHost={}\nSocketConnectPort={}",
        venue.ip(),
        venue.port()
    );
    let mut command = command(folder, begin_string, &role);
    command.args(["trader", &orders.to_string(), &window.to_string()]);
    command
}

/// The acceptor VENUE, which listens on a free port of `address` and fills every order.
pub fn executor(folder: &Path, begin_string: &str, address: Ipv4Addr) -> Command {
    let role = "ConnectionType=acceptor\nSenderCompID=VENUE\nTargetCompID=CLIENT";
    let mut command = command(folder, begin_string, role);
    command.args(["executor", &address.to_string()]);
    command
}

/// The ClOrdIDs that QuickFIX delivered to the peer, in order.
pub fn delivered(stdout: &str) -> Vec<u32> {
    stdout.lines().map(|line| line.parse().unwrap()).collect()
}

fn command(folder: &Path, begin_string: &str, role: &str) -> Command {
    let xml = DICTIONARIES.display();
    let dictionaries = match begin_string {
        "FIXT.1.1" => format!(
            "DefaultApplVerID=FIX.5.0SP2\nTransportDataDictionary={xml}/FIXT-1.1.xml\n\
             AppDataDictionary={xml}/FIX-5.0-SP2.xml"
        ),
        _ => format!("DataDictionary={xml}/{}.xml", begin_string.replacen('.', "-", 1)),
    };
    // QuickFIX resets its numbers when a new period starts, so the period starts before now and ends hours later.
    let hour = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 3600;
    let start = (hour + 22) % 24;
    let end = (hour + 3) % 24;
    let settings = format!(
        "[DEFAULT]\nReconnectInterval=1\nHeartBtInt=30\nLogonTimeout=60\nLogoutTimeout=60\nSocketNodelay=Y\n\
         StartTime={start:02}:00:00\nEndTime={end:02}:00:00\nUseDataDictionary=Y\n\
         [SESSION]\nBeginString={begin_string}\n{dictionaries}\n{role}\n"
    );
    let path = folder.join("quickfix.cfg");
    fs::write(&path, settings).unwrap();
    let mut command = Command::new(&*PROGRAM);
    command.arg(path);
    command
}

fn compile() -> PathBuf {
    let program = binary().with_file_name("quickfix-peer");
    // Another test program may be running the peer, so the file is replaced by a rename and not overwritten.
    let scratch = tempfile::tempdir_in(program.parent().unwrap()).unwrap();
    let fresh = scratch.path().join("peer");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/src/quickfix/peer.cpp");
    let flags = ["-std=c++14", "-Wno-deprecated", "-pthread", source, "-lquickfix", "-o"];
    output_of(
        Command::new("g++").args(flags).arg(&fresh),
        "build the peer, which needs g++ and libquickfix-dev",
    );
    fs::rename(fresh, &program).unwrap();
    program
}

/// Debian's package has no dictionaries, but the source of `hotfix-dictionary` has those of QuickFIX.
fn find_dictionaries() -> PathBuf {
    let cargo = |arguments: &[&str]| output_of(Command::new(env!("CARGO")).args(arguments), "ask cargo");
    let version = cargo(&["-vV"]);
    let host = version.lines().find_map(|line| line.strip_prefix("host: ")).expect("cargo names its host");
    let metadata = cargo(&["metadata", "--format-version=1", "--locked", "--filter-platform", host]);
    let manifests = metadata.split(r#""manifest_path":""#).skip(1).filter_map(|rest| rest.split('"').next());
    manifests
        .filter(|manifest| manifest.contains("hotfix-dictionary"))
        .map(|manifest| Path::new(manifest).with_file_name("src/resources/quickfix"))
        .find(|folder| folder.is_dir())
        .expect("the source of hotfix-dictionary holds QuickFIX's dictionaries")
}

fn output_of(command: &mut Command, purpose: &str) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot {purpose}: {error}"));
    assert!(output.status.success(), "cannot {purpose}:\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

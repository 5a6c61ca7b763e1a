//! Keeping a gateway's memory on the NUMA node of its loop.

use std::path::Path;
use std::{fs, io, thread};

use crate::types::error::Error;

const MAX_NODES: usize = 1024;

/// Runs `start` on a thread whose memory comes from the node of `core`. The threads that it starts inherit this
/// policy, and the caller's own policy does not change.
pub(crate) fn run_on_node_of<R: Send>(
    core: usize,
    start: impl FnOnce() -> Result<R, Error> + Send,
) -> Result<R, Error> {
    let refused = Error::host("take memory from the loop's NUMA node (NumaLocal)");
    let node = node_of(Path::new("/sys/devices/system/cpu"), core).map_err(&refused)?;
    tracing::info!("memory comes from NUMA node {node}");
    thread::scope(|scope| {
        let thread = thread::Builder::new()
            .spawn_scoped(scope, move || prefer(node).map_err(refused).and_then(|()| start()));
        thread
            .map_err(Error::host("start a thread"))?
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn node_of(cores: &Path, core: usize) -> io::Result<usize> {
    let unknown = || io::Error::other(format!("the host names no node for core {core}"));
    let mut names = fs::read_dir(cores.join(format!("cpu{core}"))).map_err(|_| unknown())?.flatten();
    let node = names.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok());
    node.filter(|node| *node < MAX_NODES).ok_or_else(unknown)
}

/// Uses MPOL_PREFERRED, since with MPOL_BIND a full node would get the process killed.
fn prefer(node: usize) -> io::Result<()> {
    const BITS: usize = libc::c_ulong::BITS as usize;
    let mut nodes: [libc::c_ulong; MAX_NODES / BITS] = [0; _];
    nodes[node / BITS] = 1 << (node % BITS);
    // SAFETY: the kernel only reads the mask, and one bit fewer than it is told.
    let outcome = unsafe {
        libc::syscall(libc::SYS_set_mempolicy, libc::MPOL_PREFERRED, nodes.as_ptr(), MAX_NODES + 1)
    };
    if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_core_has_the_node_that_its_folder_names() {
        let cores = tempfile::tempdir().unwrap();
        for folder in ["cpu3/topology", "cpu3/node12", "cpu4/topology"] {
            fs::create_dir_all(cores.path().join(folder)).unwrap();
        }
        assert_eq!(node_of(cores.path(), 3).unwrap(), 12);
        for core in [4, 5] {
            assert!(node_of(cores.path(), core).unwrap_err().to_string().contains("names no node"));
        }
    }
}

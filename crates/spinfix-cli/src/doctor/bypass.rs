//! Checks for a kernel-bypass library: OpenOnload or XLIO.

use super::host::HostInfo;
use super::verdict::{CheckResult, Rating};

pub struct BypassStack {
    library: &'static str,
    /// The kernel module that the library needs to reach the network card.
    module: &'static str,
    launch: &'static str,
}

pub const ONLOAD: BypassStack = BypassStack {
    library: "libonload.so",
    module: "onload",
    launch: "onload --profile=perf/onload.opf spinfix run ...",
};
pub const XLIO: BypassStack = BypassStack {
    library: "libxlio.so",
    module: "mlx5_ib",
    launch: "env $(grep -v '^#' perf/xlio.env) spinfix run ...",
};

impl BypassStack {
    pub fn examine(&self, host: &HostInfo) -> CheckResult {
        let Self { library, module, launch } = self;
        let is_mapped = host.read("/proc/self/maps")?.contains(library);
        let has_module = host.list("/sys/module")?.contains(*module);
        Ok(match (is_mapped, has_module) {
            (true, true) => {
                Rating::fine(format!("{library} is in this process, and the {module} module is loaded"))
            }
            (true, false) => Rating::change(
                format!("{library} is in this process, but the {module} module is not loaded"),
                format!("modprobe {module}"),
            ),
            (false, _) if self.is_requested(host)? => Rating::change(
                format!("{library} is to be preloaded, but is not in this process"),
                "correct its path in LD_PRELOAD or /etc/ld.so.preload; a program with file capabilities ignores most of LD_PRELOAD",
            ),
            (false, true) => Rating::note(format!(
                "the {module} module is loaded, but {library} is not preloaded: {launch}"
            )),
            (false, false) => {
                Rating::note(format!("not in use: neither {library} nor the {module} module is loaded"))
            }
        })
    }

    fn is_requested(&self, host: &HostInfo) -> anyhow::Result<bool> {
        let file = host.parse_optional::<String>("/etc/ld.so.preload")?.unwrap_or_default();
        let variable = host.require_running().ok().and_then(|()| std::env::var("LD_PRELOAD").ok());
        let lists = file.lines().filter_map(|line| line.split('#').next());
        Ok(lists.chain(variable.as_deref()).any(|list| list.contains(self.library)))
    }
}

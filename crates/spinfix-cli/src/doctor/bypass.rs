//! Whether a library takes the socket calls past the kernel.

use super::finding::{Finding, Outcome};
use super::host::Host;

pub struct Stack {
    library: &'static str,
    /// The kernel module without which it cannot reach the card.
    module: &'static str,
    launch: &'static str,
}

pub const ONLOAD: Stack = Stack {
    library: "libonload.so",
    module: "onload",
    launch: "onload --profile=perf/onload.opf spinfix run ...",
};
pub const XLIO: Stack = Stack {
    library: "libxlio.so",
    module: "mlx5_ib",
    launch: "env $(grep -v '^#' perf/xlio.env) spinfix run ...",
};

impl Stack {
    pub fn examine(&self, host: &Host) -> Outcome {
        let Self { library, module, launch } = self;
        let is_mapped = host.read("/proc/self/maps")?.contains(library);
        let has_module = host.list("/sys/module")?.contains(*module);
        Ok(match (is_mapped, has_module) {
            (true, true) => {
                Finding::fine(format!("{library} is in this process, and the {module} module is loaded"))
            }
            (true, false) => Finding::change(
                format!("{library} is in this process, but the {module} module is not loaded"),
                format!("modprobe {module}"),
            ),
            (false, _) if self.is_requested(host)? => Finding::change(
                format!("{library} is to be preloaded, but is not in this process"),
                "correct its path in LD_PRELOAD or /etc/ld.so.preload; a program with file capabilities ignores most of LD_PRELOAD",
            ),
            (false, true) => Finding::note(format!(
                "the {module} module is loaded, but {library} is not preloaded: {launch}"
            )),
            (false, false) => {
                Finding::note(format!("not in use: neither {library} nor the {module} module is loaded"))
            }
        })
    }

    fn is_requested(&self, host: &Host) -> anyhow::Result<bool> {
        let file = host.parse_optional::<String>("/etc/ld.so.preload")?.unwrap_or_default();
        let variable = host.require_running().ok().and_then(|()| std::env::var("LD_PRELOAD").ok());
        let lists = file.lines().filter_map(|line| line.split('#').next());
        Ok(lists.chain(variable.as_deref()).any(|list| list.contains(self.library)))
    }
}

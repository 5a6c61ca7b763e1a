//! The order of modules. A module may import only those that come before it.

/// The order of one module's children.
pub struct Order {
    /// Such as `engine::session`, or empty for the top of the crate.
    pub parent: &'static str,
    /// Modules in one string may import each other, without a cycle. Every module at the top of a crate must be
    /// listed. At a lower level, a module that is not listed only has to be free of cycles.
    pub ranks: &'static [&'static str],
}

impl Order {
    pub fn rank_of(&self, name: &str) -> Option<usize> {
        self.ranks.iter().position(|rank| rank.split(' ').any(|listed| listed == name))
    }
}

pub const SPINFIX: &[Order] = &[
    Order {
        parent: "",
        ranks: &[
            "types",
            "sys",
            "config",
            "strategy",
            "telemetry",
            "auth",
            "engine",
            "control",
            "admin",
            "gateway",
            "testing",
            "transport",
            "offline",
        ],
    },
    Order { parent: "config", ranks: &["diagnostic", "syntax", "model", "keys", "convert"] },
    Order {
        parent: "engine",
        ranks: &[
            "net",
            "scheduler",
            "strategy_link",
            "logon_checks",
            "context",
            "session",
            "connect",
            "command",
            "warm_up",
            // These implement `Engine`.
            "handlers sends setup shutdown",
        ],
    },
    Order {
        parent: "engine::session",
        ranks: &[
            "store",
            "throttle",
            "schedule",
            "availability",
            "logon_timing",
            "connection",
            "events",
            "host",
            "inbound",
            "backlog",
            "outbound",
            "flush",
            "logon",
            "close",
            "sequence",
            "lifecycle",
            "drivers",
        ],
    },
    Order { parent: "control", ranks: &["details", "registry"] },
    Order { parent: "control::registry", ranks: &["registered", "listeners", "session_template", "reload"] },
];

pub const JOURNAL: &[Order] = &[Order {
    parent: "",
    ranks: &["format", "error", "options", "storage", "writer", "scan", "recover", "repair", "manager"],
}];

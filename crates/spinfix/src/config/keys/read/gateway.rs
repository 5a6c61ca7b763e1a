//! Reading the sections of the gateway and of its strategies.

use crate::config::diagnostic::Diagnostics;
use crate::config::keys::apply::apply;
use crate::config::keys::draft::StrategyDraft;
use crate::config::keys::tables::{GATEWAY, STRATEGY, default_gateway, is_gateway_key};
use crate::config::model::{GatewayConfig, StrategyConfig};
use crate::config::syntax::{Document, Section};
use crate::types::placement::Placement;

pub(crate) fn read_gateway(document: &Document, diagnostics: &mut Diagnostics) -> GatewayConfig {
    let mut config = default_gateway();
    let inherited = document.defaults.entries.iter().filter(|entry| is_gateway_key(entry));
    let entries = inherited.chain(&document.gateway.entries);
    config.shown = apply(&mut config, GATEWAY.iter(), entries, document, diagnostics).into_shown();
    config
}

pub(crate) fn read_strategy(
    section: &Section,
    document: &Document,
    diagnostics: &mut Diagnostics,
) -> StrategyConfig {
    let mut draft = StrategyDraft::default();
    let applied = apply(&mut draft, STRATEGY.iter(), section.entries.iter(), document, diagnostics);
    if draft.name.is_empty() && !applied.has_failed("Name") {
        let name = document.spell("Name");
        let cause =
            format!("this strategy has no {name}; give the name under which the program registers it");
        diagnostics.error(section.line, cause);
    }
    if draft.is_inline && draft.placement != Placement::thread() {
        diagnostics.error(
            section.line,
            "an inline strategy has no thread of its own, so Core and Idle do not apply; remove them",
        );
    }
    let placement = if draft.is_inline { Placement::inline() } else { draft.placement };
    StrategyConfig { name: draft.name, placement, shown: applied.into_shown() }
}

//! The draft of a strategy's settings.

use crate::types::placement::Placement;

#[derive(Default)]
pub(crate) struct StrategyDraft {
    pub(crate) name: String,
    pub(crate) placement: Placement,
    pub(crate) is_inline: bool,
}

//! The tables that readers use to find where a group ends.

use std::collections::{BTreeMap, BTreeSet};

use super::code::{Code, put};
use crate::model::{Model, Scope};

/// Each layout is named after its reader. A message and an entry may have the same name, so each kind has its
/// own module.
pub(super) fn emit(code: &mut Code, model: &Model) {
    put!(code, "#[allow(non_upper_case_globals)]", "pub mod messages {{");
    for message in &model.messages {
        layout(code, &message.name, "message(", &message.whole);
    }
    put!(code, "}}", "", "#[allow(non_upper_case_globals)]", "pub mod groups {{");
    for entry in &model.entries {
        layout(code, &entry.name, &format!("entry({}, ", entry.scope.members()[0].tag.0), &entry.scope);
    }
    put!(code, "}}");
}

fn layout(code: &mut Code, name: &str, call: &str, scope: &Scope) {
    let tags: BTreeSet<_> = scope.members().iter().map(|member| member.tag.0).collect();
    let tags = Vec::from_iter(tags);
    let entries: BTreeMap<_, _> = scope
        .members()
        .iter()
        .filter_map(|member| Some((member.tag.0, &member.entry.as_ref()?.name)))
        .collect();
    let groups = entries.iter().map(|(counter, entry)| format!("({counter}, &super::groups::{entry})"));
    let groups = groups.collect::<Vec<_>>().join(", ");
    put!(
        code,
        "pub static {name}: spinfix::typed::Layout = spinfix::typed::Layout::{call}&{tags:?}, &[{groups}]);"
    );
}

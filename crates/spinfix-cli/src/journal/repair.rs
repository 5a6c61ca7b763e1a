//! `spinfix journal repair`

use std::ops::Range;
use std::path::PathBuf;

use anyhow::bail;
use spinfix_journal::{Losses, OpenError, Repaired, check_unused, repair};

use super::{describe, print_line};

pub fn main(folders: &[PathBuf]) -> anyhow::Result<()> {
    for folder in folders {
        match check_unused(folder) {
            Err(OpenError::Locked { path }) => {
                bail!("{} is in use; stop its gateway first. Nothing was changed", path.display())
            }
            checked => checked?,
        }
    }
    for folder in folders {
        match repair(folder)? {
            None => print_line(format_args!("{}: nothing to repair", folder.display())),
            Some(Repaired { original, losses }) => {
                print_line(format_args!("{}: repaired, {} records kept", folder.display(), losses.kept));
                for line in describe_losses(&losses) {
                    print_line(format_args!("  {line}"));
                }
                print_line(format_args!("  the original is in {}", original.display()));
            }
        }
    }
    Ok(())
}

fn describe_losses(losses: &Losses) -> Vec<String> {
    let mut lines = Vec::new();
    for damage in &losses.damage {
        let amount = match damage.len {
            Some(0) => "no record".to_owned(),
            Some(len) => format!("up to {len} bytes of records"),
            None => "an unknown number of records".to_owned(),
        };
        lines.push(format!("lost {amount}: {}", describe(damage)));
    }
    for lost in &losses.sent {
        lines.push(format!("lost outbound {}: a ResendRequest gets a gap fill", numbers(lost)));
    }
    for lost in &losses.received {
        lines.push(format!(
            "lost inbound {}: any of these that the strategy had not received will never be delivered",
            numbers(lost)
        ));
    }
    if !losses.skipped.is_empty() {
        lines
            .push(format!("skipped outbound {}, which lost records may have used", numbers(&losses.skipped)));
    }
    let warnings = [
        (
            losses.may_hide_reset,
            "a sequence reset is or may be lost, so messages from before the damage are not resent",
        ),
        (
            losses.may_send_again,
            "sends that were queued before the damage will be sent, although they may have been sent already",
        ),
        (
            losses.end_is_unknown,
            "the end is lost, so later numbers may have been used; agree on them with the counterparty",
        ),
    ];
    lines.extend(warnings.iter().filter(|(applies, _)| *applies).map(|(_, text)| format!("warning: {text}")));
    lines.push(format!(
        "next MsgSeqNum: inbound {}, outbound {}",
        losses.state.next_in, losses.state.next_out
    ));
    lines
}

/// `range` is not empty.
fn numbers(range: &Range<u64>) -> String {
    match range.end - 1 {
        last if last == range.start => format!("MsgSeqNum {last}"),
        last => format!("MsgSeqNum {} to {last}", range.start),
    }
}

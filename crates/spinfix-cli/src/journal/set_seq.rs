//! `spinfix journal set-seq`

use std::path::PathBuf;

use anyhow::{Context, bail};
use jiff::Timestamp;
use spinfix::SeqNum;
use spinfix::offline::PeriodCheck;
use spinfix_journal::{OpenError, State};

use super::writer::{OfflineWriter, copy_owner};
use super::{print_line, sessions, warn};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("numbers").required(true).multiple(true))]
pub struct SetSeqArgs {
    /// The configuration: TOML if its name ends in .toml, and QuickFIX settings otherwise.
    config: PathBuf,
    /// The session's name, or its peer's CompID.
    session: String,
    /// The MsgSeqNum to expect next.
    #[arg(long, value_name = "N", group = "numbers", value_parser = seq_num)]
    next_in: Option<u64>,
    /// The MsgSeqNum to send next. If you lower it, the messages sent so far can no longer be resent.
    #[arg(long, value_name = "N", group = "numbers", value_parser = seq_num)]
    next_out: Option<u64>,
}

pub(super) fn seq_num(text: &str) -> Result<u64, &'static str> {
    let number = text.parse().ok().filter(|number| (SeqNum::FIRST..SeqNum::MAX).contains(&SeqNum(*number)));
    number.ok_or("the least is 1, and a sequence number has at most 16 digits")
}

pub fn main(arguments: &SetSeqArgs) -> anyhow::Result<()> {
    let all = sessions::all(&crate::config_file::load(&arguments.config)?)?;
    let session = sessions::named(&arguments.session, all.iter())?;
    let name = session.name();
    let folder = session.folder();
    let now = Timestamp::now();
    let owner = if folder.exists() { folder } else { session.store() };
    let mut writer = match OfflineWriter::open(folder, session.journal_options(0)) {
        Err(OpenError::Locked { .. }) => {
            bail!("a gateway is running {name}; stop it, or use `spinfix ctl ... set-seq`")
        }
        opened => opened?,
    };

    let before = writer.state();
    // A reset that is due is made now. Otherwise the gateway would make it at its next start, and lose the new numbers.
    let PeriodCheck { is_reset_due, is_stored_far_ahead, period } =
        session.check_period(&before, writer.last_uses(), now.as_second());
    let current = if is_reset_due { State::default() } else { before };
    let next_in = arguments.next_in.unwrap_or(current.next_in);
    let next_out = arguments.next_out.unwrap_or(current.next_out);
    // In a period that is far ahead, a gateway treats an inbound number of 1 as an unused sequence, and resets it.
    let looks_unused = is_stored_far_ahead && next_in == 1;
    if is_reset_due || looks_unused || next_out < current.next_out {
        writer.start_sequence(now, next_in, next_out, period)?;
    }
    writer.advance_to(now, next_in, next_out)?;
    writer.finish()?;
    copy_owner(owner, folder).with_context(|| format!("cannot set the owner of {}", folder.display()))?;

    print_line(format_args!(
        "{name}: next MsgSeqNum inbound {next_in} (was {}), outbound {next_out} (was {})",
        before.next_in, before.next_out
    ));
    if session.resets_before_opening(now.as_second()) {
        warn(format_args!(
            "{name} is outside its schedule, which resets both numbers before it next connects"
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;
    use spinfix::{Config, Gateway, offline};

    use super::*;

    /// Stores the numbers `stored` with a clock that is `days_ahead`, sets others, and runs a gateway until it is idle.
    /// Returns the inbound and outbound numbers that the journal then has.
    fn numbers_after_a_start(days_ahead: i64, stored: [u64; 2], set: [Option<u64>; 2]) -> [u64; 2] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("gateway.toml");
        let start = (Timestamp::now() - 12.hours()).strftime("%H:%M:%S");
        let toml = format!(
            "[[session]]\nbegin_string = 'FIX.4.4'\nsender_comp_id = 'US'\ntarget_comp_id = 'THEM'\n\
             socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\nuse_data_dictionary = false\n\
             start_time = '{start}'\nend_time = '{start}'\n"
        );
        std::fs::write(&path, toml).unwrap();
        let config = Config::load(&path).unwrap();
        let session = offline::sessions(&config).remove(0);
        let open = || OfflineWriter::open(session.folder(), session.journal_options(0)).unwrap();

        let then = Timestamp::now() + (24 * days_ahead).hours();
        let mut writer = open();
        writer.start_sequence(then, stored[0], stored[1], session.period_at(then.as_second())).unwrap();
        if stored[0] > 1 {
            writer.advance_to(then, stored[0], stored[1]).unwrap();
        }
        writer.finish().unwrap();

        main(&SetSeqArgs { config: path, session: "THEM".into(), next_in: set[0], next_out: set[1] })
            .unwrap();

        let mut gateway = Gateway::builder(config).polled_strategy("default").start_stepped().unwrap();
        while gateway.step().unwrap() {}
        gateway.stop().unwrap();
        drop(gateway);
        let state = open().state();
        [state.next_in, state.next_out]
    }

    #[test]
    fn the_numbers_survive_the_next_start_whatever_period_was_stored() {
        for (days_ahead, stored, set, expected) in [
            (-3, [5, 6], [None, Some(70)], [1, 70]),
            (0, [5, 6], [None, Some(70)], [5, 70]),
            (0, [5, 6], [Some(1), None], [1, 6]),
            (20, [5, 6], [None, Some(70)], [5, 70]),
            (20, [5, 6], [Some(1), Some(70)], [1, 70]),
            (20, [5, 6], [Some(1), Some(3)], [1, 3]),
            (20, [1, 1], [None, Some(70)], [1, 70]),
            (20, [1, 2], [Some(40), None], [40, 1]),
        ] {
            let numbers = numbers_after_a_start(days_ahead, stored, set);
            assert_eq!(numbers, expected, "{stored:?} from {days_ahead} days ahead, then {set:?}");
        }
    }
}

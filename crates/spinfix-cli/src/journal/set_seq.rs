//! `spinfix journal set-seq`

use std::path::PathBuf;

use anyhow::{Context, bail};
use jiff::Timestamp;
use spinfix::SeqNum;
use spinfix_journal::{OpenError, State};

use super::writer::{Writer, copy_owner};
use super::{say, sessions, warn};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("numbers").required(true).multiple(true))]
pub struct Arguments {
    /// A .toml file, or QuickFIX settings under any other name.
    config: PathBuf,
    /// The session's name, or its peer's CompID.
    session: String,
    /// The MsgSeqNum to expect next.
    #[arg(long, value_name = "N", group = "numbers", value_parser = seq_num)]
    next_in: Option<u64>,
    /// The MsgSeqNum to send next. After a lower one, nothing sent so far can be resent.
    #[arg(long, value_name = "N", group = "numbers", value_parser = seq_num)]
    next_out: Option<u64>,
}

pub(super) fn seq_num(text: &str) -> Result<u64, &'static str> {
    let number = text.parse().ok().filter(|number| (SeqNum::FIRST..SeqNum::MAX).contains(&SeqNum(*number)));
    number.ok_or("the least is 1, and the most has 16 digits")
}

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let all = sessions::all(&crate::check::load_quietly(&arguments.config)?)?;
    let session = sessions::named(&arguments.session, all.iter())?;
    let (name, folder, now) = (session.name(), session.folder(), Timestamp::now());
    let owner = if folder.exists() { folder } else { session.store() };
    let mut writer = match Writer::open(folder, session.journal_options(0)) {
        Err(OpenError::Locked { .. }) => {
            bail!("a gateway is running {name}; stop it, or use `spinfix ctl ... set-seq`")
        }
        opened => opened?,
    };

    let before = writer.state();
    let [last_period, confirmed_period] = writer.last_uses().map(|time| Some(session.period_at(time?)));
    let stored_period = if before.period == 0 { last_period.unwrap_or(0) } else { before.period };
    let period = session.period_at(now.as_second());
    // A reset that is due must be made now. At the next start it would wipe the new numbers out. The period of the
    // last inbound message is the earlier one if the clock was set back.
    let is_reset_due =
        period != stored_period && period > stored_period.min(confirmed_period.unwrap_or(u64::MAX));
    let period = if is_reset_due { period } else { period.max(stored_period) };
    let current = if is_reset_due { State::default() } else { before };
    let next_in = arguments.next_in.unwrap_or(current.next_in);
    let next_out = arguments.next_out.unwrap_or(current.next_out);
    if is_reset_due || next_out < current.next_out {
        writer.start_sequence(now, next_in, next_out, period)?;
    }
    writer.advance_to(now, next_in, next_out)?;
    writer.finish()?;
    copy_owner(owner, folder).with_context(|| format!("cannot set the owner of {}", folder.display()))?;

    say(format_args!(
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

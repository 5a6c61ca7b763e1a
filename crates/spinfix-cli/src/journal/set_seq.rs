//! `spinfix journal set-seq`

use std::path::PathBuf;

use anyhow::{Context, bail};
use jiff::Timestamp;
use spinfix::SeqNum;
use spinfix::offline::PeriodCheck;
use spinfix_journal::{OpenError, State};

use super::writer::{Writer, copy_owner};
use super::{say, sessions, warn};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("numbers").required(true).multiple(true))]
pub struct Arguments {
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

pub fn main(arguments: &Arguments) -> anyhow::Result<()> {
    let all = sessions::all(&crate::check::load_quietly(&arguments.config)?)?;
    let session = sessions::named(&arguments.session, all.iter())?;
    let name = session.name();
    let folder = session.folder();
    let now = Timestamp::now();
    let owner = if folder.exists() { folder } else { session.store() };
    let mut writer = match Writer::open(folder, session.journal_options(0)) {
        Err(OpenError::Locked { .. }) => {
            bail!("a gateway is running {name}; stop it, or use `spinfix ctl ... set-seq`")
        }
        opened => opened?,
    };

    let before = writer.state();
    // A reset that is due is made now. Otherwise the gateway would make it at its next start, and lose the new numbers.
    let PeriodCheck { is_reset_due, period } =
        session.check_period(&before, writer.last_uses(), now.as_second());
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

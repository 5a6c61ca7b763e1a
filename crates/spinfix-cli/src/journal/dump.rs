//! `spinfix journal dump`

use std::fmt::{self, Display, Write as _};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::ensure;
use jiff::Timestamp;
use spinfix_journal::{Entry, Finding, Record, Sent, scan};

use super::describe;

pub fn main(folders: &[PathBuf]) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let mut is_intact = true;
    for folder in folders {
        let session = Printable(folder.file_name().unwrap_or(folder.as_os_str()).as_encoded_bytes());
        scan(folder, |finding| -> anyhow::Result<()> {
            let warning = match finding {
                Finding::Record { segment, offset, entry: Entry { id, time_ns, record } } => {
                    let time = Timestamp::from_nanosecond(time_ns.into())?;
                    write!(out, "{session} {segment}:{offset} {time:.9} id={id} ")?;
                    return Ok(write_record(&mut out, record)?);
                }
                Finding::Damage(damage) => {
                    is_intact = false;
                    describe(&damage)
                }
                Finding::TornTail { path, offset, .. } => {
                    format!("{} has a torn tail at byte {offset}", path.display())
                }
            };
            // Flush first, so that a terminal shows the warning between the right records.
            out.flush()?;
            let _ = writeln!(io::stderr(), "warning: {warning}");
            Ok(())
        })?;
    }
    out.flush()?;
    ensure!(is_intact, "records are missing from this dump, because of damage");
    Ok(())
}

fn write_record(out: &mut impl Write, record: Record<'_>) -> io::Result<()> {
    let bytes: &[u8] = match record {
        Record::Received { frame, .. }
        | Record::Consumed { frame, .. }
        | Record::Sent(Sent { frame, .. }) => frame,
        Record::Queued { body, .. } => body,
        _ => &[],
    };
    match record {
        Record::Checkpoint(state) => write!(
            out,
            "checkpoint next_in={} next_out={} period={} last_received={} acknowledged={} last_queued={} \
             dequeued={} redelivered={} redeliveries={}",
            state.next_in,
            state.next_out,
            state.period,
            state.last_received,
            state.acknowledged,
            state.last_queued,
            state.dequeued,
            state.redelivered,
            state.redeliveries
        ),
        Record::Seal => write!(out, "seal"),
        Record::Received { seq_num, .. } => write!(out, "received seq_num={seq_num}"),
        Record::Consumed { next_in, .. } => write!(out, "consumed next_in={next_in}"),
        Record::Sent(Sent { seq_num, token, queued_id, resendable, .. }) => {
            write!(out, "sent seq_num={seq_num} token={token} queued_id={queued_id} resendable={resendable}")
        }
        Record::Queued { token, msg_type, .. } => {
            let len = msg_type.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
            write!(out, "queued token={token} msg_type={}", Printable(&msg_type[..len]))
        }
        Record::Dropped { id } => write!(out, "dropped queued_id={id}"),
        Record::Acknowledged { id } => write!(out, "acknowledged received_id={id}"),
        Record::Redelivered { id } => write!(out, "redelivered received_id={id}"),
        Record::Reset { next_in, next_out, period, origin } => {
            write!(out, "reset next_in={next_in} next_out={next_out} period={period}")?;
            origin.map_or(Ok(()), |origin| {
                let kind = format!("{:?}", origin.kind).to_lowercase();
                write!(out, " kind={kind} old_next_in={}", origin.old_next_in)
            })
        }
        Record::Note { bytes } => write!(out, "note len={}", bytes.len()),
    }?;
    if bytes.is_empty() { writeln!(out) } else { writeln!(out, " {}", Printable(bytes)) }
}

/// Displays bytes as printable ASCII, so that a peer cannot forge a line or a field, or control a terminal.
struct Printable<'a>(&'a [u8]);

impl Display for Printable<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| match byte {
            1 => out.write_char('|'),
            b' '..=b'~' if byte != b'|' && byte != b'\\' => out.write_char(byte.into()),
            _ => write!(out, "\\x{byte:02x}"),
        })
    }
}

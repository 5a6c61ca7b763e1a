//! One line of the message log.

use std::io::Write;

use spinfix_codec::{DataFields, Precision, SOH, Tag, Timestamp, ToValue, mask_credentials, mask_fragment};

use super::entry::{EntryHeader, EntryKind};

/// Masks the secrets in `bytes`, and appends the entry's line to `out`. `secret_logon_tags` are the fields of a Logon
/// that are secret in addition to the standard ones.
pub(super) fn append(
    out: &mut Vec<u8>,
    header: &EntryHeader,
    bytes: &mut [u8],
    data: &DataFields,
    secret_logon_tags: &[Tag],
) {
    if header.omitted > 0 {
        append_time(out, header);
        let _ = writeln!(out, "[{} entries came too fast to be logged]", header.omitted);
    }
    append_time(out, header);
    let _ = match header.kind {
        EntryKind::Message | EntryKind::WithCredentials => Ok(()),
        EntryKind::Duplicate => write!(out, "[duplicate] "),
        EntryKind::Garbled => write!(out, "[garbled] "),
        EntryKind::Refused | EntryKind::Unidentified => {
            write!(out, "[refused from {}: {}] ", header.peer(), header.reason)
        }
    };
    mask(header.kind, bytes, data, secret_logon_tags);
    append_escaped(out, bytes);
    out.push(b'\n');
}

fn append_time(out: &mut Vec<u8>, header: &EntryHeader) {
    let mut text = [0; Precision::Nanos.text_len()];
    let len = Timestamp::from_unix_nanos(header.unix_nanos).with(Precision::Nanos).write_value(&mut text);
    out.extend_from_slice(&text[..len.unwrap_or(0)]);
    out.extend_from_slice(b" : ");
}

fn mask(kind: EntryKind, bytes: &mut [u8], data: &DataFields, secret_logon_tags: &[Tag]) {
    let is_logon = bytes.split(|byte| *byte == SOH).nth(2) == Some(b"35=A");
    match kind {
        EntryKind::Message | EntryKind::WithCredentials if is_logon => {
            mask_credentials(bytes, data, secret_logon_tags)
        }
        EntryKind::Message => {}
        EntryKind::WithCredentials => mask_credentials(bytes, data, &[]),
        // An unsequenced entry may have been cut short, so it is masked as a fragment. Garbled bytes may be a Logon.
        EntryKind::Duplicate if !is_logon => mask_fragment(bytes, &[]),
        EntryKind::Duplicate | EntryKind::Garbled | EntryKind::Refused | EntryKind::Unidentified => {
            mask_fragment(bytes, secret_logon_tags)
        }
    }
}

/// Escapes backslashes and all that is not printable ASCII, except SOH, which QuickFIX's logs keep too.
fn append_escaped(out: &mut Vec<u8>, bytes: &[u8]) {
    let is_plain = |byte: &u8| *byte == SOH || ((b' '..=b'~').contains(byte) && *byte != b'\\');
    for run in bytes.split_inclusive(|byte| !is_plain(byte)) {
        match run.split_last() {
            Some((last, plain)) if !is_plain(last) => {
                out.extend_from_slice(plain);
                let _ = write!(out, "\\x{last:02x}");
            }
            _ => out.extend_from_slice(run),
        }
    }
}

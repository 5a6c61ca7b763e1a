//! One line of the message log.

use std::io::Write;

use spinfix_codec::{
    DataFields, Precision, SOH, Scanner, TRAILER_LEN, Tag, Timestamp, ToValue, mask_credentials,
    write_trailer,
};

use super::entry::{EntryHeader, EntryKind};

/// `also` are the secret fields of a Logon, beyond the usual ones.
pub(super) fn append(
    out: &mut Vec<u8>,
    head: &EntryHeader,
    bytes: &mut [u8],
    data: &DataFields,
    also: &[Tag],
) {
    if head.omitted > 0 {
        begin(out, head);
        let _ = writeln!(out, "[{} entries came too fast to be logged]", head.omitted);
    }
    begin(out, head);
    let _ = match head.kind {
        EntryKind::Message | EntryKind::WithCredentials => Ok(()),
        EntryKind::Duplicate => write!(out, "[duplicate] "),
        EntryKind::Garbled => write!(out, "[garbled] "),
        EntryKind::Refused | EntryKind::Unidentified => {
            write!(out, "[refused from {}: {}] ", head.peer(), head.reason)
        }
    };
    let is_logon = bytes.split(|byte| *byte == SOH).nth(2) == Some(b"35=A");
    match head.kind {
        EntryKind::Message | EntryKind::WithCredentials if is_logon => mask_credentials(bytes, data, also),
        EntryKind::Message => {}
        EntryKind::WithCredentials => mask_credentials(bytes, data, &[]),
        EntryKind::Duplicate if !is_logon => mask_oddity(bytes, &[]),
        _ => mask_oddity(bytes, also),
    }
    escape(out, bytes);
    out.push(b'\n');
}

fn begin(out: &mut Vec<u8>, head: &EntryHeader) {
    let mut text = [0; Precision::Nanos.text_len()];
    let len = Timestamp::from_unix_nanos(head.unix_nanos).with(Precision::Nanos).write_value(&mut text);
    out.extend_from_slice(&text[..len.unwrap_or(0)]);
    out.extend_from_slice(b" : ");
}

/// A CheckSum that was right is made right again. Left alone, it would look like the fault, and tell of the password.
fn mask_oddity(bytes: &mut [u8], also: &[Tag]) {
    let with_right_trailer = |bytes: &[u8]| {
        let mut copy = bytes.to_vec();
        write_trailer(&mut copy, Scanner::detect());
        copy
    };
    let was_right = bytes.len() > TRAILER_LEN && with_right_trailer(bytes) == bytes;
    mask_fragment(bytes, also);
    if was_right {
        write_trailer(bytes, Scanner::detect());
    }
}

/// Masks bytes that may be cut short, start anywhere, or have another separator. In doubt, it masks more.
fn mask_fragment(bytes: &mut [u8], also: &[Tag]) {
    let is_secret = |tag: Tag| tag.is_credential() || also.contains(&tag);
    // They may start in the middle of a password.
    let mut is_masking = !bytes.starts_with(b"8=") && bytes.contains(&SOH);
    for at in 0..bytes.len() {
        let starts_field = |at: usize| tag_at(bytes, at).is_some();
        if is_masking {
            is_masking = bytes[at] != SOH || (at + 1 < bytes.len() && !starts_field(at + 1));
            bytes[at] = if is_masking { b'*' } else { SOH };
        } else if bytes[at] == b'=' {
            let digits = bytes[..at].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
            // A separator that is written as `\x01` or `\001` runs into the tag.
            let is_run_on = bytes[..at - digits].last().is_some_and(|byte| b"\\xu".contains(byte));
            is_masking = (1..=digits)
                .filter(|len| is_run_on || *len == digits)
                .filter_map(|len| tag_at(bytes, at - len))
                .any(is_secret);
        }
    }
}

fn tag_at(bytes: &[u8], at: usize) -> Option<Tag> {
    let digits = bytes[at..].iter().take(10).position(|byte| *byte == b'=')?;
    Some(Tag(std::str::from_utf8(&bytes[at..at + digits]).ok()?.parse().ok()?))
}

/// SOH stays, as in QuickFIX's logs. Nothing else that a terminal or a reader of lines acts on does.
fn escape(out: &mut Vec<u8>, bytes: &[u8]) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_of_a_refused_logon_tells_nothing_of_its_password() {
        let logged = ["aaaa", "zzzz"].map(|password| {
            let mut logon = format!("8=FIX.4.4\x019=14\x0135=A\x01554={password}\x0110=000\x01").into_bytes();
            write_trailer(&mut logon, Scanner::detect());
            mask_oddity(&mut logon, &[]);
            logon
        });
        assert_eq!(logged[0], logged[1]);
    }

    #[test]
    fn a_password_is_masked_however_its_message_is_broken() {
        for (given, expected) in [
            ("8=FIX|553=me|554=secret|98=0|", "8=FIX|553=me|554=******|98=0|"),
            ("8=FIX|554=sec", "8=FIX|554=***"),
            ("ret|98=0|", "***|98=0|"),
            ("8=FIX|96=a|b|58=key|1554=x|", "8=FIX|96=***|58=***|1554=x|"),
            ("8=FIX^554=secret^98=0", "8=FIX^554=***********"),
            ("8=FIX\\x01554=secret", "8=FIX\\x01554=******"),
            ("GET / HTTP/1.1", "GET / HTTP/1.1"),
        ] {
            let mut bytes = given.replace('|', "\x01").into_bytes();
            mask_fragment(&mut bytes, &[Tag(58)]);
            assert_eq!(String::from_utf8(bytes).unwrap().replace('\x01', "|"), expected);
        }
    }
}

//! The codec's invariants, for any input. The property tests and the `wire` fuzz target both check them.

use std::ops::Range;

use spinfix_codec::*;

const MAX_LEN: usize = 4096;
const MAX_FIELDS: usize = 200;
/// The passwords, then RawData and Signature.
const CREDENTIALS: [u32; 6] = [554, 925, 1402, 1404, 96, 89];

/// Frames `body` without the code under test.
pub fn framed(body: &[u8]) -> Vec<u8> {
    let mut frame = [format!("8=FIX.4.4\x019={}\x01", body.len()).as_bytes(), body].concat();
    frame.extend(format!("10={:03}\x01", sum(&frame)).bytes());
    frame
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// Splits a stream into frames and garbled parts. The stream arrives in reads of the sizes in `reads`, repeated.
pub fn frames_of(mut stream: &[u8], reads: &[usize]) -> Vec<Result<Vec<u8>, Garbled>> {
    let mut framer = Framer::default();
    let mut found = Vec::new();
    let mut reads = reads.iter().cycle();
    let mut buffered = 0;
    loop {
        let used = match framer.next(&stream[..buffered], MAX_LEN) {
            Frame::Complete(len) => {
                assert_is_framed(&stream[..len]);
                found.push(Ok(stream[..len].to_vec()));
                len
            }
            Frame::Garbled { skip, cause } => {
                assert!(skip > 0, "the framer must advance");
                found.extend(cause.map(Err));
                skip
            }
            Frame::Incomplete(needed) => {
                assert!(needed > buffered && needed <= MAX_LEN, "{needed} bytes are asked for");
                if buffered == stream.len() {
                    return found;
                }
                buffered = stream.len().min(buffered + reads.next().unwrap());
                0
            }
            Frame::TooLarge(len) => {
                assert!(len > MAX_LEN as u64);
                return found;
            }
        };
        stream = &stream[used..];
        buffered = buffered.checked_sub(used).unwrap();
    }
}

fn assert_is_framed(frame: &[u8]) {
    let parts: Vec<_> = frame.splitn(3, |byte| *byte == SOH).collect();
    let (body, trailer) = parts[2].split_at(parts[2].len() - TRAILER_LEN);
    assert!(parts[0].starts_with(b"8=FIX") && trailer.starts_with(b"10=") && trailer.ends_with(&[SOH]));
    assert_eq!(parts[1].strip_prefix(b"9=").and_then(number), Some(body.len() as u64));
}

/// Checks that the sizes of the reads make no difference, and returns the stream's frames.
pub fn check_stream(stream: &[u8], reads: &[usize]) -> Vec<Vec<u8>> {
    let whole = frames_of(stream, &[stream.len()]);
    assert_eq!(frames_of(stream, reads), whole);
    whole.into_iter().flatten().collect()
}

/// Checks that both scanners index `frame` as the reference decoder does, then checks lookups, values, groups and
/// masking.
pub fn check_frame(frame: &[u8], data: &DataFields) {
    let mut portable = Decoder::with_scanner(MAX_FIELDS, Scanner::PORTABLE);
    let mut fastest = Decoder::new(MAX_FIELDS);
    let decoded = fastest.decode(frame, data);
    assert_eq!(decoded.map(|m| m.spans()), portable.decode(frame, data).map(|m| m.spans()));
    assert_eq!(decoded.ok().map(value_ranges), reference_decode(frame, data));
    let Ok(message) = decoded else { return check_salvage(frame, data) };
    let holds_password = message.iter().any(|field| CREDENTIALS[..4].contains(&field.tag().0));
    assert_eq!(message.holds_password(), holds_password);
    for field in message.iter() {
        let first = message.iter().find(|earlier| earlier.tag() == field.tag());
        assert_eq!(message.find(field.tag()), first.map(|first| first.value()));
        check_value(field.value());
    }
    check_groups(&message);
    check_masking(message, data);
}

/// Checks that a garbled frame, decoded leniently, has a MsgType, and that its passwords can be masked.
pub fn check_salvage(frame: &[u8], data: &DataFields) {
    let mut decoder = Decoder::new(MAX_FIELDS);
    let Ok((message, _)) = decoder.decode_leniently(frame, data) else { return };
    assert_eq!(message.at(2).map(|field| field.tag()), Some(tag::MSG_TYPE));
    assert_eq!(message.holds_password(), message.iter().any(|field| field.tag().is_password()));
    let mut masked = frame.to_vec();
    mask_credentials(&mut masked, data, &[]);
    for span in message.spans().iter().filter(|span| span.tag().is_password()) {
        assert!(span.value(&masked).iter().all(|byte| [b'*', SOH].contains(byte)));
    }
}

/// Each tag, and the byte range of its value.
fn value_ranges(message: Message<'_>) -> Vec<(u32, Range<usize>)> {
    let value_range = |field: Field| {
        let start = field.value().as_ptr().addr() - message.bytes().as_ptr().addr();
        (field.tag().0, start..start + field.value().len())
    };
    message.iter().map(value_range).collect()
}

fn number(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

/// The reference decoder, which reads one byte at a time.
fn reference_decode(frame: &[u8], data: &DataFields) -> Option<Vec<(u32, Range<usize>)>> {
    let (summed, trailer) = frame.split_at(frame.len().checked_sub(TRAILER_LEN)?);
    let (mut fields, mut at) = (Vec::<(u32, Range<usize>)>::new(), 0);
    while at < summed.len() {
        let start = at + summed[at..].iter().position(|byte| *byte == b'=')? + 1;
        let name = &summed[at..start - 1];
        name.strip_prefix(b"-")
            .or(Some(name))
            .filter(|n| !n.is_empty() && n.iter().all(u8::is_ascii_digit))?;
        let tag = number(name).and_then(|tag| u32::try_from(tag).ok()).unwrap_or(0);
        let declared = data.length_of(Tag(tag)).and_then(|length| {
            let mut near = fields.iter().rev().take(16).take_while(|earlier| earlier.0 != tag);
            number(&frame[near.find(|earlier| earlier.0 == length.0)?.1.clone()])
        });
        let end = match declared {
            Some(len) => start.checked_add(len as usize).filter(|end| summed.get(*end) == Some(&SOH))?,
            None => start + summed[start..].iter().position(|byte| *byte == SOH)?,
        };
        fields.push((tag, start..end));
        at = end + 1;
    }
    fields.push((10, at + 3..at + 6));
    let is_whole = trailer == format!("10={:03}\x01", sum(summed)).as_bytes() && fields.len() <= MAX_FIELDS;
    (is_whole && matches!(fields[..], [(8, _), (9, _), (35, _), ..])).then_some(fields)
}

/// The text that a value is written as.
pub fn text(value: impl ToValue) -> String {
    let mut buffer = [0; 64];
    let len = value.write_value(&mut buffer).unwrap();
    String::from_utf8(buffer[..len].to_vec()).unwrap()
}

/// For each type that `value` parses as, checks that the parse is exact and that writing and parsing again changes
/// nothing.
pub fn check_value(value: &[u8]) {
    let input = str::from_utf8(value).ok().filter(|input| !input.starts_with('+'));
    let integer = input.and_then(|input| input.parse::<i128>().ok());
    assert_eq!(u64::from_value(value), integer.and_then(|integer| integer.try_into().ok()));
    assert_eq!(i32::from_value(value), integer.and_then(|integer| integer.try_into().ok()));
    if let Some(decimal) = Decimal::from_value(value) {
        let written = text(decimal);
        assert_eq!(significant(&written), significant(input.unwrap()));
        assert_eq!(written.parse::<Decimal>().map(text), Ok(written));
    }
    let time = Timestamp::from_value(value);
    assert_eq!(TimestampCache::default().parse(value), time);
    if let Some(time) = time {
        let written = text(time.with(Precision::Nanos));
        assert_eq!(Timestamp::from_value(written.as_bytes()), Some(time));
        let is_leap_second = &value[15..17] == b"60";
        let len = value.len().min(written.len());
        assert!(is_leap_second || written.as_bytes()[..len] == value[..len], "{written}");
    }
    assert!(!Escaped(value).to_string().contains(char::is_control));
}

/// A decimal's sign, whole part and fraction, without leading and trailing zeros.
fn significant(decimal: &str) -> (bool, &str, &str) {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let whole = whole.trim_start_matches(['-', '0']);
    let fraction = fraction.trim_end_matches('0');
    (decimal.starts_with('-') && (whole, fraction) != ("", ""), whole, fraction)
}

/// Treats each field as the count of a group whose members are the next three tags.
fn check_groups(message: &Fields<'_>) {
    let tags: Vec<_> = message.iter().map(|field| field.tag()).collect();
    for layout in tags.windows(4) {
        let count = layout[0];
        let members = &layout[1..];
        let Ok(entries) = message.group(&Group::new(count, members)) else { continue };
        let declared = message.parse::<usize>(count).unwrap();
        assert_eq!((entries.len(), entries.clone().count()), (declared, declared));
        let mut following = message.iter().skip_while(|field| field.tag() != count).skip(1);
        let delimiter = following.clone().next().map(|field| field.tag());
        for (position, field) in entries.flat_map(|entry| entry.iter().enumerate()) {
            assert_eq!(Some(field), following.next());
            assert!(members.contains(&field.tag()) && (position == 0) == (Some(field.tag()) == delimiter));
        }
    }
}

/// Masking must replace every byte of a credential and no other byte, and must not change the field index.
fn check_masking(message: Message<'_>, data: &DataFields) {
    const ALSO: [Tag; 2] = [tag::TEXT, Tag(355)];
    let mut expected = message.bytes().to_vec();
    for (tag, value) in value_ranges(message) {
        if CREDENTIALS.contains(&tag) || ALSO.contains(&Tag(tag)) {
            expected[value].fill(b'*');
        }
    }
    write_trailer(&mut expected, Scanner::PORTABLE);
    let mut masked = message.bytes().to_vec();
    mask_credentials(&mut masked, data, &ALSO);
    assert!(masked == expected, "{} is masked as {}", Escaped(message.bytes()), Escaped(&masked));
    assert_eq!(Decoder::new(MAX_FIELDS).decode(&masked, data).map(|m| m.spans()), Ok(message.spans()));
}

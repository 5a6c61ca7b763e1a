//! Compares what a session sends with what it has stored.

use spinfix_codec::*;
use spinfix_session::SeqNum;

use super::host::{CheckingHost, DATA_FIELDS};

/// Checks bytes that have just been added to the output.
pub fn audit(mut output: &[u8], host: &mut CheckingHost) {
    while !output.is_empty() {
        let Frame::Complete(len) = Framer::default().next(output, usize::MAX) else {
            panic!("this is not a frame: {}", Escaped(output));
        };
        let mut decoder = Decoder::new(32);
        let message = decoder.decode(&output[..len], &DATA_FIELDS).unwrap();
        let seq_num = message.parse(tag::MSG_SEQ_NUM).unwrap();
        match (message.flag(tag::POSS_DUP_FLAG), message.msg_type()) {
            (false, _) => audit_new(&message, seq_num, host),
            (true, msg_type::SEQUENCE_RESET) => audit_gap_fill(&message, seq_num, host),
            (true, _) => audit_resent(&message, seq_num, host),
        }
        output = &output[len..];
    }
}

fn audit_new(message: &Message<'_>, seq_num: SeqNum, host: &mut CheckingHost) {
    assert_eq!(seq_num, host.next_on_wire, "numbers on the wire rise by one: {message:?}");
    host.next_on_wire = seq_num.next();
    let stored = host.sent.get(&seq_num).expect("a message is stored before it is sent");
    let differing: &[u32] = match message.msg_type() {
        msg_type::LOGON if message.holds_password() => &[9, 10, 554],
        _ if stored.is_deferred => &[10, 52],
        _ => &[],
    };
    assert_same_except(differing, message, &stored.frame);
    host.count(if stored.is_deferred { "deferred" } else { "sent" });
}

fn audit_gap_fill(message: &Message<'_>, seq_num: SeqNum, host: &mut CheckingHost) {
    let new_seq_no = message.parse(tag::NEW_SEQ_NO).unwrap();
    assert!(message.flag(tag::GAP_FILL_FLAG) && seq_num < new_seq_no && new_seq_no <= host.next_on_wire);
    let mut covered = host.sent.range(seq_num..new_seq_no);
    assert!(covered.all(|(_, sent)| !sent.resendable), "{message:?} covers what must be resent");
    host.count("gap-filled");
}

fn audit_resent(message: &Message<'_>, seq_num: SeqNum, host: &mut CheckingHost) {
    let stored = host.sent.get(&seq_num).expect("only what is stored is resent");
    assert!(stored.resendable && seq_num < host.next_on_wire);
    assert_same_except(&[9, 10, 43, 52, 122], message, &stored.frame);
    let mut decoder = Decoder::new(32);
    let original = decoder.decode(&stored.frame, &DATA_FIELDS).unwrap();
    let time = |message: &Message<'_>, tag| message.parse::<Timestamp>(tag).unwrap();
    // If the clock was set back, OrigSendingTime is lowered to SendingTime.
    let first_sent = time(&original, tag::SENDING_TIME).min(time(message, tag::SENDING_TIME));
    assert_eq!(time(message, tag::ORIG_SENDING_TIME), first_sent);
    host.count("resent");
}

fn assert_same_except(differing: &[u32], message: &Message<'_>, stored: &[u8]) {
    let mut decoder = Decoder::new(32);
    let stored = decoder.decode(stored, &DATA_FIELDS).unwrap();
    let counts = |field: &Field| !differing.contains(&field.tag().0);
    assert!(message.iter().filter(counts).eq(stored.iter().filter(counts)), "{message:?} was {stored:?}");
}

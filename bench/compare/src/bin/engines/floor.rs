//! The floor, which is the cost of kernel TCP alone: a server that spins on `recv` and sends pre-encoded replies.

use std::io::{Read, Write};
use std::time::SystemTime;

use anyhow::Result;
use spinfix_codec::msg_type::{EXECUTION_REPORT, HEARTBEAT, LOGON, LOGOUT};
use spinfix_codec::tag::*;
use spinfix_codec::{Frame, Framer, MsgType, SOH, Tag, Timestamp, encode};

use crate::socket::{self, ready};

/// The fields that the engines answer with, so that the reply is about as long as theirs.
const FILL: &[(Tag, &str)] = &[
    (CL_ORD_ID, "1000010000"),
    (SYMBOL, "EURUSD"),
    (SIDE, "1"),
    (ORDER_QTY, "500"),
    (ORDER_ID, "10000"),
    (EXEC_ID, "10000"),
    (EXEC_TYPE, "F"),
    (LEAVES_QTY, "0"),
    (ORD_STATUS, "2"),
    (LAST_QTY, "500"),
    (LAST_PX, "1.0825"),
    (CUM_QTY, "500"),
    (AVG_PX, "1.0825"),
];

pub fn serve() -> Result<()> {
    let logon = encode_reply(LOGON, &[(ENCRYPT_METHOD, "0"), (HEART_BT_INT, "30")])?;
    let heartbeat = encode_reply(HEARTBEAT, &[(TEST_REQ_ID, "1")])?;
    let report = encode_reply(EXECUTION_REPORT, FILL)?;
    let logout = encode_reply(LOGOUT, &[])?;
    let mut input = vec![0; 1 << 16];
    let mut output = Vec::new();
    socket::serve(|mut stream| {
        let mut filled = 0;
        loop {
            match ready(stream.read(&mut input[filled..]))? {
                None => continue,
                Some(0) => return Ok(()),
                Some(count) => filled += count,
            }
            let mut at = 0;
            while let Frame::Complete(len) = Framer::default().next(&input[at..filled], usize::MAX) {
                output.extend_from_slice(match input[at..].split(|&byte| byte == SOH).nth(2) {
                    Some(b"35=A") => &logon,
                    Some(b"35=1") => &heartbeat,
                    Some(b"35=5") => &logout,
                    _ => &report,
                });
                at += len;
            }
            input.copy_within(at..filled, 0);
            filled -= at;
            let mut sent = 0;
            while sent < output.len() {
                sent += ready(stream.write(&output[sent..]))?.unwrap_or(0);
            }
            output.clear();
        }
    })
}

fn encode_reply(msg_type: MsgType, body: &[(Tag, &str)]) -> Result<Vec<u8>> {
    let mut buffer = [0; 512];
    let frame = encode(&mut buffer, "FIX.4.4", msg_type, |writer| {
        writer.set(MSG_SEQ_NUM, 10_000).set(SENDER_COMP_ID, "SERVER").set(TARGET_COMP_ID, "CLIENT");
        writer.set(SENDING_TIME, Timestamp::from(SystemTime::now()));
        body.iter().fold(writer, |writer, &(tag, value)| writer.set(tag, value))
    })?;
    Ok(frame.to_vec())
}

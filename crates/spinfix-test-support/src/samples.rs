//! FIX.4.4 messages of three sizes.

use std::fmt;

use spinfix_codec::tag::*;
use spinfix_codec::{Decimal, MsgType, Timestamp, Writer, encode, msg_type};

/// A sample message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sample {
    /// A NewOrderSingle of about 150 bytes.
    Order,
    /// An ExecutionReport with parties, of about 400 bytes.
    Report,
    /// A market data snapshot of about 4 KB.
    Snapshot,
}

impl Sample {
    /// From the smallest to the largest.
    pub const ALL: [Self; 3] = [Self::Order, Self::Report, Self::Snapshot];

    /// The frame, from `CLIENT` to `SERVER`.
    pub fn frame(self, seq_num: u64, time: Timestamp) -> Vec<u8> {
        let mut buffer = vec![0; 8192];
        let len = self.write(&mut buffer, seq_num, time).len();
        buffer.truncate(len);
        buffer
    }

    /// Writes the frame into `buffer`.
    ///
    /// # Panics
    /// If it does not fit.
    pub fn write(self, buffer: &mut [u8], seq_num: u64, time: Timestamp) -> &[u8] {
        let frame = encode(buffer, "FIX.4.4", self.msg_type(), |writer| {
            header(writer, seq_num, time);
            match self {
                Self::Order => order(writer, seq_num, time),
                Self::Report => report(writer, time),
                Self::Snapshot => snapshot(writer),
            }
            writer
        });
        frame.expect("the buffer holds the sample")
    }

    fn msg_type(self) -> MsgType {
        match self {
            Self::Order => msg_type::NEW_ORDER_SINGLE,
            Self::Report => msg_type::EXECUTION_REPORT,
            Self::Snapshot => msg_type::MARKET_DATA_SNAPSHOT_FULL_REFRESH,
        }
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}, {} bytes", self.frame(1000, Timestamp::default()).len())
    }
}

/// Writes the header fields of a message from `CLIENT` to `SERVER`.
pub fn header(writer: &mut Writer<'_>, seq_num: u64, time: Timestamp) {
    writer
        .set(MSG_SEQ_NUM, seq_num)
        .set(SENDER_COMP_ID, "CLIENT")
        .set(SENDING_TIME, time)
        .set(TARGET_COMP_ID, "SERVER");
}

fn order(writer: &mut Writer<'_>, seq_num: u64, time: Timestamp) {
    writer.set(CL_ORD_ID, 1_000_000_000 + seq_num).set(HANDL_INST, '1').set(SYMBOL, "EURUSD").set(SIDE, '1');
    writer.set(TRANSACT_TIME, time).set(ORDER_QTY, 500).set(ORD_TYPE, '2').set(PRICE, Decimal::new(10825, 4));
}

fn report(writer: &mut Writer<'_>, time: Timestamp) {
    let price = Decimal::new(10825, 4);
    writer.set(ORDER_ID, "20240102-000000731942").set(CL_ORD_ID, "ORD-7F3A-000048211").set(NO_PARTY_IDS, 3);
    for (party, role) in [("FUND-EU-1", 3), ("DESK-FX", 11), ("CLEARER", 4)] {
        writer.set(PARTY_ID, party).set(PARTY_ID_SOURCE, 'D').set(PARTY_ROLE, role);
    }
    writer
        .set(EXEC_ID, "20240102-E00001882007")
        .set(EXEC_TYPE, 'F')
        .set(ORD_STATUS, '1')
        .set(ACCOUNT, "ACCT-7781");
    writer
        .set(SYMBOL, "EURUSD")
        .set(SIDE, '1')
        .set(ORDER_QTY, 5_000_000)
        .set(ORD_TYPE, '2')
        .set(PRICE, price);
    writer.set(CURRENCY, "EUR").set(TIME_IN_FORCE, '0').set(LAST_QTY, 1_000_000).set(LAST_PX, price);
    writer.set(LEAVES_QTY, 4_000_000).set(CUM_QTY, 1_000_000).set(AVG_PX, price).set(TRANSACT_TIME, time);
}

fn snapshot(writer: &mut Writer<'_>) {
    const LEVELS: i64 = 140;
    writer.set(MD_REQ_ID, "BOOK-1").set(SYMBOL, "EURUSD").set(NO_MD_ENTRIES, LEVELS);
    for level in 0..LEVELS {
        writer.set(MD_ENTRY_TYPE, level % 2).set(MD_ENTRY_PX, Decimal::new(108_250 + level, 5));
        writer.set(MD_ENTRY_SIZE, 250_000 + 1000 * level);
    }
}

//! The FIX client of one session. It spins on a plain socket.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use spinfix_codec::tag::*;
use spinfix_codec::{Decimal, MsgType, Timestamp, Writer, encode, msg_type};

use crate::raw_message::RawMessage;
use crate::rounds::Latencies;

/// The gateway's CompID.
pub const COMP_ID: &str = "VENUE";

/// The longest wait for one step. Only a failing scenario reaches it.
const TIMEOUT: Duration = Duration::from_secs(20);
/// Longer than any scenario, so that the gateway sends no Heartbeat of its own.
const HEARTBEAT_S: u32 = 3600;
const WARM_UP_ORDERS: u32 = 500;
/// Few enough that neither the orders nor their reports fill a socket.
pub const ORDERS_IN_FLIGHT: u32 = 200;

/// Spins until `is_done`, and fails if that takes too long.
pub fn spin_until(what: &str, mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    let mut deadline = None;
    loop {
        // The clock is seldom read, so that it does not lengthen a timed wait.
        for _ in 0..4096 {
            if is_done()? {
                return Ok(());
            }
        }
        let now = Instant::now();
        ensure!(now < *deadline.get_or_insert(now + TIMEOUT), "waited {TIMEOUT:?} for {what}");
    }
}

pub struct Client {
    stream: TcpStream,
    name: String,
    next_out: u32,
    next_in: u32,
    output: Vec<u8>,
    /// The bytes that have been read and not yet consumed are `input[consumed..filled]`.
    input: Vec<u8>,
    consumed: usize,
    filled: usize,
}

impl Client {
    pub fn connect(address: SocketAddr, name: &str) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&address, TIMEOUT)
            .with_context(|| format!("{name} cannot connect"))?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        // Small, because a thousand clients count towards the measured memory.
        let input = vec![0; 1024];
        Ok(Self {
            stream,
            name: name.to_owned(),
            next_out: 1,
            next_in: 1,
            output: Vec::new(),
            input,
            consumed: 0,
            filled: 0,
        })
    }

    pub fn send_logon(&mut self, password: Option<&str>) -> Result<()> {
        self.queue(msg_type::LOGON, |logon| {
            logon.set(ENCRYPT_METHOD, 0).set(HEART_BT_INT, HEARTBEAT_S).set_optional(PASSWORD, password)
        })?;
        self.flush()
    }

    /// Whether the Logon reply has arrived. It does not wait.
    pub fn poll_logon(&mut self) -> Result<bool> {
        if !self.poll_frame()? {
            return Ok(false);
        }
        self.take_next("A")?;
        Ok(true)
    }

    pub fn send_resend_request(&mut self, first: u32, last: u32) -> Result<()> {
        self.queue(msg_type::RESEND_REQUEST, |request| {
            request.set(BEGIN_SEQ_NO, first).set(END_SEQ_NO, last)
        })?;
        self.flush()
    }

    /// Proves that the session is still logged on.
    pub fn ping(&mut self) -> Result<()> {
        self.queue(msg_type::TEST_REQUEST, |request| request.set(TEST_REQ_ID, "PING"))?;
        self.flush()?;
        spin_until("a Heartbeat", || self.poll_frame())?;
        self.take_next("0")?.expect(TEST_REQ_ID, "PING")
    }

    /// Sends an order, and returns the microseconds until its whole report has arrived.
    pub fn order(&mut self) -> Result<f64> {
        self.order_with(|| Ok(()))
    }

    /// As [`order`](Self::order), with `meanwhile` run between the send and the first read.
    pub fn order_with(&mut self, meanwhile: impl FnOnce() -> Result<()>) -> Result<f64> {
        let id = self.queue_order()?;
        let start = Instant::now();
        self.flush()?;
        meanwhile()?;
        spin_until("an ExecutionReport", || self.poll_frame())?;
        let elapsed = start.elapsed();
        self.take_report(id)?;
        Ok(elapsed.as_secs_f64() * 1e6)
    }

    pub fn orders(&mut self, count: u32) -> Result<Latencies> {
        (0..count).map(|_| self.order()).collect()
    }

    /// Warms the caches, and makes this connection one of the loop's hot sockets.
    pub fn warm_up(&mut self) -> Result<()> {
        self.orders(WARM_UP_ORDERS).map(drop)
    }

    /// Sends orders in batches as fast as possible, and returns the total length of the reports.
    pub fn pipeline(&mut self, count: u32) -> Result<usize> {
        let mut len = 0;
        for done in (0..count).step_by(ORDERS_IN_FLIGHT as usize) {
            let batch = 0..ORDERS_IN_FLIGHT.min(count - done);
            let ids = batch.map(|_| self.queue_order()).collect::<Result<Vec<_>>>()?;
            self.flush()?;
            for id in ids {
                spin_until("an ExecutionReport", || self.poll_frame())?;
                len += self.take_report(id)?;
            }
        }
        Ok(len)
    }

    /// The MsgSeqNum that the gateway will use next.
    pub fn next_in(&self) -> u32 {
        self.next_in
    }

    /// For a session whose journal already holds messages.
    pub fn set_next_in(&mut self, next_in: u32) {
        self.next_in = next_in;
    }

    /// Makes room for `len` unread bytes, and touches it so that no read has to fault it in.
    pub fn reserve(&mut self, len: usize) {
        self.input.resize(len.max(self.input.len()), 1);
    }

    /// Reads once without waiting, and returns all unconsumed bytes.
    pub fn read(&mut self) -> Result<&[u8]> {
        if self.consumed > 0 {
            self.input.copy_within(self.consumed..self.filled, 0);
            self.filled -= self.consumed;
            self.consumed = 0;
        }
        ensure!(self.filled < self.input.len(), "{} received more than it expected", self.name);
        match self.stream.read(&mut self.input[self.filled..]) {
            Ok(0) => bail!("the gateway disconnected {}", self.name),
            Ok(len) => self.filled += len,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error).with_context(|| format!("{} cannot read", self.name)),
        }
        Ok(&self.input[..self.filled])
    }

    /// Consumes a message that has been read, and checks its CheckSum, MsgType and MsgSeqNum.
    pub fn take(&mut self, msg_type: &str, seq_num: u32) -> Result<RawMessage<'_>> {
        let unread = &self.input[self.consumed..self.filled];
        let len =
            RawMessage::len_in(unread)?.with_context(|| format!("message {seq_num} has not arrived"))?;
        self.consumed += len;
        let frame = RawMessage::new(&unread[..len]);
        frame.check_sum()?;
        frame.expect(MSG_TYPE, msg_type)?;
        frame.expect_number(MSG_SEQ_NUM, seq_num)?;
        Ok(frame)
    }

    fn take_next(&mut self, msg_type: &str) -> Result<RawMessage<'_>> {
        self.next_in += 1;
        self.take(msg_type, self.next_in - 1)
    }

    fn take_report(&mut self, id: u32) -> Result<usize> {
        let report = self.take_next("8")?;
        report.expect_number(CL_ORD_ID, id)?;
        Ok(report.bytes().len())
    }

    /// Whether a whole message has arrived. It does not wait.
    pub fn poll_frame(&mut self) -> Result<bool> {
        Ok(RawMessage::len_in(&self.input[self.consumed..self.filled])?.is_some()
            || RawMessage::len_in(self.read()?)?.is_some())
    }

    /// Returns the ClOrdID.
    fn queue_order(&mut self) -> Result<u32> {
        let id = 1_000_000_000 + self.next_out;
        let now = Timestamp::from(SystemTime::now());
        self.queue(msg_type::NEW_ORDER_SINGLE, |order| {
            order.set(CL_ORD_ID, id).set(HANDL_INST, '1').set(SYMBOL, "EURUSD").set(SIDE, '1');
            order
                .set(TRANSACT_TIME, now)
                .set(ORDER_QTY, 500)
                .set(ORD_TYPE, '2')
                .set(PRICE, Decimal::new(10825, 4))
        })?;
        Ok(id)
    }

    fn queue(
        &mut self,
        msg_type: MsgType,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<()> {
        let mut buffer = [0; 512];
        let frame = encode(&mut buffer, "FIX.4.4", msg_type, |writer| {
            writer.set(MSG_SEQ_NUM, self.next_out).set(SENDER_COMP_ID, self.name.as_str());
            fill(writer.set(SENDING_TIME, Timestamp::from(SystemTime::now())).set(TARGET_COMP_ID, COMP_ID))
        })?;
        self.output.extend_from_slice(frame);
        self.next_out += 1;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        spin_until("room to write", || {
            match self.stream.write(&self.output) {
                Ok(len) => drop(self.output.drain(..len)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error).with_context(|| format!("{} cannot write", self.name)),
            }
            Ok(self.output.is_empty())
        })
    }
}

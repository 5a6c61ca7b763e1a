//! The peer of one session, which spins on a plain socket.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use spinfix_codec::tag::*;
use spinfix_codec::{Decimal, MsgType, Timestamp, Writer, encode, msg_type};

use crate::frame::Frame;
use crate::rounds::Turn;
use crate::venue::COMP_ID;

/// Only a scenario that fails waits this long for one step.
const PATIENCE: Duration = Duration::from_secs(20);
/// Longer than a scenario, so that nothing comes unasked.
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
        ensure!(now < *deadline.get_or_insert(now + PATIENCE), "waited {PATIENCE:?} for {what}");
    }
}

pub struct Client {
    stream: TcpStream,
    name: String,
    next_out: u32,
    next_in: u32,
    output: Vec<u8>,
    /// What has come and has not been taken is `input[taken..filled]`.
    input: Vec<u8>,
    taken: usize,
    filled: usize,
}

impl Client {
    pub fn connect(address: SocketAddr, name: &str) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&address, PATIENCE)
            .with_context(|| format!("{name} cannot connect"))?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        // Small, since a thousand clients count towards the gateway's memory.
        let input = vec![0; 1024];
        Ok(Self {
            stream,
            name: name.to_owned(),
            next_out: 1,
            next_in: 1,
            output: Vec::new(),
            input,
            taken: 0,
            filled: 0,
        })
    }

    pub fn send_logon(&mut self, password: Option<&str>) -> Result<()> {
        self.queue(msg_type::LOGON, |logon| {
            logon.set(ENCRYPT_METHOD, 0).set(HEART_BT_INT, HEARTBEAT_S).set_optional(PASSWORD, password)
        })?;
        self.flush()
    }

    /// Whether the Logon's answer has come. It does not wait.
    pub fn poll_logon(&mut self) -> Result<bool> {
        Ok(self.poll_frame()? && self.take_next("A").map(|_| true)?)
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

    /// The microseconds from sending an order to having all of its report.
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

    pub fn orders(&mut self, count: u32) -> Result<Turn> {
        (0..count).map(|_| self.order()).collect()
    }

    /// Fills the caches, and makes this one of the sockets that the loop reads directly.
    pub fn warm_up(&mut self) -> Result<()> {
        self.orders(WARM_UP_ORDERS).map(drop)
    }

    /// Trades as fast as it can, and returns the reports' total length.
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

    /// For a session that has a history.
    pub fn set_next_in(&mut self, next_in: u32) {
        self.next_in = next_in;
    }

    /// Makes room for `len` unread bytes, and touches it so that no read has to fault it in.
    pub fn reserve(&mut self, len: usize) {
        self.input.resize(len.max(self.input.len()), 1);
    }

    /// Reads once without waiting, and returns all that has not been taken.
    pub fn read(&mut self) -> Result<&[u8]> {
        if self.taken > 0 {
            self.input.copy_within(self.taken..self.filled, 0);
            (self.taken, self.filled) = (0, self.filled - self.taken);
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

    /// Takes a message that has been read, and checks its sum, type and number.
    pub fn take(&mut self, msg_type: &str, seq_num: u32) -> Result<Frame<'_>> {
        let unread = &self.input[self.taken..self.filled];
        let len = Frame::len_in(unread)?.with_context(|| format!("message {seq_num} has not come"))?;
        self.taken += len;
        let frame = Frame(&unread[..len]);
        frame.check_sum()?;
        frame.expect(MSG_TYPE, msg_type)?;
        frame.expect_number(MSG_SEQ_NUM, seq_num)?;
        Ok(frame)
    }

    fn take_next(&mut self, msg_type: &str) -> Result<Frame<'_>> {
        self.next_in += 1;
        self.take(msg_type, self.next_in - 1)
    }

    fn take_report(&mut self, id: u32) -> Result<usize> {
        let report = self.take_next("8")?;
        report.expect_number(CL_ORD_ID, id)?;
        Ok(report.0.len())
    }

    /// Whether a whole message has come. It does not wait.
    pub fn poll_frame(&mut self) -> Result<bool> {
        Ok(Frame::len_in(&self.input[self.taken..self.filled])?.is_some()
            || Frame::len_in(self.read()?)?.is_some())
    }

    /// Returns the ClOrdID.
    fn queue_order(&mut self) -> Result<u32> {
        let (id, now) = (1_000_000_000 + self.next_out, Timestamp::from(SystemTime::now()));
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

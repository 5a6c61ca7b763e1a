//! The client's side of a session. Requests are encoded before the clock starts, and replies checked after.

use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use spinfix_codec::msg_type::{EXECUTION_REPORT, HEARTBEAT, LOGON, LOGOUT, TEST_REQUEST};
use spinfix_codec::tag::{CL_ORD_ID, ENCRYPT_METHOD, HEART_BT_INT, TEST_REQ_ID};
use spinfix_codec::{DataFields, Decoder, Message, MsgType, Tag, encode};
use spinfix_compare::samples::{Sample, header};

use crate::connection::{Connection, Replies, Requests};
use crate::engine::Engine;
use crate::options::Options;

pub struct Client {
    address: SocketAddr,
    yields: bool,
    keeps_numbers: bool,
    echoes_ids: bool,
    last_seq_num: u64,
    decoder: Decoder,
    data_fields: DataFields,
}

impl Client {
    pub fn new(engine: &Engine, address: SocketAddr, options: &Options) -> Self {
        Self {
            address,
            yields: engine.shares_client_core(options),
            keeps_numbers: engine.has_store(),
            echoes_ids: !matches!(engine, Engine::Floor),
            last_seq_num: 0,
            decoder: Decoder::new(64),
            data_fields: DataFields::standard(),
        }
    }

    /// Connects and logs on. Also returns the time from before `connect` until the server has answered a
    /// TestRequest, which shows that the session is ready.
    pub fn log_on(&mut self) -> Result<(Connection, Duration)> {
        if !self.keeps_numbers {
            self.last_seq_num = 0;
        }
        let (logon, mut reply) = self.session_message(LOGON, &[(ENCRYPT_METHOD, 0), (HEART_BT_INT, 30)])?;
        let (test_request, mut heartbeat) = self.session_message(TEST_REQUEST, &[(TEST_REQ_ID, 1)])?;
        let start = Instant::now();
        let mut connection = Connection::connect(self.address, self.yields)?;
        connection.exchange(&logon, &mut reply)?;
        connection.exchange(&test_request, &mut heartbeat)?;
        let elapsed = start.elapsed();
        reply.frames().try_for_each(|frame| self.expect(frame, LOGON).map(drop))?;
        heartbeat.frames().try_for_each(|frame| self.expect(frame, HEARTBEAT).map(drop))?;
        Ok((connection, elapsed))
    }

    pub fn log_out(&mut self, mut connection: Connection) -> Result<()> {
        let (logout, mut reply) = self.session_message(LOGOUT, &[])?;
        connection.exchange(&logout, &mut reply)?;
        reply.frames().try_for_each(|frame| self.expect(frame, LOGOUT).map(drop))
    }

    /// The time from sending the first of `count` orders until the last is filled.
    pub fn trade(&mut self, connection: &mut Connection, count: usize) -> Result<Duration> {
        let mut orders = Requests::default();
        let mut ids = Vec::new();
        let mut buffer = [0; 256];
        for _ in 0..count {
            self.last_seq_num += 1;
            let order = Sample::Order.write(&mut buffer, self.last_seq_num, SystemTime::now().into());
            ids.push(self.decoder.decode(order, &self.data_fields)?.parse::<u64>(CL_ORD_ID)?);
            orders.push(order);
        }
        let mut reports = Replies::room_for(&orders);
        let start = Instant::now();
        connection.exchange(&orders, &mut reports)?;
        let elapsed = start.elapsed();
        for (frame, id) in reports.frames().zip(ids) {
            let filled: u64 = self.expect(frame, EXECUTION_REPORT)?.parse(CL_ORD_ID)?;
            ensure!(filled == id || !self.echoes_ids, "ClOrdID(11) {id} is answered with {filled}");
        }
        Ok(elapsed)
    }

    fn session_message(&mut self, msg_type: MsgType, body: &[(Tag, u64)]) -> Result<(Requests, Replies)> {
        self.last_seq_num += 1;
        let mut request = Requests::default();
        request.push(encode(&mut [0; 256], "FIX.4.4", msg_type, |writer| {
            header(writer, self.last_seq_num, SystemTime::now().into());
            body.iter().fold(writer, |writer, &(tag, value)| writer.set(tag, value))
        })?);
        let reply = Replies::room_for(&request);
        Ok((request, reply))
    }

    fn expect<'a>(&'a mut self, frame: &'a [u8], msg_type: MsgType) -> Result<Message<'a>> {
        let reply = self.decoder.decode(frame, &self.data_fields)?;
        ensure!(reply.msg_type() == msg_type, "expected MsgType(35) {msg_type}, and got {reply:?}");
        Ok(reply)
    }
}

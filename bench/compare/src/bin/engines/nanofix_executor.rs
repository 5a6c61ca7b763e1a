//! An executor on nanofix.
//!
//! Its `FixServer` sleeps in `read` and logs a peer out above 50,000 messages a second. This drives its
//! `FixEngine` directly, on a non-blocking socket, so that it spins like the others.

use std::io;

use anyhow::Result;
use nanofix::engine::{EngineContext, FixApp, FixEngine};
use nanofix::message::MessageView;
use nanofix::serializer::FixSerializer;
use nanofix::session::{SequenceResetPolicy, Session, SessionConfig, SessionRole};
use nanofix::tags::*;
use nanofix::timestamp::{HrTimestamp, TimestampSource};
use nanofix::transport::TransportConfig;
use nanofix::transport_tcp::StdTcpTransport;

use crate::socket;

pub fn serve() -> Result<()> {
    let config = SessionConfig {
        session_id: "executor".into(),
        fix_version: "FIX.4.4".into(),
        sender_comp_id: "SERVER".into(),
        target_comp_id: "CLIENT".into(),
        role: SessionRole::Acceptor,
        heartbeat_interval: std::time::Duration::from_secs(30),
        reconnect_interval: std::time::Duration::ZERO,
        max_reconnect_attempts: 0,
        sequence_reset_policy: SequenceResetPolicy::Daily,
        validate_comp_ids: true,
        max_msg_rate: u32::MAX,
    };
    let mut executor = Executor([0; 1024]);
    socket::serve(|stream| {
        let transport = StdTcpTransport::from_stream(stream, TransportConfig::kernel_tcp())?;
        Ok(FixEngine::new_acceptor(transport, Session::new(config.clone())).run_acceptor(&mut executor)?)
    })
}

struct Executor([u8; 1024]);

impl FixApp for Executor {
    fn on_message(
        &mut self,
        _: &[u8],
        order: &MessageView<'_>,
        out: &mut EngineContext<'_>,
    ) -> io::Result<()> {
        let get = |tag| order.get_field(tag).ok_or_else(|| io::Error::other(format!("tag {tag} is missing")));
        let quantity = get(ORDER_QTY)?;
        let price = get(PRICE)?;
        let seq_num = out.next_seq_num();
        let now = HrTimestamp::now(TimestampSource::System).to_fix_timestamp();
        let mut report = FixSerializer::new(&mut self.0);
        report.begin(b"FIX.4.4", b"8").add_u64(MSG_SEQ_NUM, seq_num).add_str(SENDING_TIME, &now);
        report.add_str(SENDER_COMP_ID, b"SERVER").add_str(TARGET_COMP_ID, b"CLIENT");
        report.add_str(CL_ORD_ID, get(CL_ORD_ID)?).add_str(SYMBOL, get(SYMBOL)?).add_str(SIDE, get(SIDE)?);
        report.add_u64(ORDER_ID, seq_num).add_u64(EXEC_ID, seq_num);
        report.add_str(EXEC_TYPE, b"F").add_str(ORD_STATUS, b"2").add_str(LEAVES_QTY, b"0");
        report.add_str(ORDER_QTY, quantity).add_str(LAST_QTY, quantity).add_str(CUM_QTY, quantity);
        report.add_str(LAST_PX, price).add_str(AVG_PX, price).finalize();
        out.send_raw(report.as_bytes())
    }
}

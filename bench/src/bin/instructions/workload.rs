//! The workloads whose instructions are counted.

use std::hint::black_box;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Context;
use clap::ValueEnum;
use spinfix::{Config, Gateway, Placement, Timestamp};
use spinfix_bench::samples::Sample;
use spinfix_codec::{DataFields, Decoder, Frame, Framer};
use spinfix_executor::Executor;

use crate::markers::{REPEATS, count_from_here, count_to_here};
use crate::memory_transport::MemoryTransport;

#[derive(Clone, Copy, ValueEnum)]
pub enum Workload {
    Order,
    DecodeOrder,
    DecodeReport,
    DecodeSnapshot,
}

impl Workload {
    /// Each workload with its title and recorded count. When a change lowers a count, lower it here too.
    pub const RECORDED: [(Self, &str, u64); 4] = [
        (Self::Order, "order bytes in to report bytes out, inline", 6714),
        (Self::DecodeOrder, "decode 150 bytes", 961),
        (Self::DecodeReport, "decode 400 bytes", 1880),
        (Self::DecodeSnapshot, "decode 4 KB", 20_599),
    ];

    pub fn name(self) -> String {
        self.to_possible_value().map_or_else(String::new, |value| value.get_name().to_owned())
    }

    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Order => trade(),
            Self::DecodeOrder => decode(Sample::Order),
            Self::DecodeReport => decode(Sample::Report),
            Self::DecodeSnapshot => decode(Sample::Snapshot),
        }
    }
}

/// Runs a whole gateway, with journal and validation, on an in-memory connection.
fn trade() -> anyhow::Result<()> {
    let store = tempfile::tempdir()?;
    let config = Config::from_toml(&format!(
        r#"[[session]]
        role = "acceptor"
        begin_string = "FIX.4.4"
        sender_comp_id = "SERVER"
        target_comp_id = "CLIENT"
        socket_accept_port = 0
        file_store_path = {:?}"#,
        store.path()
    ))?;
    let (done, has_traded) = mpsc::channel();
    let builder = Gateway::builder(config).strategy_at("executor", Executor, Placement::inline());
    let _gateway = builder.start_on(MemoryTransport::new(done))?;
    has_traded.recv_timeout(Duration::from_secs(120)).context("the orders were not all filled")
}

fn decode(sample: Sample) -> anyhow::Result<()> {
    let bytes = sample.frame(1000, Timestamp::default());
    let data_fields = DataFields::standard();
    let mut decoder = Decoder::new(1024);
    for _ in 0..REPEATS {
        count_from_here();
        let Frame::Complete(len) = Framer::default().next(black_box(&bytes), usize::MAX) else {
            anyhow::bail!("the sample is not a complete frame");
        };
        black_box(decoder.decode(&bytes[..len], &data_fields)?);
        count_to_here();
    }
    Ok(())
}

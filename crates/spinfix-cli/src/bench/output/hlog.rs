//! A scenario as an HdrHistogram interval log.

use std::time::Duration;

use anyhow::anyhow;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use crate::bench::outcome::{Measured, Record};

/// By convention, the column of maxima is in milliseconds.
const NANOS_PER_MILLI: f64 = 1e6;

/// Each row is one tagged interval, as long as the scenario.
pub fn encode(record: &Record, measured: &Measured) -> anyhow::Result<Vec<u8>> {
    let (mut bytes, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .add_comment(&format!("[{}: {}; values in nanoseconds]", record.scenario.name(), measured.summary))
        .with_start_time(record.began)
        .with_base_time(record.began)
        .with_max_value_divisor(NANOS_PER_MILLI)
        .begin_log_with(&mut bytes, &mut serializer)?;
    for (name, row) in measured.rows.iter() {
        log.write_histogram(row, Duration::ZERO, record.took, Tag::new(name))
            .map_err(|error| anyhow!("cannot encode {name}: {error}"))?;
    }
    Ok(bytes)
}

//! A scenario as an HdrHistogram interval log.

use std::time::Duration;

use anyhow::anyhow;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::ScenarioReport;
use crate::bench::outcome::Measured;

/// By convention, the column with each interval's maximum is in milliseconds.
const NANOS_PER_MILLI: f64 = 1e6;

/// Each row becomes one tagged interval that covers the whole scenario.
pub fn encode(report: &ScenarioReport, measured: &Measured) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut serializer = V2DeflateSerializer::new();
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .add_comment(&format!("[{}: {}; values in nanoseconds]", report.scenario.name(), measured.summary))
        .with_start_time(report.began)
        .with_base_time(report.began)
        .with_max_value_divisor(NANOS_PER_MILLI)
        .begin_log_with(&mut bytes, &mut serializer)?;
    for (name, row) in measured.rows.iter() {
        log.write_histogram(row, Duration::ZERO, report.took, Tag::new(name))
            .map_err(|error| anyhow!("cannot encode {name}: {error}"))?;
    }
    Ok(bytes)
}

//! What a scenario found.

use std::time::{Duration, SystemTime};

use spinfix::Histogram;

use super::scenario::Scenario;

/// Longer times are recorded as this.
const LONGEST: Duration = Duration::from_secs(3600);

pub struct Record {
    pub scenario: Scenario,
    pub began: SystemTime,
    pub took: Duration,
    pub outcome: Outcome,
}

pub enum Outcome {
    Measured(Measured),
    Skipped(String),
    Failed(String),
}

pub struct Measured {
    /// What was done, in words.
    pub summary: String,
    /// The same in numbers.
    pub figures: Vec<(&'static str, u64)>,
    pub rows: Rows,
}

/// Histograms of nanoseconds. Each has one name in the table, the JSON and the log.
#[derive(Default)]
pub struct Rows(Vec<(String, Histogram<u64>)>);

impl Rows {
    /// Adds the samples to the row of that name.
    pub fn add(&mut self, name: &str, samples: &Histogram<u64>) -> anyhow::Result<()> {
        match self.0.iter_mut().find(|(known, _)| known == name) {
            Some((_, row)) => row.add(samples)?,
            None => self.0.push((name.to_owned(), samples.clone())),
        }
        Ok(())
    }

    /// Takes out the samples that these rows had at an earlier time.
    pub fn since(mut self, earlier: &Self) -> anyhow::Result<Self> {
        for ((_, row), (_, earlier)) in self.0.iter_mut().zip(&earlier.0) {
            row.subtract(earlier)?;
        }
        Ok(self)
    }

    /// Those that have samples.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Histogram<u64>)> {
        self.0.iter().filter(|(_, row)| !row.is_empty()).map(|(name, row)| (name.as_str(), row))
    }
}

pub fn histogram() -> anyhow::Result<Histogram<u64>> {
    let mut histogram = Histogram::new_with_max(LONGEST.as_nanos() as u64, 3)?;
    // This writes every page, so that no sample pays for a fault.
    histogram.reset();
    Ok(histogram)
}

pub fn record(histogram: &mut Histogram<u64>, time: Duration) {
    histogram.saturating_record(time.min(LONGEST).as_nanos() as u64);
}

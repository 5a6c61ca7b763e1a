//! The measurements of a scenario.

use std::time::Duration;

use spinfix::Histogram;

/// Longer times are recorded as this value.
const MAX_TIME: Duration = Duration::from_secs(3600);

pub enum ScenarioOutcome {
    Measured(Measured),
    Skipped(String),
    Failed(String),
}

pub struct Measured {
    /// What was done, in words.
    pub summary: String,
    /// The counts, for the JSON output.
    pub figures: Vec<(&'static str, u64)>,
    pub rows: Rows,
}

/// Named histograms of nanoseconds. The table, the JSON and the log use the same names.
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

    /// Subtracts the samples of an earlier snapshot of the same rows.
    pub fn since(mut self, earlier: &Self) -> anyhow::Result<Self> {
        for ((_, row), (_, earlier)) in self.0.iter_mut().zip(&earlier.0) {
            row.subtract(earlier)?;
        }
        Ok(self)
    }

    /// The rows that have samples.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Histogram<u64>)> {
        self.0.iter().filter(|(_, row)| !row.is_empty()).map(|(name, row)| (name.as_str(), row))
    }
}

pub fn histogram() -> anyhow::Result<Histogram<u64>> {
    let mut histogram = Histogram::new_with_max(MAX_TIME.as_nanos() as u64, 3)?;
    // This writes every page, so that no sample includes a page fault.
    histogram.reset();
    Ok(histogram)
}

pub fn record(histogram: &mut Histogram<u64>, time: Duration) {
    histogram.saturating_record(time.min(MAX_TIME).as_nanos() as u64);
}

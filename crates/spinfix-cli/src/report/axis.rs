//! The scales of a plot.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};

/// A latency's position on the logarithmic axis.
pub fn height(nanos: u64) -> f64 {
    (nanos.max(1) as f64).log10()
}

/// A logarithmic axis that runs from its first tick to its last.
pub struct Axis {
    ticks: Vec<f64>,
}

impl Axis {
    pub fn of_percentiles(samples: u128) -> Self {
        let nines = (samples as f64).log10().ceil().max(2.0) as u32;
        Self { ticks: (0..=nines).map(f64::from).collect() }
    }

    pub fn of_latencies(min: u64, max: u64) -> Self {
        let (low, high) = (height(min), height(max));
        let steps: &[f64] = if high - low > 5.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let decade = |power: u8| steps.iter().map(move |step| f64::from(power) + step.log10());
        let ticks: Vec<_> = (0..=20).flat_map(decade).collect();
        let first = ticks.partition_point(|tick| *tick < low).saturating_sub(1);
        let last = ticks.partition_point(|tick| *tick <= high);
        Self { ticks: ticks[first..=last].to_vec() }
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let Range { start, end } = self.range();
        from + (f64::from(to - from) * (value - start) / (end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.ticks[0]..self.ticks[self.ticks.len() - 1]
    }
}

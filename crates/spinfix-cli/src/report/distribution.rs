//! The sum of several histograms, which may differ in range and precision.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;

#[derive(Default)]
pub struct Distribution {
    /// The count of each bucket, keyed by the bucket's highest value.
    counts: BTreeMap<u64, u128>,
    samples: u128,
}

impl Distribution {
    pub fn add(&mut self, interval: &Histogram<u64>) {
        for bucket in interval.iter_recorded() {
            let count = u128::from(bucket.count_at_value());
            *self.counts.entry(bucket.value_iterated_to()).or_default() += count;
            self.samples += count;
        }
    }

    pub fn samples(&self) -> u128 {
        self.samples
    }

    pub fn min(&self) -> u64 {
        self.counts.first_key_value().map_or(0, |(value, _)| *value)
    }

    pub fn max(&self) -> u64 {
        self.counts.last_key_value().map_or(0, |(value, _)| *value)
    }

    /// The value that at most one sample in `one_in` exceeds: 100 gives p99.
    pub fn exceeded_by_one_in(&self, one_in: u128) -> u64 {
        self.tails().find(|(_, above)| *above <= self.samples / one_in).map_or(0, |(value, _)| value)
    }

    /// The corners of the step plot of value against log10(1/(1-p)). The plot ends where one sample is left.
    pub fn corners(&self) -> impl Iterator<Item = (f64, u64)> {
        let mut end = 0.0;
        self.tails().flat_map(move |(value, above)| {
            let start = std::mem::replace(&mut end, (self.samples as f64 / above.max(1) as f64).log10());
            [(start, value), (end, value)]
        })
    }

    /// Each value, and how many samples are above it.
    fn tails(&self) -> impl Iterator<Item = (u64, u128)> {
        self.counts.iter().scan(self.samples, |above, (value, count)| {
            *above -= count;
            Some((*value, *above))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_nine_of_a_percentile_is_one_step_along_the_axis() {
        let mut distribution = Distribution::default();
        for (value, count, digits) in [(10, 900, 2), (20, 90, 3), (30, 10, 5)] {
            let mut interval = Histogram::new(digits).unwrap();
            interval.record_n(value, count).unwrap();
            distribution.add(&interval);
        }
        let corners: Vec<_> = distribution.corners().collect();
        assert_eq!(corners, [(0.0, 10), (1.0, 10), (1.0, 20), (2.0, 20), (2.0, 30), (3.0, 30)]);
        assert_eq!([2, 10, 100, 1000].map(|n| distribution.exceeded_by_one_in(n)), [10, 10, 20, 30]);
    }
}

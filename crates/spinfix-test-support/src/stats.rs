//! Summaries that hold up on a machine whose speed drifts.

/// The value that `share` of `values` do not exceed, by nearest rank. NaN if there are none.
pub fn percentile(values: &[f64], share: f64) -> f64 {
    let rank = (share * values.len() as f64).ceil() as usize;
    sorted(values).get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

/// Between the middle two of an even count, since either alone would bias a few rounds. NaN if there are none.
pub fn median(values: &[f64]) -> f64 {
    let (values, len) = (sorted(values), values.len());
    if len == 0 { f64::NAN } else { values[(len - 1) / 2].midpoint(values[len / 2]) }
}

/// The median of each round's value over the same round's baseline, which cancels drift between rounds.
///
/// # Panics
/// If the two have different numbers of rounds.
pub fn median_ratio(values: &[f64], baseline: &[f64]) -> f64 {
    assert_eq!(values.len(), baseline.len(), "every round has a baseline");
    median(&values.iter().zip(baseline).map(|(value, base)| value / base).collect::<Vec<_>>())
}

/// The order of the turns in a round. It rotates, so that nobody always goes first.
pub fn turns(round: usize, contenders: usize) -> impl Iterator<Item = usize> {
    (0..contenders).map(move |turn| (round + turn) % contenders)
}

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_the_sample_of_nearest_rank() {
        let values: Vec<_> = (1..=1000).rev().map(f64::from).collect();
        let found = [0.0, 0.5, 0.99, 0.999, 1.0].map(|share| percentile(&values, share));
        assert_eq!(found, [1.0, 500.0, 990.0, 999.0, 1000.0]);
        assert!(percentile(&[], 0.5).is_nan());
    }

    #[test]
    fn the_p99_of_a_few_values_is_the_largest() {
        assert_eq!(percentile(&[3.0, 9.0, 1.0], 0.99), 9.0);
        assert_eq!(percentile(&[4.0], 0.99), 4.0);
    }

    #[test]
    fn a_median_ignores_an_outlier() {
        assert_eq!(median(&[1e9, 2.0, 1.0]), 2.0);
        assert_eq!(median(&[1e9, 2.0, 1.0, 4.0]), 3.0);
        assert!(median(&[]).is_nan());
    }

    #[test]
    fn ratios_are_taken_within_a_round() {
        // The ratio of the medians would be 4.
        assert_eq!(median_ratio(&[20.0, 48.0, 90.0], &[10.0, 24.0, 12.0]), 2.0);
    }

    #[test]
    fn each_round_starts_with_the_next_contender() {
        let rounds: Vec<Vec<_>> = (0..4).map(|round| turns(round, 3).collect()).collect();
        assert_eq!(rounds, [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 1, 2]]);
    }
}

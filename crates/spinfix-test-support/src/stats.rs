//! Statistics that stay meaningful on a machine whose speed drifts.

/// The nearest-rank percentile, with `quantile` from 0 to 1. NaN if there are no values.
pub fn percentile(values: &[f64], quantile: f64) -> f64 {
    let rank = (quantile * values.len() as f64).ceil() as usize;
    sorted(values).get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

/// For an even count, the mean of the middle two: either one alone would bias a small sample. NaN if there are no
/// values.
pub fn median(values: &[f64]) -> f64 {
    let values = sorted(values);
    let len = values.len();
    if len == 0 { f64::NAN } else { values[(len - 1) / 2].midpoint(values[len / 2]) }
}

/// The median of the per-round ratios of value to baseline. This cancels drift between rounds.
///
/// # Panics
/// If the two have different numbers of rounds.
pub fn median_ratio(values: &[f64], baseline: &[f64]) -> f64 {
    assert_eq!(values.len(), baseline.len(), "every round has a baseline");
    median(&values.iter().zip(baseline).map(|(value, base)| value / base).collect::<Vec<_>>())
}

/// The order in which the candidates run in a round. It rotates, so that none always goes first.
pub fn run_order(round: usize, candidates: usize) -> impl Iterator<Item = usize> {
    (0..candidates).map(move |position| (round + position) % candidates)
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
        let found = [0.0, 0.5, 0.99, 0.999, 1.0].map(|quantile| percentile(&values, quantile));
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
    fn each_round_starts_with_the_next_candidate() {
        let rounds: Vec<Vec<_>> = (0..4).map(|round| run_order(round, 3).collect()).collect();
        assert_eq!(rounds, [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 1, 2]]);
    }
}

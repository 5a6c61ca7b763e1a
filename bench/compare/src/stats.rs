//! Summaries that hold up on a machine whose speed drifts.

/// The least value that `percent` of the values do not exceed (the nearest rank).
///
/// # Panics
/// If there are no values.
pub fn percentile(values: &[f64], percent: usize) -> f64 {
    sorted(values)[(values.len() * percent).div_ceil(100).max(1) - 1]
}

/// The middle value, or the mean of the middle two.
///
/// # Panics
/// If there are no values.
pub fn median(values: &[f64]) -> f64 {
    let values = sorted(values);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// The median of each round's value over the same round's baseline, which cancels drift between rounds.
///
/// # Panics
/// If there are no rounds, or the two have different numbers of them.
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
    fn a_percentile_is_the_nearest_rank() {
        let values: Vec<f64> = (1..=200).rev().map(f64::from).collect();
        assert_eq!([0, 50, 99, 100].map(|percent| percentile(&values, percent)), [1.0, 100.0, 198.0, 200.0]);
    }

    #[test]
    fn the_p99_of_a_few_values_is_the_largest() {
        assert_eq!(percentile(&[3.0, 9.0, 1.0], 99), 9.0);
        assert_eq!(percentile(&[4.0], 99), 4.0);
    }

    #[test]
    fn a_median_ignores_an_outlier() {
        assert_eq!(median(&[1e9, 2.0, 1.0]), 2.0);
        assert_eq!(median(&[1e9, 2.0, 1.0, 4.0]), 3.0);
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

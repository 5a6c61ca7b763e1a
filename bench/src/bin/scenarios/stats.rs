//! Percentiles.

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
    fn the_median_of_an_even_count_lies_between_the_middle_two() {
        assert_eq!(median(&[9.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(&[9.0, 1.0, 2.0, 3.0]), 2.5);
        assert!(median(&[]).is_nan());
    }
}

//! Formats durations for people.

use std::fmt;

/// Nanoseconds, displayed with three significant digits in ns, µs, ms or s.
pub struct Nanos(pub u64);

impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0 as f64;
        let (scale, unit) = [(1.0, "ns"), (1e3, "µs"), (1e6, "ms")]
            .into_iter()
            .find(|(scale, _)| nanos / scale < 999.5)
            .unwrap_or((1e9, "s"));
        let value = nanos / scale;
        let precision = [(10.0, 100.0), (100.0, 10.0)].into_iter().find(|(below, _)| value < *below);
        let precision = precision.map_or(1.0, |(_, precision)| precision);
        write!(f, "{} {unit}", (value * precision).round() / precision)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_has_three_digits_and_a_fitting_unit() {
        let shown = [0, 999, 1000, 1234, 45_678, 999_600, 2_000_000_000].map(|n| Nanos(n).to_string());
        assert_eq!(shown, ["0 ns", "999 ns", "1 µs", "1.23 µs", "45.7 µs", "1 ms", "2 s"]);
    }
}

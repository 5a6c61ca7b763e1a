//! Runs a baseline and a variant alternately, and prints the comparison.

use anyhow::Result;
use spinfix_bench::stats::{median, percentile};

/// The round trips of one run of one case, in microseconds.
pub type Latencies = Vec<f64>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Case {
    Baseline,
    Variant,
}

/// The most that the variant may cost, compared with the baseline.
#[derive(Clone, Copy)]
pub enum Target {
    Ratio(f64),
    AddedNanos(f64),
}

#[derive(Default)]
pub struct Rounds {
    baseline: Vec<Latencies>,
    variant: Vec<Latencies>,
}

impl Rounds {
    /// Runs `count` rounds. The case that goes first alternates, so that a steady drift favours neither.
    pub fn alternate(count: u32, mut run: impl FnMut(Case) -> Result<Latencies>) -> Result<Self> {
        let mut rounds = Self::default();
        for round in 0..count {
            let mut cases = [Case::Baseline, Case::Variant];
            cases.rotate_left(round as usize % 2);
            for case in cases {
                rounds.push(case, run(case)?);
            }
        }
        Ok(rounds)
    }

    pub fn push(&mut self, case: Case, run: Latencies) {
        match case {
            Case::Baseline => self.baseline.push(run),
            Case::Variant => self.variant.push(run),
        }
    }

    /// Prints the column headings for [`print`](Self::print).
    pub fn print_heading(&self, baseline: &str, variant: &str) {
        let orders = |runs: &[Latencies]| runs.iter().map(Vec::len).sum::<usize>();
        println!("  {:18}{baseline:>14}{variant:>14}   median of {} rounds (range)", "", self.baseline.len());
        println!("  {:18}{:>14}{:>14}", "orders", orders(&self.baseline), orders(&self.variant));
    }

    /// Prints one percentile of both cases, each as the median over its runs, and the per-round comparison.
    pub fn print(&self, label: &str, quantile: f64, target: Option<Target>) {
        let [baseline, variant] = self.percentiles(quantile).map(|runs| median(&runs));
        let (by_round, digits, unit) = match target {
            Some(Target::AddedNanos(_)) => {
                (self.by_round(quantile, |baseline, variant| (variant - baseline) * 1e3), 0, "ns more")
            }
            _ => (self.by_round(quantile, |baseline, variant| variant / baseline), 3, "×"),
        };
        let result = median(&by_round);
        let low = percentile(&by_round, 0.0);
        let high = percentile(&by_round, 1.0);
        let verdict = target.map_or(String::new(), |(Target::Ratio(limit) | Target::AddedNanos(limit))| {
            format!("   target {limit} {unit}: {}", if result <= limit { "met" } else { "MISSED" })
        });
        let comparison = format!("{result:.digits$} {unit} ({low:.digits$} to {high:.digits$})");
        println!("  {label:18}{baseline:>11.2} µs{variant:>11.2} µs   {comparison}{verdict}");
    }

    fn by_round(&self, quantile: f64, compare: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let [baseline, variant] = self.percentiles(quantile);
        baseline.into_iter().zip(variant).map(|(baseline, variant)| compare(baseline, variant)).collect()
    }

    fn percentiles(&self, quantile: f64) -> [Vec<f64>; 2] {
        [&self.baseline, &self.variant].map(|runs| runs.iter().map(|run| percentile(run, quantile)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_compared_with_the_other_of_its_round_whichever_went_first() {
        let mut figures = [10.0, 11.0, 23.0, 20.0, 15.0, 17.0].into_iter();
        let rounds = Rounds::alternate(3, |_| Ok(vec![figures.next().unwrap()])).unwrap();
        assert_eq!(rounds.by_round(0.5, |baseline, variant| variant - baseline), [1.0, 3.0, 2.0]);
    }
}

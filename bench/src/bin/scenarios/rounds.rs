//! Two cases in alternating turns, and the lines that compare them.

use anyhow::Result;
use spinfix_bench::stats::{median, percentile};

/// The round trips of one turn, in microseconds.
pub type Turn = Vec<f64>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Case {
    Quiet,
    Disturbed,
}

/// The most that the disturbed case may cost.
#[derive(Clone, Copy)]
pub enum Target {
    Ratio(f64),
    AddedNanos(f64),
}

#[derive(Default)]
pub struct Rounds {
    quiet: Vec<Turn>,
    disturbed: Vec<Turn>,
}

impl Rounds {
    /// The cases take turns to go first, so that a steady drift favours neither.
    pub fn alternate(count: u32, mut turn: impl FnMut(Case) -> Result<Turn>) -> Result<Self> {
        let mut rounds = Self::default();
        for round in 0..count {
            let mut cases = [Case::Quiet, Case::Disturbed];
            cases.rotate_left(round as usize % 2);
            for case in cases {
                rounds.push(case, turn(case)?);
            }
        }
        Ok(rounds)
    }

    pub fn push(&mut self, case: Case, turn: Turn) {
        match case {
            Case::Quiet => self.quiet.push(turn),
            Case::Disturbed => self.disturbed.push(turn),
        }
    }

    /// Heads the columns of [`print`](Self::print).
    pub fn print_head(&self, quiet: &str, disturbed: &str) {
        let orders = |turns: &[Turn]| turns.iter().map(Vec::len).sum::<usize>();
        println!("  {:18}{quiet:>14}{disturbed:>14}   median of {} rounds (range)", "", self.quiet.len());
        println!("  {:18}{:>14}{:>14}", "orders", orders(&self.quiet), orders(&self.disturbed));
    }

    /// One percentile of both cases, each the median of its turns, and how they compare round by round.
    pub fn print(&self, label: &str, share: f64, target: Option<Target>) {
        let [quiet, disturbed] = self.percentiles(share).map(|turns| median(&turns));
        let (by_round, digits, unit) = match target {
            Some(Target::AddedNanos(_)) => (self.by_round(share, |q, d| (d - q) * 1e3), 0, "ns more"),
            _ => (self.by_round(share, |q, d| d / q), 3, "×"),
        };
        let (result, low, high) = (median(&by_round), percentile(&by_round, 0.0), percentile(&by_round, 1.0));
        let verdict = target.map_or(String::new(), |(Target::Ratio(most) | Target::AddedNanos(most))| {
            format!("   target {most} {unit}: {}", if result <= most { "met" } else { "MISSED" })
        });
        let comparison = format!("{result:.digits$} {unit} ({low:.digits$} to {high:.digits$})");
        println!("  {label:18}{quiet:>11.2} µs{disturbed:>11.2} µs   {comparison}{verdict}");
    }

    fn by_round(&self, share: f64, compare: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let [quiet, disturbed] = self.percentiles(share);
        quiet.into_iter().zip(disturbed).map(|(quiet, disturbed)| compare(quiet, disturbed)).collect()
    }

    fn percentiles(&self, share: f64) -> [Vec<f64>; 2] {
        [&self.quiet, &self.disturbed].map(|turns| turns.iter().map(|turn| percentile(turn, share)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_is_compared_with_the_other_of_its_round_whichever_went_first() {
        let mut figures = [10.0, 11.0, 23.0, 20.0, 15.0, 17.0].into_iter();
        let rounds = Rounds::alternate(3, |_| Ok(vec![figures.next().unwrap()])).unwrap();
        assert_eq!(rounds.by_round(0.5, |quiet, disturbed| disturbed - quiet), [1.0, 3.0, 2.0]);
    }
}

//! Sets of cores, in the kernel's notations.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use anyhow::{Context, ensure};

/// The highest core of the largest kernel configuration.
const MAX_CORE: usize = 8191;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CoreSet(BTreeSet<usize>);

impl CoreSet {
    /// Parses a list from the kernel's command line, where `N` is the last core and `all` is every core.
    pub fn from_parameter(list: &str, last: usize) -> anyhow::Result<Self> {
        list.to_lowercase().replace("all", "0-n").replace('n', &last.to_string()).parse()
    }

    /// A hexadecimal mask, such as `ff,00000003`.
    pub fn from_mask(mask: &str) -> anyhow::Result<Self> {
        let digits: Option<Vec<_>> =
            mask.chars().rev().filter(|c| *c != ',').map(|c| c.to_digit(16)).collect();
        let digits = digits.filter(|digits| !digits.is_empty());
        let digits = digits.with_context(|| format!("{mask:?} is not a mask of cores"))?;
        Ok((0..digits.len() * 4).filter(|core| digits[core / 4] >> (core % 4) & 1 == 1).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().copied()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self(&self.0 & &other.0)
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }

    pub fn difference(&self, other: &Self) -> Self {
        Self(&self.0 - &other.0)
    }

    /// "core 2" or "cores 2-3".
    pub fn named(&self) -> String {
        match self.len() {
            0 => "no core".to_owned(),
            1 => format!("core {self}"),
            _ => format!("cores {self}"),
        }
    }
}

impl FromIterator<usize> for CoreSet {
    fn from_iter<I: IntoIterator<Item = usize>>(cores: I) -> Self {
        Self(cores.into_iter().collect())
    }
}

impl FromStr for CoreSet {
    type Err = anyhow::Error;

    fn from_str(list: &str) -> anyhow::Result<Self> {
        let mut cores = BTreeSet::new();
        // Some kernels print a set that was never allocated as "(null)".
        for part in list.split(',').map(str::trim).filter(|part| !matches!(*part, "" | "(null)")) {
            let number = |text: &str| {
                let number = text.parse().ok().filter(|number| *number <= MAX_CORE);
                number.with_context(|| {
                    format!("{part:?} is not a core or a range of cores, from 0 to {MAX_CORE}")
                })
            };
            // "0-7:2/4" means the first two cores of every four.
            let (range, pattern) = part.split_once(':').unwrap_or((part, "1/1"));
            let (used, group) = pattern.split_once('/').unwrap_or_default();
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let first: usize = number(first)?;
            let last = number(last)?;
            let used = number(used)?;
            let group = number(group)?;
            ensure!(first <= last && group > 0, "{part:?} is an empty range");
            cores.extend((first..=last).filter(|core| (core - first) % group < used));
        }
        Ok(Self(cores))
    }
}

impl fmt::Display for CoreSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cores: Vec<_> = self.iter().collect();
        let runs = cores.chunk_by(|core, next| core + 1 == *next).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.write_str(&runs.collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_notations_are_read() {
        for (list, shown) in [("5,2,4", "2,4-5"), ("", ""), ("  (null)", ""), ("0-7:2/4", "0-1,4-5")] {
            assert_eq!(list.parse::<CoreSet>().unwrap().to_string(), shown);
        }
        assert_eq!(CoreSet::from_parameter("2-N", 7).unwrap().to_string(), "2-7");
        assert_eq!(CoreSet::from_parameter("all", 3).unwrap().to_string(), "0-3");
        assert_eq!(CoreSet::from_mask("1,000000f2").unwrap().to_string(), "1,4-7,32");
    }

    #[test]
    fn a_malformed_set_of_cores_is_refused() {
        for list in ["x", "3-1", "1-", "-1", "0-99999999999", "0-3:1/0", "0-3:1"] {
            assert!(list.parse::<CoreSet>().is_err(), "{list}");
        }
        assert!(CoreSet::from_mask("").is_err() && CoreSet::from_mask("0x3").is_err());
    }
}

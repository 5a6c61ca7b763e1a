//! Printing the results.

use spinfix_compare::stats::{median, median_ratio};

use crate::measure::Measurements;

struct Column {
    title: &'static str,
    decimals: usize,
    figure: fn(&Measurements) -> f64,
}

const COLUMNS: [Column; 4] = [
    Column { title: "p50 µs", decimals: 1, figure: |round| round.p50_us },
    Column { title: "p99 µs", decimals: 1, figure: |round| round.p99_us },
    Column { title: "burst/s", decimals: 0, figure: |round| round.burst_per_s },
    Column { title: "ready µs", decimals: 1, figure: |round| round.connect_us },
];

pub fn print_heading() {
    let titles = COLUMNS.map(|column| format!("{:>12}{:>8}", column.title, "× floor"));
    println!("{:<14}{}  does", "", titles.concat());
}

pub fn print_row(name: &str, description: &str, rounds: &[Measurements], floor: &[Measurements]) {
    let cells = COLUMNS.map(|Column { decimals, figure, .. }| {
        let [values, floor] = [rounds, floor].map(|rounds| rounds.iter().map(figure).collect::<Vec<_>>());
        format!("{:>12.decimals$}{:>8.3}", median(&values), median_ratio(&values, &floor))
    });
    println!("{name:<14}{}  {description}", cells.concat());
}

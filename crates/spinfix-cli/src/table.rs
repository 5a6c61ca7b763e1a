//! A table of latency percentiles for the terminal.

use std::fmt;

use spinfix::{Histogram, Latencies, Role};

const PERCENTILES: [f64; 4] = [50.0, 90.0, 99.0, 99.9];

/// One row for each histogram of nanoseconds that has samples.
pub struct LatencyTable<'a>(pub Vec<(&'a str, &'a Histogram<u64>)>);

impl<'a> LatencyTable<'a> {
    pub fn of(latencies: &'a Latencies) -> Self {
        let trading = [
            ("kernel-to-strategy", &latencies.kernel_to_strategy),
            ("wire-to-strategy", &latencies.wire_to_strategy),
            ("strategy-to-wire", &latencies.strategy_to_wire),
        ];
        Self(
            [
                &Self::logon_rows(latencies, Role::Acceptor)[..],
                &Self::logon_rows(latencies, Role::Initiator),
                &trading,
            ]
            .concat(),
        )
    }

    /// The logon-to-ready row of one role, followed by the rows of its phases.
    pub fn logon_rows(latencies: &'a Latencies, role: Role) -> [(&'a str, &'a Histogram<u64>); 5] {
        let (total, phases) = match role {
            Role::Acceptor => {
                (("logon-to-ready, acceptor", &latencies.acceptor_logon_to_ready), &latencies.acceptor_phases)
            }
            Role::Initiator => (
                ("logon-to-ready, initiator", &latencies.initiator_logon_to_ready),
                &latencies.initiator_phases,
            ),
        };
        [
            total,
            ("  before it: connect", &phases.connect),
            ("  before it: TLS", &phases.tls),
            ("  authenticate", &phases.authenticate),
            ("  synchronise", &phases.synchronise),
        ]
    }
}

impl fmt::Display for LatencyTable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows: Vec<_> = self.0.iter().filter(|(_, histogram)| !histogram.is_empty()).collect();
        let Some(width) = rows.iter().map(|(name, _)| name.len().max("microseconds".len())).max() else {
            return Ok(());
        };
        write!(f, "{:width$} {:>9}", "microseconds", "count")?;
        PERCENTILES.iter().try_for_each(|percentile| write!(f, " {:>9}", format!("p{percentile}")))?;
        writeln!(f, " {:>9}", "max")?;
        for (name, histogram) in rows {
            write!(f, "{name:width$} {:>9}", histogram.len())?;
            for nanos in PERCENTILES
                .map(|percentile| histogram.value_at_percentile(percentile))
                .into_iter()
                .chain([histogram.max()])
            {
                write!(f, " {:>9.2}", nanos as f64 / 1000.0)?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

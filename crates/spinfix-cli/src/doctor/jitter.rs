//! Measures how long a spinning thread is kept off its core, from the gaps between its clock readings.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use hdrhistogram::Histogram;

use super::host::HostInfo;
use super::verdict::{CheckResult, Rating};
use crate::nanos::Nanos;

/// A longer gap counts as a stall. This is about one round trip through the kernel's network stack.
const STALL_NS: u64 = 10_000;
const MAX_GAP_NS: u64 = 3_600_000_000_000;
const PERCENTILES: [f64; 4] = [50.0, 99.0, 99.99, 99.9999];
/// The highest core that fits in the C library's `cpu_set_t`.
const MAX_PINNED_CORE: usize = 1023;

pub fn examine(host: &HostInfo, core: usize, duration: Duration) -> CheckResult {
    let gaps = host.require_running().and_then(|()| on_core(core, || measure(duration))?);
    Ok(gaps.with_context(|| format!("core {core}"))?.verdict(core))
}

/// Runs `work` on a thread that is pinned to `core`. The core need not be in the affinity mask that the process
/// inherited: an isolated core never is.
fn on_core<T: Send>(core: usize, work: impl FnOnce() -> T + Send) -> anyhow::Result<T> {
    thread::scope(|scope| {
        let pinned = thread::Builder::new().spawn_scoped(scope, || {
            let id = core_affinity::CoreId { id: core };
            let is_pinned = core <= MAX_PINNED_CORE && core_affinity::set_for_current(id);
            ensure!(
                is_pinned,
                "cannot pin a thread there; is the core online, and in this process's cpuset?"
            );
            Ok(work())
        });
        pinned.context("cannot start a thread")?.join().map_err(|_| anyhow!("the measuring thread failed"))?
    })
}

fn measure(duration: Duration) -> anyhow::Result<Gaps> {
    let mut gaps = Gaps::new()?;
    let start = Instant::now();
    gaps.sample(duration.as_nanos() as u64, || start.elapsed().as_nanos() as u64);
    Ok(gaps)
}

struct Gaps {
    histogram: Histogram<u64>,
    longest_ns: u64,
    stalls: u64,
    stalled_ns: u64,
    sampled_ns: u64,
}

impl Gaps {
    fn new() -> anyhow::Result<Self> {
        let mut histogram = Histogram::new_with_max(MAX_GAP_NS, 2)?;
        // Touches the histogram's pages, so that their page faults are not measured.
        std::hint::black_box(&mut histogram).reset();
        Ok(Self { histogram, longest_ns: 0, stalls: 0, stalled_ns: 0, sampled_ns: 0 })
    }

    fn sample(&mut self, duration_ns: u64, mut now_ns: impl FnMut() -> u64) {
        let mut last = now_ns();
        while self.sampled_ns < duration_ns {
            let now = now_ns();
            let gap = now.saturating_sub(std::mem::replace(&mut last, now));
            self.histogram.saturating_record(gap);
            self.longest_ns = self.longest_ns.max(gap);
            self.sampled_ns += gap;
            if gap > STALL_NS {
                self.stalls += 1;
                self.stalled_ns += gap;
            }
        }
    }

    fn verdict(&self, core: usize) -> Rating {
        let at = |percentile| Nanos(self.histogram.value_at_percentile(percentile).min(self.longest_ns));
        let percentiles =
            PERCENTILES.map(|percentile| format!("p{percentile} {}", at(percentile))).join(", ");
        let fact = format!(
            "core {core}, over {}: {percentiles}, longest gap {}",
            Nanos(self.sampled_ns),
            Nanos(self.longest_ns)
        );
        if self.stalls == 0 {
            return Rating::fine(fact);
        }
        Rating::change(
            format!("{fact}; {} above {} took {}", self.stalls, Nanos(STALL_NS), Nanos(self.stalled_ns)),
            "make the changes above; any remaining jitter comes from another pinned task, the firmware or a hypervisor (try rtla osnoise)",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(gaps_ns: &[u64], duration_ns: u64) -> Rating {
        let mut readings = [0].iter().chain(gaps_ns.iter().cycle()).scan(0, |now, gap| {
            *now += gap;
            Some(*now)
        });
        let mut gaps = Gaps::new().unwrap();
        gaps.sample(duration_ns, || readings.next().unwrap());
        gaps.verdict(3)
    }

    #[test]
    fn a_core_without_stalls_is_fine() {
        let fact = "core 3, over 1 µs: p50 20 ns, p99 60 ns, p99.99 60 ns, p99.9999 60 ns, longest gap 60 ns";
        assert_eq!(verdict(&[20, 20, 60], 1000), Rating::fine(fact));
    }

    #[test]
    fn stalls_are_counted_and_count_towards_the_time_limit() {
        let Rating::Change { problem, .. } = verdict(&[20, 10_000, 30_000, 4_000_000], 1_000_000) else {
            panic!("the stalls went unnoticed");
        };
        assert!(problem.ends_with("longest gap 4 ms; 2 above 10 µs took 4.03 ms"), "{problem}");
    }

    #[test]
    fn a_thread_is_pinned_outside_the_mask_that_it_inherits() {
        let allowed = || Vec::from_iter(core_affinity::get_core_ids().unwrap().iter().map(|core| core.id));
        let (first, last) = (allowed()[0], *allowed().last().unwrap());
        let masks = on_core(first, || (allowed(), on_core(last, allowed).unwrap())).unwrap();
        assert_eq!(masks, (vec![first], vec![last]));
        assert!(on_core(MAX_PINNED_CORE + 1, || ()).is_err());
    }
}

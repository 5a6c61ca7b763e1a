//! Checks that the clock is cheap to read, and is synchronised.

use anyhow::{Context, bail};

use super::host::HostInfo;
use super::verdict::{CheckResult, Rating};

const SOURCES: &str = "/sys/devices/system/clocksource/clocksource0";
/// The processor's own counters.
const COUNTERS: [&str; 4] = ["tsc", "arch_sys_counter", "riscv_clocksource", "timebase"];
const PARAVIRTUAL: [&str; 3] = ["kvm-clock", "hyperv_clocksource_tsc_page", "xen"];
const SLOW: [&str; 4] = ["hpet", "acpi_pm", "jiffies", "refined-jiffies"];
/// The daemons that adjust the system clock. The kernel keeps only 15 characters of a process name.
const DAEMONS: [(&str, &str); 6] = [
    ("phc2sys", "PTP"),
    ("sfptpd", "PTP"),
    ("ptpd", "PTP"),
    ("chronyd", "NTP"),
    ("ntpd", "NTP"),
    ("ntp-daemon", "NTP"),
];

pub fn source(host: &HostInfo) -> CheckResult {
    let current = host.read(&format!("{SOURCES}/current_clocksource"))?;
    if COUNTERS.contains(&&*current) {
        return Ok(Rating::fine(format!("{current}, which is read without a system call")));
    }
    let available = host.read(&format!("{SOURCES}/available_clocksource"))?;
    let problem = format!("{current} is slower to read than the processor's counter");
    match available.split_whitespace().find(|source| COUNTERS.contains(source)) {
        Some(counter) => Ok(Rating::change(problem, format!("boot with clocksource={counter}"))),
        None if SLOW.contains(&&*current) => Ok(Rating::change(
            problem,
            "check dmesg for why the kernel stopped using the TSC; the firmware is a usual cause",
        )),
        None if PARAVIRTUAL.contains(&&*current) => {
            Ok(Rating::note(format!("{problem}, which this host does not offer")))
        }
        None => bail!("the cost of reading the clock source {current:?} is not known"),
    }
}

pub fn daemon(host: &HostInfo) -> CheckResult {
    let runs = |name: &str| host.visible_processes().contains(name);
    let running = DAEMONS.iter().filter(|(name, _)| runs(name));
    let running: Vec<_> = running.map(|(name, protocol)| format!("{name} ({protocol})")).collect();
    if !running.is_empty() {
        return Ok(Rating::fine(format!("running: {}", running.join(", "))));
    }
    if runs("ptp4l") {
        return Ok(Rating::change(
            "ptp4l (PTP) runs alone, and with hardware timestamps it adjusts only the network card's clock",
            "run phc2sys too, unless ptp4l uses software timestamps",
        ));
    }
    if runs("systemd-timesyn") {
        return Ok(Rating::note("systemd-timesyncd (SNTP) runs; chrony or PTP is more accurate"));
    }
    host.all_processes()?;
    Ok(Rating::change(
        "no NTP or PTP daemon runs, and counterparties reject a SendingTime(52) that drifts",
        "run chronyd, or ptp4l with phc2sys",
    ))
}

pub fn synchronisation(host: &HostInfo) -> CheckResult {
    host.require_running()?;
    Ok(match error_bound_us().context("cannot ask the kernel with adjtimex")? {
        Some(bound_us) => {
            Rating::fine(format!("the kernel reports that the clock is accurate to {bound_us} µs"))
        }
        None => Rating::change(
            "the kernel reports that the clock is unsynchronised",
            "check that a time daemon reaches its source; chronyd tells the kernel only with rtcsync",
        ),
    })
}

/// The kernel's bound on the clock's error, or `None` if the clock is unsynchronised.
fn error_bound_us() -> std::io::Result<Option<libc::c_long>> {
    // SAFETY: the structure holds only integers, for which zero is valid.
    let mut state: libc::timex = unsafe { std::mem::zeroed() };
    // SAFETY: the pointer is to a live structure. Its `modes` is zero, so the call sets nothing.
    match unsafe { libc::adjtimex(&mut state) } {
        -1 => Err(std::io::Error::last_os_error()),
        libc::TIME_ERROR => Ok(None),
        _ => Ok(Some(state.maxerror)),
    }
}

//! Whether the clock is cheap to read, and is kept right.

use anyhow::{Context, bail};

use super::finding::{Finding, Outcome};
use super::host::Host;

const SOURCES: &str = "/sys/devices/system/clocksource/clocksource0";
/// The processor's own counters.
const COUNTERS: [&str; 4] = ["tsc", "arch_sys_counter", "riscv_clocksource", "timebase"];
const PARAVIRTUAL: [&str; 3] = ["kvm-clock", "hyperv_clocksource_tsc_page", "xen"];
const SLOW: [&str; 4] = ["hpet", "acpi_pm", "jiffies", "refined-jiffies"];
/// The daemons that steer the system clock, by the 15 characters that the kernel keeps of a name.
const DAEMONS: [(&str, &str); 6] = [
    ("phc2sys", "PTP"),
    ("sfptpd", "PTP"),
    ("ptpd", "PTP"),
    ("chronyd", "NTP"),
    ("ntpd", "NTP"),
    ("ntp-daemon", "NTP"),
];

pub fn source(host: &Host) -> Outcome {
    let current = host.read(&format!("{SOURCES}/current_clocksource"))?;
    if COUNTERS.contains(&&*current) {
        return Ok(Finding::fine(format!("{current}, which is read without a system call")));
    }
    let available = host.read(&format!("{SOURCES}/available_clocksource"))?;
    let problem = format!("{current} is slower to read than the processor's counter");
    match available.split_whitespace().find(|source| COUNTERS.contains(source)) {
        Some(counter) => Ok(Finding::change(problem, format!("boot with clocksource={counter}"))),
        None if SLOW.contains(&&*current) => Ok(Finding::change(
            problem,
            "see in dmesg why the kernel gave up the TSC; the firmware is a usual cause",
        )),
        None if PARAVIRTUAL.contains(&&*current) => {
            Ok(Finding::note(format!("{problem}, which is not offered")))
        }
        None => bail!("what {current:?} costs to read is not known"),
    }
}

pub fn daemon(host: &Host) -> Outcome {
    let runs = |name: &str| host.visible_processes().contains(name);
    let running = DAEMONS.iter().filter(|(name, _)| runs(name));
    let running: Vec<_> = running.map(|(name, protocol)| format!("{name} ({protocol})")).collect();
    if !running.is_empty() {
        return Ok(Finding::fine(format!("running: {}", running.join(", "))));
    }
    if runs("ptp4l") {
        return Ok(Finding::change(
            "ptp4l (PTP) runs alone, and with hardware timestamps it steers only the network card's clock",
            "run phc2sys too, unless ptp4l uses software timestamps",
        ));
    }
    if runs("systemd-timesyn") {
        return Ok(Finding::note("systemd-timesyncd (SNTP) runs; chrony or PTP keeps closer time"));
    }
    host.all_processes()?;
    Ok(Finding::change(
        "no NTP or PTP daemon runs, and counterparties reject a SendingTime(52) that drifts",
        "run chronyd, or ptp4l with phc2sys",
    ))
}

pub fn synchronisation(host: &Host) -> Outcome {
    host.require_running()?;
    Ok(match error_bound_us().context("cannot ask the kernel with adjtimex")? {
        Some(bound_us) => Finding::fine(format!("the kernel holds the clock to be within {bound_us} µs")),
        None => Finding::change(
            "the kernel holds the clock to be unsynchronised",
            "see that a time daemon reaches its source; chronyd tells the kernel only with rtcsync",
        ),
    })
}

/// `None` if nothing has told the kernel that the clock is right.
#[cfg(target_os = "linux")]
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

#[cfg(not(target_os = "linux"))]
fn error_bound_us() -> std::io::Result<Option<libc::c_long>> {
    Err(std::io::ErrorKind::Unsupported.into())
}

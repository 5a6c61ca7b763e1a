//! `spinfix doctor` on recorded /proc and /sys trees of a tuned and an untuned host.

mod hosts;

use std::fs;
use std::process::{Command, Output};

use hosts::{TUNED, Tree, UNTUNED};

fn run(tree: &Tree, arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spinfix"));
    command.args(["doctor", "--root"]).arg(tree.root()).args(arguments).output().unwrap()
}

fn examine(tree: &Tree, arguments: &[&str]) -> String {
    let output = run(tree, arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// The words may be in the finding or in its remedy.
#[track_caller]
fn expect(report: &str, topic: &str, verdict: &str, words: &str) {
    let start = format!("{verdict:8} {topic:15} ");
    let mut lines = report.lines().skip_while(|line| !line.starts_with(&start));
    let finding: String =
        lines.next().into_iter().chain(lines.take_while(|line| line.starts_with(' '))).collect();
    assert!(finding.contains(words), "no {verdict} on {topic} with {words:?} in:\n{report}");
}

#[test]
fn a_tuned_host_has_nothing_to_change_on_its_isolated_cores() {
    let report = examine(&Tree::unpack(TUNED), &["--interface", "ens1f0"]);
    assert!(report.starts_with("Examining cores 2-3 (isolated)."), "{report}");
    expect(&report, "time daemon", "ok", "phc2sys (PTP)");
    expect(&report, "OpenOnload", "ok", "libonload.so is in this process");
    expect(&report, "XLIO", "note", "not in use");
    expect(&report, "XDP interface", "ok", "driver sfc");
    for topic in ["clock sync", "XDP mode", "jitter"] {
        expect(&report, topic, "unknown", "only the running host can tell");
    }
    assert!(report.ends_with("0 to change, 4 unknown.\n"), "{report}");
}

#[test]
fn an_untuned_host_is_told_what_to_change() {
    let report = examine(&Tree::unpack(UNTUNED), &["--interface", "eth0"]);
    assert!(report.starts_with("Examining core 1 (the last"), "{report}");
    expect(&report, "isolcpus", "CHANGE", "boot with isolcpus=managed_irq,domain,1");
    expect(&report, "nohz_full", "CHANGE", "CONFIG_NO_HZ_FULL");
    expect(&report, "rcu_nocbs", "CHANGE", "boot with rcu_nocbs=1");
    expect(&report, "SCHED_FIFO", "note", "50 ms in every 1000");
    expect(&report, "IRQ affinity", "CHANGE", "IRQ 36 (virtio1-req.0");
    expect(&report, "new IRQs", "CHANGE", "tune-host apply --cores 1");
    expect(&report, "governor", "unknown", "no cpufreq driver");
    expect(&report, "huge pages", "CHANGE", "--huge-pages 32");
    expect(&report, "memlock", "note", "CAP_IPC_LOCK");
    expect(&report, "time daemon", "CHANGE", "no NTP or PTP daemon");
    expect(&report, "XDP interface", "ok", "driver virtio_net");
}

#[test]
fn each_deviation_from_a_tuned_host_is_found() {
    let unticked = "CPU/nohz_full (null)";
    for (files, topic, verdict, words) in [
        ("CPU/isolated 1-2", "isolcpus", "CHANGE", "domain,1-3"),
        ("CPU/isolated 0-1", "isolcpus", "CHANGE", "fewer than all cores"),
        ("CPU/online 2-3", "spare cores", "CHANGE", "choose fewer"),
        ("CPU/isolated\n/sys/fs/cgroup/cpuset.cpus.isolated 2-3", "isolcpus", "ok", "cores 2-3"),
        (unticked, "nohz_full", "CHANGE", "nohz_full=2-3"),
        (&format!("{unticked}\n/proc/cmdline rcu-nocbs=2-N"), "rcu_nocbs", "ok", "cores 2-3"),
        (
            &format!("{unticked}\n/proc/cmdline rcu_nocbs=2 -- rcu_nocbs=3"),
            "rcu_nocbs",
            "CHANGE",
            "on core 3",
        ),
        (&format!("{unticked}\n/proc/31/comm sh"), "rcu_nocbs", "CHANGE", "CONFIG_RCU_NOCB_CPU"),
        (&format!("{unticked}\n/proc/2/comm sh"), "rcu_nocbs", "unknown", "hidden"),
        ("CPU/cpu2/topology/thread_siblings_list 0,2", "SMT siblings", "CHANGE", "isolate core 0"),
        ("CPU/cpu2/topology/thread_siblings_list 2-3", "SMT siblings", "CHANGE", "with each other"),
        ("CPU/cpu2/topology/thread_siblings_list 1-2\nCPU/isolated 1-3", "SMT siblings", "ok", "pin nothing"),
        ("/proc/irq/41/effective_affinity_list 3", "IRQ affinity", "CHANGE", "41 (nvme0q1, 0 so far)"),
        ("/proc/irq/41/effective_affinity_list", "IRQ affinity", "CHANGE", "nvme0q1"),
        (
            "/proc/irq/41/effective_affinity_list 3\n/proc/irq/41/smp_affinity_list 3",
            "IRQ affinity",
            "note",
            "never",
        ),
        ("/proc/irq/41/smp_affinity_list ?", "IRQ affinity", "unknown", "/proc/irq/41"),
        ("CPU/isolated\nCPU/nohz_full\n/proc/9/comm irqbalance", "new IRQs", "CHANGE", "CPULIST=2-3"),
        ("CPU/cpu3/cpufreq/scaling_governor powersave", "governor", "CHANGE", "of core 3"),
        ("CPU/cpu3/cpuidle/state2/disable 0", "idle states", "CHANGE", "C6 (170 µs)"),
        (
            "CPU/cpu3/cpuidle/state2/disable 0\nCPU/cpu2/cpuidle/state0/latency ?",
            "idle states",
            "CHANGE",
            "C6",
        ),
        (
            "CPU/cpu3/cpuidle/state2/disable 0\nCPU/cpu3/power/pm_qos_resume_latency_us n/a",
            "idle states",
            "ok",
            "none",
        ),
        (
            "/sys/kernel/mm/hugepages/hugepages-2048kB/resv_hugepages 40",
            "huge pages",
            "CHANGE",
            "--huge-pages 72",
        ),
        ("/sys/kernel/mm/transparent_hugepage/enabled [always] madvise never", "THP", "CHANGE", "=madvise"),
        ("/proc/self/limits Max locked memory 65536 unlimited bytes", "memlock", "CHANGE", "64 KiB"),
        (
            "/sys/devices/system/clocksource/clocksource0/current_clocksource hpet",
            "clock source",
            "CHANGE",
            "=tsc",
        ),
        ("/proc/811/comm sh", "time daemon", "CHANGE", "run phc2sys"),
        ("/proc/811/comm chronyd", "time daemon", "ok", "chronyd (NTP)"),
        ("/proc/2/comm sh\n/proc/810/comm sh\n/proc/811/comm sh", "time daemon", "unknown", "hidden"),
        ("/proc/self/maps", "OpenOnload", "note", "is not preloaded"),
        ("/etc/ld.so.preload /opt/libxlio.so", "XLIO", "CHANGE", "is to be preloaded"),
        ("/proc/self/maps 1-2 r-xp 0 0:0 1 /lib/libxlio.so.3", "XLIO", "CHANGE", "modprobe mlx5_ib"),
        ("/proc/net/protocols protocol size", "XDP kernel", "CHANGE", "CONFIG_XDP_SOCKETS"),
        ("/proc/self/status CapEff: 2000", "XDP privileges", "CHANGE", "lacks CAP_NET_ADMIN, CAP_BPF"),
        ("/proc/self/uid_map 0 1000 1", "XDP privileges", "CHANGE", "lacks CAP_NET_RAW"),
        ("/sys/class/net/ens1f0/operstate down", "XDP interface", "CHANGE", "is down"),
        ("/sys/class/net/ens1f0/mtu 9000", "XDP interface", "CHANGE", "mtu 1500"),
        ("/sys/class/net/ens1f0/queues/rx-1/rps_cpus 0", "XDP queues", "note", "2 receive queues"),
    ] {
        let report = examine(&Tree::unpack(TUNED).with(files), &["--cores", "2-3", "--interface", "ens1f0"]);
        expect(&report, topic, verdict, words);
    }
}

#[test]
fn mounts_that_copy_on_write_are_named() {
    let mounts = ["/ ext4 rw", "/a btrfs rw", "/b btrfs rw", "/c xfs rw", "/d zfs ro,relatime"];
    let listing = mounts.map(|mount| format!("/proc/self/mounts /dev/sda {mount} 0 0")).join("\n");
    let report = examine(&Tree::unpack(TUNED).with(&listing), &[]);
    expect(&report, "store", "note", "a store in /a or /b would be on btrfs");
    assert!(report.contains("/c would be on XFS") && !report.contains("ZFS"), "{report}");
    assert!(!examine(&Tree::unpack(TUNED), &[]).contains("store"));
}

#[test]
fn loopback_is_refused_as_by_the_gateway() {
    let tree = Tree::unpack(TUNED).with("/sys/class/net/lo/type 772");
    let report = examine(&tree, &["--interface", "lo"]);
    expect(&report, "XDP interface", "CHANGE", "lo is not Ethernet");
    expect(&report, "XDP mode", "note", "none, because");
}

#[test]
fn a_build_without_xdp_says_so() {
    let report = examine(&Tree::unpack(TUNED), &["--interface", "ens1f0"]);
    let has_xdp = cfg!(feature = "xdp");
    expect(&report, "XDP kernel", if has_xdp { "ok" } else { "note" }, "has AF_XDP sockets");
    assert_eq!(report.contains("--features xdp"), !has_xdp, "{report}");
}

#[test]
fn where_nothing_can_be_read_everything_is_unknown() {
    let report = examine(&Tree::unpack(""), &["--cores", "1", "--interface", "eth0"]);
    assert!(report.ends_with("0 to change, 24 unknown.\n"), "{report}");
}

#[test]
fn files_of_nonsense_never_pass_as_fine() {
    for nonsense in [&b""[..], b"\xff\x00[\n:", b"99999999999999999999999"] {
        let tree = Tree::unpack(TUNED);
        tree.files().keys().for_each(|path| fs::write(path, nonsense).unwrap());
        let report = examine(&tree, &["--cores", "2-3", "--interface", "ens1f0"]);
        // The queue check reads only folder names, which are intact.
        let is_passed = |line: &str| line.starts_with("ok") && !line.contains("XDP queues");
        assert!(!report.lines().any(is_passed), "{report}");
    }
}

#[test]
fn bad_arguments_and_strictness_fail_with_the_cause() {
    for (listing, arguments, cause) in [
        (TUNED, &["--cores", "3-5"][..], "and not cores 4-5"),
        (TUNED, &["--cores", "two"], "not a core"),
        (TUNED, &["--cores", ""], "names no core"),
        (TUNED, &["--interface", "a/b"], "without slashes"),
        ("", &[], "name the cores with --cores"),
        (UNTUNED, &["--strict"], "not known to be tuned"),
    ] {
        let output = run(&Tree::unpack(listing), arguments);
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}

//! perf/tune-host, always run on a temporary tree and never on the real host.

mod hosts;

use std::path::Path;
use std::process::{Command, Output};
use std::{env, fs};

use hosts::{TUNED, Tree, UNTUNED};

const PERF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../perf");
const APPLY: &str = "apply --cores 2-3 --huge-pages 100 --realtime";
const GOVERNOR: &str = "CPU/cpu2/cpufreq/scaling_governor";

/// The tuned host as it is after a reboot.
fn rebooted() -> Tree {
    Tree::unpack(TUNED).with(
        "CPU/cpu2/cpufreq/scaling_governor powersave
         CPU/cpu3/cpuidle/state2/disable 0
         /proc/irq/default_smp_affinity f
         /proc/irq/40/smp_affinity_list 2
         /proc/sys/kernel/sched_rt_runtime_us 950000
         /proc/sys/kernel/watchdog_cpumask 0-3
         /sys/devices/virtual/workqueue/cpumask f",
    )
}

/// Runs the script with a PATH that has only bash and four of the coreutils.
fn run(tree: &Tree, arguments: &str) -> Output {
    let tools = tempfile::tempdir().unwrap();
    let path = env::var_os("PATH").unwrap();
    for tool in ["bash", "cat", "mkdir", "rm", "tac"] {
        let found = env::split_paths(&path).map(|folder| folder.join(tool)).find(|file| file.exists());
        std::os::unix::fs::symlink(found.unwrap(), tools.path().join(tool)).unwrap();
    }
    let mut script = Command::new(Path::new(PERF).join("tune-host"));
    script
        .env("PATH", tools.path())
        .arg("--root")
        .arg(tree.root())
        .args(arguments.split(' '))
        .output()
        .unwrap()
}

#[track_caller]
fn tune(tree: &Tree, arguments: &str) -> String {
    let output = run(tree, arguments);
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn value(tree: &Tree, path: &str) -> String {
    fs::read_to_string(tree.path(path)).unwrap().trim().to_owned()
}

fn doctor(tree: &Tree) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spinfix"));
    String::from_utf8(command.args(["doctor", "--root"]).arg(tree.root()).output().unwrap().stdout).unwrap()
}

#[test]
fn apply_makes_the_changes_that_doctor_recommends() {
    let tree = rebooted();
    assert!(doctor(&tree).contains("\n3 to change"));
    tune(&tree, APPLY);
    assert!(doctor(&tree).contains("\n0 to change"));
    for (path, expected) in [
        ("CPU/cpu3/cpuidle/state1/disable", "0"),
        ("/proc/irq/40/smp_affinity_list", "0-1"),
        ("/proc/irq/41/smp_affinity_list", "1"),
        ("/proc/sys/kernel/sched_rt_runtime_us", "-1"),
        ("/proc/sys/kernel/watchdog_cpumask", "0-1"),
        ("/sys/devices/virtual/workqueue/cpumask", "3"),
        ("/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages", "100"),
    ] {
        assert_eq!(value(&tree, path), expected, "{path}");
    }
    assert!(!tune(&tree, APPLY).contains("set /"));
}

#[test]
fn a_dry_run_prints_what_a_real_one_does_and_changes_nothing() {
    let tree = rebooted();
    for (arguments, planned, done) in [(APPLY, "would set", "set"), ("undo", "would restore", "restored")] {
        let before = tree.files();
        let plan = tune(&tree, &format!("{arguments} --dry-run"));
        assert!(plan.contains(planned));
        assert_eq!(tree.files(), before);
        assert_eq!(plan.replace(planned, done), tune(&tree, arguments));
    }
}

#[test]
fn undo_restores_the_values_from_before_the_first_apply() {
    for (tree, first, second) in [(rebooted(), "3", "2-3"), (Tree::unpack(UNTUNED), "1", "1")] {
        let before = tree.files();
        tune(&tree, &format!("apply --cores {first} --huge-pages 80"));
        tune(&tree, &format!("apply --cores {second} --huge-pages 90 --realtime"));
        assert_ne!(tree.files(), before);
        tune(&tree, "undo");
        assert_eq!(tree.files(), before);
        assert_eq!(tune(&tree, "undo"), "nothing to undo\n");
    }
}

#[test]
fn a_multiple_choice_setting_is_restored_to_its_selected_value() {
    let path = "/sys/kernel/mm/transparent_hugepage/enabled";
    let tree = rebooted().with(&format!("{path} [always] madvise never"));
    tune(&tree, APPLY);
    assert_eq!(value(&tree, path), "madvise");
    tune(&tree, "undo");
    assert_eq!(value(&tree, path), "always");
}

#[test]
fn a_setting_that_cannot_be_restored_stays_in_the_undo_record() {
    let tree = rebooted();
    tune(&tree, APPLY);
    fs::remove_file(tree.path(GOVERNOR)).unwrap();
    fs::create_dir(tree.path(GOVERNOR)).unwrap();
    assert_eq!(run(&tree, "undo").status.code(), Some(1));
    assert_eq!(value(&tree, "/proc/irq/default_smp_affinity"), "f");
    fs::remove_dir(tree.path(GOVERNOR)).unwrap();
    let tree = tree.with(&format!("{GOVERNOR} performance"));
    tune(&tree, "undo");
    assert_eq!(value(&tree, GOVERNOR), "powersave");
}

#[test]
fn a_setting_that_fails_is_reported_and_the_others_are_made() {
    let tree = rebooted();
    fs::remove_file(tree.path(GOVERNOR)).unwrap();
    fs::create_dir(tree.path(GOVERNOR)).unwrap();
    let output = run(&tree, APPLY);
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("scaling_governor to performance"));
    assert_eq!(value(&tree, "/proc/sys/kernel/watchdog_cpumask"), "0-1");
}

#[test]
fn smt_siblings_are_reserved_too_on_a_host_of_many_cores() {
    let tree = rebooted().with("CPU/online 0-71\nCPU/cpu2/topology/thread_siblings_list 2,38");
    tune(&tree, "apply --cores 2");
    assert_eq!(value(&tree, "/proc/irq/default_smp_affinity"), "ff,ffffffbf,fffffffb");
    assert_eq!(value(&tree, "/proc/sys/kernel/sched_rt_runtime_us"), "950000");
    assert!(tune(&tree, "cmdline --cores 2").contains("rcu_nocbs=2,38 irqaffinity=0-1,3-37,39-71 "));
}

#[test]
fn leading_zeros_are_padding_in_a_mask_and_a_core_in_a_list() {
    let tree = rebooted().with(
        "CPU/cpu0/topology/thread_siblings_list 0
         /proc/irq/40/smp_affinity_list 0,2
         /proc/irq/default_smp_affinity 00,0000000e",
    );
    assert!(!tune(&tree, "apply --cores 0").contains("default_smp_affinity"));
    assert_eq!(value(&tree, "/proc/irq/40/smp_affinity_list"), "2");
}

#[test]
fn the_example_command_line_is_what_the_script_prints() {
    let example = fs::read_to_string(Path::new(PERF).join("kernel-cmdline.cfg")).unwrap();
    assert!(example.ends_with(&format!(" {}\"\n", tune(&rebooted(), "cmdline --cores 2-3").trim())));
}

#[test]
fn bad_arguments_change_nothing() {
    let tree = rebooted();
    let before = tree.files();
    for (arguments, cause) in [
        ("apply", "--cores is required"),
        ("apply --cores", "needs a value"),
        ("apply --cores 3-2", "not a list of cores"),
        ("apply --cores ,", "not a list of cores"),
        ("apply --cores 9", "not online"),
        ("apply --cores 0-3", "leave no core"),
        ("apply --cores 2 --huge-pages many", "not a number"),
        ("apply --cores 2 --dryrun", "unknown argument"),
        ("undo --cores 2", "takes no --cores"),
    ] {
        let output = run(&tree, arguments);
        assert_eq!(output.status.code(), Some(2), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
    assert_eq!(tree.files(), before);
}

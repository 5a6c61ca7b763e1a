//! The `spinfix` command.
//!
//! The `executor` and `echo` applications use only the public API of `spinfix`. The commands also use its
//! hidden items (`offline` and some `Config` queries), and the codec, dictionary and journal crates.

mod apps;
mod bench;
mod check;
mod config_file;
mod ctl;
mod decode;
mod demo;
mod doctor;
mod file_limit;
mod hash_password;
mod journal;
mod nanos;
mod report;
mod run;
mod table;
mod unicode;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

/// A low-latency FIX gateway.
#[derive(Parser)]
#[command(name = "spinfix", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The lowest level of events to write to standard error: error, warn, info, debug or off.
    #[arg(long, global = true, value_name = "LEVEL")]
    log: Option<LevelFilter>,
}

#[derive(Subcommand)]
enum Command {
    /// Let an acceptor and an initiator trade on loopback, and print the latencies.
    Demo(demo::DemoArgs),
    /// Measure logons, round trips and throughput, against a built-in acceptor or an external one.
    Bench(Box<bench::BenchArgs>),
    /// Run the sessions of a configuration, until SIGINT or SIGTERM. SIGHUP reloads it.
    Run(run::RunArgs),
    /// Inspect and control a running gateway: status, log out, disable, reset, reload.
    Ctl(ctl::CtlArgs),
    /// Load a configuration and every file that it names, and list its sessions.
    Check(check::CheckArgs),
    /// Read a password from the terminal or standard input, and print its hash for the PasswordHash key.
    HashPassword,
    /// Plot HdrHistogram interval logs by percentile, as SVG.
    Report(report::ReportArgs),
    /// Examine how this host is tuned for the chosen cores, and say what to change.
    Doctor(doctor::DoctorArgs),
    /// Verify, print or repair journals, set their sequence numbers, or import QuickFIX's stores.
    #[command(subcommand)]
    Journal(journal::JournalCommand),
    /// Show the FIX messages in a log, with the names of fields and values. Secrets are masked.
    Decode(decode::DecodeArgs),
    /// Print a shell completion script for this command.
    Completions {
        /// The shell that will read the script.
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let Cli { command, log } = Cli::parse();
    // With a handler, a write past `ulimit -f` fails with an error and does not end the process.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, std::sync::Arc::default());
    let default_level = match command {
        Command::Run(_) => LevelFilter::INFO,
        // A benchmark causes gaps and disconnects on purpose, and reports its own failures.
        Command::Bench(_) => LevelFilter::ERROR,
        _ => LevelFilter::WARN,
    };
    let events = tracing_subscriber::fmt().with_max_level(log.unwrap_or(default_level)).with_target(false);
    events.with_writer(io::stderr).log_internal_errors(false).init();
    let outcome = match command {
        Command::Demo(arguments) => demo::main(&arguments),
        Command::Bench(arguments) => bench::main(&arguments),
        Command::Run(arguments) => run::main(&arguments),
        Command::Ctl(arguments) => ctl::main(&arguments),
        Command::HashPassword => hash_password::main(),
        Command::Check(arguments) => check::main(&arguments),
        Command::Report(arguments) => report::main(&arguments),
        Command::Doctor(arguments) => doctor::main(&arguments),
        Command::Journal(command) => journal::main(&command),
        Command::Decode(arguments) => decode::main(&arguments),
        Command::Completions { shell } => print_completions(shell),
    };
    match outcome {
        Err(error) if !is_broken_pipe(&error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// A reader such as `head` may close our output early, which is not a failure.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if a write fails, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "spinfix", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

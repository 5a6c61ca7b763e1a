//! The `spinfix` command. Its gateways use nothing but the library's public API.

mod apps;
mod bench;
mod check;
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
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The least severe events to write to standard error: error, warn, info, debug or off.
    #[arg(long, global = true, value_name = "LEVEL")]
    log: Option<LevelFilter>,
}

#[derive(Subcommand)]
enum Command {
    /// Let an acceptor and an initiator trade on loopback, and print the latencies.
    Demo(demo::Arguments),
    /// Measure logons, round trips and throughput, against its own acceptor or any other.
    Bench(Box<bench::Arguments>),
    /// Run the sessions of a configuration, until SIGINT or SIGTERM. SIGHUP reloads it.
    Run(run::Arguments),
    /// See and steer a running gateway: status, log out, disable, reset, reload.
    Ctl(ctl::CtlArgs),
    /// Load a configuration with all that it names, and list its sessions.
    Check(check::Arguments),
    /// Read a password from the terminal or standard input, and print its hash for the PasswordHash key.
    HashPassword,
    /// Plot HdrHistogram interval logs by percentile, as SVG.
    Report(report::Arguments),
    /// Examine how this host is tuned for the chosen cores, and say what to change.
    Doctor(doctor::Arguments),
    /// Verify, print or repair journals, set their numbers, or import QuickFIX's stores.
    #[command(subcommand)]
    Journal(journal::Command),
    /// Show the FIX messages in a log, with the names of fields and values, and without secrets.
    Decode(decode::Arguments),
    /// Print the script that completes this command's arguments in a shell.
    Completions {
        /// The shell that will read the script.
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let Arguments { command, log } = Arguments::parse();
    // With a handler, a write past `ulimit -f` fails with an error and does not end the process.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, std::sync::Arc::default());
    let usual_level = match command {
        Command::Run(_) => LevelFilter::INFO,
        // It makes gaps and drops connections on purpose, and says itself what goes wrong.
        Command::Bench(_) => LevelFilter::ERROR,
        _ => LevelFilter::WARN,
    };
    let events = tracing_subscriber::fmt().with_max_level(log.unwrap_or(usual_level)).with_target(false);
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
        // Whoever read our output has seen enough.
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_none_or(|error| error.kind() != io::ErrorKind::BrokenPipe) =>
        {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if a write fails, so it does not get the pipe itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "spinfix", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

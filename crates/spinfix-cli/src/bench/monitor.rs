//! The progress bar, the timeout and Ctrl-C, which every wait has to check.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

pub struct Monitor {
    /// How long a wait may go without progress.
    timeout: Duration,
    bar: ProgressBar,
    is_interrupted: Arc<AtomicBool>,
}

impl Monitor {
    /// The first signal interrupts the wait, so that the sessions log out and the temporary folder is removed.
    /// A second signal ends the process at once.
    pub fn new(timeout: Duration) -> anyhow::Result<Self> {
        let is_interrupted = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, 128 + signal, Arc::clone(&is_interrupted))
                .and_then(|_| flag::register(signal, Arc::clone(&is_interrupted)))
                .context("cannot handle signals")?;
        }
        let style = ProgressStyle::with_template("{msg:11} [{bar:40}] {pos}/{len}")?.progress_chars("=> ");
        Ok(Self { timeout, bar: ProgressBar::hidden().with_style(style), is_interrupted })
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Shows the progress bar, if standard error is a terminal.
    pub(super) fn show(&self, name: &'static str, steps: u64) {
        self.bar.reset();
        self.bar.set_length(steps);
        self.bar.set_draw_target(ProgressDrawTarget::stderr_with_hz(5));
        self.bar.set_message(name);
    }

    pub(super) fn set_length(&self, steps: u64) {
        self.bar.set_length(steps);
    }

    pub(super) fn set_position(&self, step: u64) {
        self.bar.set_position(step);
    }

    /// Prints a warning without garbling the progress bar.
    pub(super) fn warn(&self, text: &str) {
        let _ = self.bar.suspend(|| writeln!(io::stderr(), "warning: {text}"));
    }

    pub(super) fn hide(&self) {
        self.bar.finish_and_clear();
        self.bar.set_draw_target(ProgressDrawTarget::hidden());
    }

    pub(super) fn check_signals(&self) -> anyhow::Result<()> {
        ensure!(!self.is_interrupted.load(Ordering::Relaxed), "interrupted");
        Ok(())
    }
}

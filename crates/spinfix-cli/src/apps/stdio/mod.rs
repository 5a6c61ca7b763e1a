//! Application messages as lines on standard input and output.

mod feeder;
mod input;
mod line;
mod queue_monitor;
mod router;

use std::io::{self, Write};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use anyhow::{Context, ensure};
use spinfix::tag::TEXT;
use spinfix::{Config, Control, Escaped, Event, Gateway, Message, Outbox, Reject, SessionId, Strategy};

use self::feeder::Feeder;
use self::router::Router;
use super::printer::Printer;

/// After the input ends, the sessions log out once nothing has arrived for this long.
#[derive(Clone, Copy)]
pub struct Linger(Duration);

impl Default for Linger {
    fn default() -> Self {
        Self(Duration::from_secs(2))
    }
}

impl FromStr for Linger {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let duration = if text == "forever" { Some(Duration::MAX) } else { seconds };
        duration.map(Self).ok_or("it must be a number of seconds, or `forever`")
    }
}

/// Standard input and output, shared by all the strategies of a configuration.
pub struct Stdio(Arc<StdioState>);

struct StdioState {
    feeder: Mutex<Feeder>,
    printer: Printer,
    linger: Linger,
    control: OnceLock<Control>,
    /// Whether it was the end of input, and not a signal, that stopped the gateway.
    is_done: AtomicBool,
}

impl Stdio {
    pub fn new(config: &Config, linger: Linger) -> anyhow::Result<Self> {
        Ok(Self(Arc::new(StdioState {
            feeder: Mutex::new(Feeder::new(Router::new(config))),
            printer: Printer::new(config)?,
            linger,
            control: OnceLock::new(),
            is_done: AtomicBool::new(false),
        })))
    }

    /// The strategy with this name. It blocks on writes, so it must not run inline.
    pub fn strategy(&self, name: &str) -> impl Strategy + Send + use<> {
        StdioStrategy { name: name.to_owned(), shared: Arc::clone(&self.0) }
    }

    /// Starts reading the input, and waits until the gateway has stopped.
    pub fn serve(self, gateway: &mut Gateway) -> anyhow::Result<()> {
        let shared = self.0;
        shared.control.get_or_init(|| gateway.control());
        if shared.printer.has_failed() {
            shared.stop();
        }
        shared.feeder().attach(input::spawn().context("cannot start a thread")?);
        let outcome = gateway.wait();
        shared.printer.check()?;
        outcome?;
        let mut feeder = shared.feeder();
        let unsent = feeder.first_unsent().inspect(|number| {
            let _ = writeln!(io::stderr(), "warning: line {number} and the input after it were not sent");
        });
        let failed = feeder.failed_lines() + u64::from(unsent.is_some());
        ensure!(
            failed == 0 || !shared.is_done.load(Ordering::Relaxed),
            "{failed} of the input's lines failed"
        );
        Ok(())
    }
}

impl StdioState {
    fn feeder(&self) -> MutexGuard<'_, Feeder> {
        self.feeder.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self) {
        if let Some(control) = self.control.get() {
            control.stop();
        }
    }
}

struct StdioStrategy {
    name: String,
    shared: Arc<StdioState>,
}

impl StdioStrategy {
    fn print(&self, message: &Message<'_>, is_invalid: bool, out: &Outbox<'_>) {
        self.shared.printer.print(message, is_invalid, out);
        self.shared.feeder().note_activity();
    }
}

impl Strategy for StdioStrategy {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        self.print(&message, false, out);
        Ok(())
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        match event {
            Event::Ready => self.shared.feeder().on_ready(session, out.session(session)),
            Event::LoggedOut(_) => self.shared.feeder().on_down(session),
            Event::SendRefused(token, refusal) => self.shared.feeder().on_refusal(session, token, refusal),
            Event::Rejected(token, reject) => {
                self.print(&reject, false, out);
                let text = reject.find(TEXT).map(|text| format!(": {}", Escaped(text))).unwrap_or_default();
                self.shared.feeder().on_failure(token, format_args!("the peer rejected it{text}"));
            }
            Event::Invalid(message, _) => self.print(&message, true, out),
            Event::NotResent(token) => {
                let cause = "the peer asked for a resend, and got a gap fill";
                self.shared.feeder().on_failure(Some(token), cause);
            }
            _ => {}
        }
    }

    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        let shared = &self.shared;
        let Some(control) = shared.control.get() else { return };
        let mut feeder = shared.feeder();
        feeder.feed(&self.name, out, control);
        if feeder.is_done(shared.linger.0) && !shared.is_done.swap(true, Ordering::Relaxed) {
            shared.stop();
        }
    }
}

impl Drop for StdioStrategy {
    fn drop(&mut self) {
        // Without this, the gateway would keep running as long as any other strategy is alive.
        self.shared.stop();
    }
}

//! Application messages as lines on standard input and output.

mod backlog;
mod feeder;
mod input;
mod line;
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
use super::output::Output;

/// How long nothing must arrive, after the end of input, before the sessions log out.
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

/// The two streams, which all the strategies of a configuration share.
pub struct Stdio(Arc<Shared>);

struct Shared {
    feeder: Mutex<Feeder>,
    output: Output,
    linger: Linger,
    control: OnceLock<Control>,
    /// Whether it was the end of input, and not a signal, that stopped the gateway.
    is_done: AtomicBool,
}

impl Stdio {
    pub fn new(config: &Config, linger: Linger) -> anyhow::Result<Self> {
        let (feeder, output) = (Mutex::new(Feeder::new(Router::new(config))), Output::new(config)?);
        let (control, is_done) = Default::default();
        Ok(Self(Arc::new(Shared { feeder, output, linger, control, is_done })))
    }

    /// The strategy for the sessions that ask for this name. It must not run inline, since it blocks.
    pub fn strategy(&self, name: &str) -> impl Strategy + Send + use<> {
        Lines { name: name.to_owned(), shared: Arc::clone(&self.0) }
    }

    /// Starts to read the input, and waits for the gateway's end.
    pub fn serve(self, gateway: &mut Gateway) -> anyhow::Result<()> {
        let shared = self.0;
        shared.control.get_or_init(|| gateway.control());
        if shared.output.has_failed() {
            shared.stop();
        }
        shared.feeder().attach(input::spawn().context("cannot start a thread")?);
        let outcome = gateway.wait();
        shared.output.check()?;
        outcome?;
        let mut feeder = shared.feeder();
        let unsent = feeder.first_unsent().inspect(|number| {
            let _ = writeln!(io::stderr(), "warning: line {number} and the input behind it were not sent");
        });
        let failed = feeder.failed_lines() + u64::from(unsent.is_some());
        ensure!(
            failed == 0 || !shared.is_done.load(Ordering::Relaxed),
            "{failed} of the input's lines failed"
        );
        Ok(())
    }
}

impl Shared {
    fn feeder(&self) -> MutexGuard<'_, Feeder> {
        self.feeder.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self) {
        self.control.get().into_iter().for_each(Control::stop);
    }
}

struct Lines {
    name: String,
    shared: Arc<Shared>,
}

impl Lines {
    fn print(&self, message: &Message<'_>, is_invalid: bool, out: &Outbox<'_>) {
        self.shared.output.print(message, is_invalid, out);
        self.shared.feeder().note_activity();
    }
}

impl Strategy for Lines {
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
                self.shared
                    .feeder()
                    .on_failure(Some(token), "the peer asked for it again, and got a gap fill");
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

impl Drop for Lines {
    fn drop(&mut self) {
        // The gateway goes on while any strategy lives.
        self.shared.stop();
    }
}

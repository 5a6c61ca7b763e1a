//! The initiator's strategy. It runs inline, so that its timings include no ring.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender};
use std::time::Instant;

use anyhow::anyhow;
use spinfix::tag::CL_ORD_ID;
use spinfix::{Disconnect, Event, Message, Outbox, Reject, SessionId, Strategy};

use super::trader::{ID_PREFIX, RoundTrips, Trader};

/// What the strategy reports to the thread that runs the scenario.
pub enum ClientEvent {
    Ready(SessionId, Instant),
    Down(SessionId, Disconnect),
    LogonFailed(SessionId, Disconnect, Instant),
    Finished(Box<RoundTrips>),
    Failed(anyhow::Error),
}

/// These are counters instead of events, because waking a thread would cost the loop a system call.
#[derive(Default)]
pub struct Counters {
    /// Orders answered in the current run.
    pub answers: AtomicU64,
    /// Received messages that are not about a benchmark's orders.
    pub unrelated: AtomicU64,
}

pub struct ClientStrategy {
    events: Sender<ClientEvent>,
    counters: Arc<Counters>,
    /// The runs of orders to send. Only the strategy of the first session has this.
    jobs: Option<Receiver<Trader>>,
    trader: Option<Trader>,
    is_pinned: bool,
}

impl ClientStrategy {
    pub fn new(
        events: Sender<ClientEvent>,
        counters: Arc<Counters>,
        jobs: Option<Receiver<Trader>>,
        is_pinned: bool,
    ) -> Self {
        Self { events, counters, jobs, trader: None, is_pinned }
    }

    fn emit(&self, event: ClientEvent) {
        // The receiver is gone once the scenario has failed.
        let _ = self.events.send(event);
    }

    fn fail(&mut self, error: anyhow::Error) {
        self.trader = None;
        self.emit(ClientEvent::Failed(error));
    }

    /// Returning would acknowledge a message that belongs to the session's real application. Only unwinding
    /// leaves the message in the journal, and `resume_unwind` prints nothing.
    fn leave_unacknowledged(&mut self) -> ! {
        self.fail(anyhow!(
            "the session's own program has not finished a message in the journal; the message was kept, so run that program first"
        ));
        std::panic::resume_unwind(Box::new(()))
    }
}

impl Strategy for ClientStrategy {
    fn on_message(&mut self, message: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        if let Some(trader) = &mut self.trader {
            let received = trader.receive(&message);
            self.counters.answers.store(trader.answered(), Ordering::Relaxed);
            if let Err(error) = received {
                self.fail(error);
            } else if let Some(trader) = self.trader.take_if(|trader| trader.is_done()) {
                self.emit(ClientEvent::Finished(Box::new(trader.finish())));
            }
        }
        if !message.find(CL_ORD_ID).is_some_and(|id| id.starts_with(ID_PREFIX.as_bytes())) {
            if message.deliveries() > 1 {
                self.leave_unacknowledged();
            }
            self.counters.unrelated.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        match event {
            Event::Ready => self.emit(ClientEvent::Ready(session, Instant::now())),
            Event::LoggedOut(cause) => self.emit(ClientEvent::Down(session, cause)),
            Event::LogonFailed(cause) => self.emit(ClientEvent::LogonFailed(session, cause, Instant::now())),
            Event::SendRefused(_, refusal) => self.fail(anyhow!("an order was not sent: {refusal}")),
            Event::Rejected(_, reject) if reject.deliveries() > 1 => self.leave_unacknowledged(),
            // If no orders are being sent, the Reject belongs to an earlier run that has already failed.
            Event::Rejected(_, reject) if self.trader.is_some() => {
                self.fail(anyhow!("the acceptor rejected a message: {reject:?}"));
            }
            _ => {}
        }
    }

    fn on_idle(&mut self, out: &mut Outbox<'_>) {
        if self.trader.is_none() {
            self.trader = self.jobs.as_ref().and_then(|jobs| jobs.try_recv().ok());
        }
        let Some(trader) = &mut self.trader else { return };
        // An unpinned loop would sleep for 10 ms before the next call, which is too coarse for the send schedule.
        if !self.is_pinned
            && let Some(idle_time) = trader.idle_time()
        {
            std::thread::sleep(idle_time);
        }
        if let Err(error) = trader.send_due(out) {
            self.fail(error);
        }
    }
}

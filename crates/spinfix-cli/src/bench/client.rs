//! The initiator's strategy. It runs inline, so that no ring lies between its clock and the wire.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender};
use std::time::Instant;

use anyhow::anyhow;
use spinfix::tag::CL_ORD_ID;
use spinfix::{Disconnect, Event, Message, Outbox, Reject, SessionId, Strategy};

use super::trader::{ID_MARK, Traded, Trader};

/// What the strategy tells the thread that runs the scenario.
pub enum News {
    Ready(SessionId, Instant),
    Down(SessionId, Disconnect),
    LogonFailed(SessionId, Disconnect, Instant),
    Traded(Box<Traded>),
    Failed(anyhow::Error),
}

/// Counted and not sent as news, since waking a thread would cost the loop a system call.
#[derive(Default)]
pub struct Tally {
    /// In the current run of orders.
    pub answers: AtomicU64,
    /// Messages that are about no order of a benchmark.
    pub strays: AtomicU64,
}

pub struct Client {
    pub news: Sender<News>,
    pub tally: Arc<Tally>,
    /// Only the strategy of the first session trades.
    pub jobs: Option<Receiver<Trader>>,
    pub trader: Option<Trader>,
    pub is_pinned: bool,
}

impl Client {
    fn tell(&self, news: News) {
        // Nobody listens once the scenario has given up.
        let _ = self.news.send(news);
    }

    fn fail(&mut self, error: anyhow::Error) {
        self.trader = None;
        self.tell(News::Failed(error));
    }

    /// Returning would acknowledge a message that the session's own program has yet to finish. Unwinding is
    /// the one way to leave it in the journal, and this kind prints nothing.
    fn leave_unacknowledged(&mut self) -> ! {
        self.fail(anyhow!(
            "the journal holds a message that its program has not finished; it is left there, so run that program first"
        ));
        std::panic::resume_unwind(Box::new(()))
    }
}

impl Strategy for Client {
    fn on_message(&mut self, message: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        if let Some(trader) = &mut self.trader {
            let received = trader.receive(&message);
            self.tally.answers.store(trader.answered(), Ordering::Relaxed);
            if let Err(error) = received {
                self.fail(error);
            } else if let Some(trader) = self.trader.take_if(|trader| trader.is_done()) {
                self.tell(News::Traded(Box::new(trader.finish())));
            }
        }
        if !message.find(CL_ORD_ID).is_some_and(|id| id.starts_with(ID_MARK.as_bytes())) {
            if message.deliveries() > 1 {
                self.leave_unacknowledged();
            }
            self.tally.strays.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        match event {
            Event::Ready => self.tell(News::Ready(session, Instant::now())),
            Event::LoggedOut(cause) => self.tell(News::Down(session, cause)),
            Event::LogonFailed(cause) => self.tell(News::LogonFailed(session, cause, Instant::now())),
            Event::SendRefused(_, refusal) => self.fail(anyhow!("an order was not sent: {refusal}")),
            Event::Rejected(_, reject) if reject.deliveries() > 1 => self.leave_unacknowledged(),
            // Without a run of orders, it is left over from one that has failed already.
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
        // Left to itself, a loop that sleeps would call again in 10 ms, which is too coarse for a schedule.
        if !self.is_pinned
            && let Some(leisure) = trader.leisure()
        {
            std::thread::sleep(leisure);
        }
        if let Err(error) = trader.send_due(out) {
            self.fail(error);
        }
    }
}

//! Strategies that fill orders and report their events to the test.

use std::sync::mpsc;

use spinfix::msg_type::{EXECUTION_REPORT, NEW_ORDER_SINGLE};
use spinfix::tag::{CL_ORD_ID, TEXT};
use spinfix::{Config, Event, Gateway, Message, Outbox, Reject, SendToken, SessionId, Strategy};

use crate::timeout::TIMEOUT;

/// Answers an order with its ClOrdID and Text.
pub fn fill(order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
    if order.msg_type() != NEW_ORDER_SINGLE {
        return Err(Reject::unsupported_message_type());
    }
    let id = order.get(CL_ORD_ID)?;
    out.reply(EXECUTION_REPORT, |report| report.set(CL_ORD_ID, id).set_optional(TEXT, order.find(TEXT)))
        .token()
        .unwrap();
    Ok(())
}

/// A strategy that passes messages to a function, and sends its events to the test as text.
pub struct Reporting<F> {
    on_message: F,
    events: mpsc::Sender<String>,
}

pub struct Events(mpsc::Receiver<String>);

pub fn reporting<F: FnMut(Message<'_>, &mut Outbox<'_>) -> Result<(), Reject>>(
    on_message: F,
) -> (Reporting<F>, Events) {
    let (events, received) = mpsc::channel();
    (Reporting { on_message, events }, Events(received))
}

impl<F: FnMut(Message<'_>, &mut Outbox<'_>) -> Result<(), Reject>> Strategy for Reporting<F> {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        (self.on_message)(message, out)
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        let event = match event {
            Event::LoggedOn(terms) => format!("LoggedOn {:?} {:?}", terms.heartbeat(), terms.logon()),
            Event::LoggedOut(cause) => format!("LoggedOut {:?} {cause}", cause.reason()),
            Event::LogonFailed(cause) => format!("LogonFailed {:?} {cause}", cause.reason()),
            Event::SendRefused(token, refusal) => format!("SendRefused {} {refusal:?}", token.get()),
            Event::Rejected(token, reject) => {
                format!("Rejected {:?} {}", token.map(SendToken::get), reject.msg_type())
            }
            Event::Invalid(message, error) => {
                format!(
                    "Invalid {} {} {:?} {message:?}",
                    message.deliveries(),
                    error.reason(),
                    error.tag().map(|tag| tag.0)
                )
            }
            other => format!("{other:?}"),
        };
        let _ = self.events.send(format!("{} {event}", out.session(session).name()));
    }
}

impl Events {
    /// Skips to the next event that starts with `wanted`.
    #[track_caller]
    pub fn wait_for(&self, wanted: &str) -> String {
        let mut skipped = Vec::new();
        loop {
            match self.0.recv_timeout(TIMEOUT) {
                Ok(event) if event.starts_with(wanted) => return event,
                Ok(event) => skipped.push(event),
                Err(_) => panic!("no {wanted} among {skipped:?}"),
            }
        }
    }

    pub fn next_now(&self) -> Option<String> {
        self.0.try_recv().ok()
    }

    /// The first two words of each event that has arrived: the session and the kind of event.
    pub fn so_far(&self) -> Vec<String> {
        self.0.try_iter().map(|event| event.split(' ').take(2).collect::<Vec<_>>().join(" ")).collect()
    }
}

/// A gateway with one strategy that fills orders, and that strategy's events.
pub fn filling(config: Config) -> (Gateway, Events) {
    let (strategy, events) = reporting(fill);
    (Gateway::builder(config).strategy("default", strategy).start().unwrap(), events)
}

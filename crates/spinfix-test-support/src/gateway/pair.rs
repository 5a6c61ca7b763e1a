//! Two gateways that talk to each other, and what they log.

use std::io::{self, Write};
use std::sync::{Mutex, Once, mpsc};

use spinfix::msg_type::NEW_ORDER_SINGLE;
use spinfix::tag::CL_ORD_ID;
use spinfix::*;

use super::config::TestStore;
use super::peer::address;
use super::strategy::{Events, fill, reporting};
use crate::timeout::TIMEOUT;

pub const RSA_PRIVATE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../spinfix-auth/tests/keys/test-only-rsa.pem");
pub const RSA_PUBLIC: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../spinfix-auth/tests/keys/test-only-rsa.pub.pem");

static LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());

struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        LOG.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The log of every gateway in this process since the first call. A gateway's lines are complete once it has stopped.
pub fn log() -> String {
    static START: Once = Once::new();
    START.call_once(|| {
        tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE).with_writer(|| LogWriter).init()
    });
    String::from_utf8_lossy(&LOG.lock().unwrap()).into_owned()
}

#[track_caller]
pub fn assert_logged(session: &str, text: &str) {
    let log = log();
    let lines: Vec<_> = log.lines().filter(|line| line.contains(&format!("session=\"{session}\""))).collect();
    assert!(lines.iter().any(|line| line.contains(text)), "no \"{text}\" in {lines:#?}");
}

pub fn venue(store: &TestStore, sessions: &str) -> GatewayBuilder {
    log();
    Gateway::builder(store.config(sessions)).strategy("s", reporting(fill).0)
}

/// An initiator that sends one order whenever it is ready.
pub struct ClientGateway {
    pub gateway: Gateway,
    pub events: Events,
    fills: mpsc::Receiver<String>,
}

struct OrderOnReady<S>(S);

impl<S: Strategy> Strategy for OrderOnReady<S> {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        self.0.on_message(message, out)
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        if let Event::Ready = event {
            out.reply(NEW_ORDER_SINGLE, |order| order.set(CL_ORD_ID, "confidential-order"));
        }
        self.0.on_event(session, event, out);
    }
}

impl ClientGateway {
    /// Logs on as `name` to `port`. A failed attempt is not repeated, unless `more` sets a short interval.
    pub fn start(
        store: &TestStore,
        name: &str,
        port: u16,
        more: &str,
        configure: impl FnOnce(GatewayBuilder) -> GatewayBuilder,
    ) -> Self {
        let defaults = ["socket_connect_host = '127.0.0.1'", "reconnect_interval = 1000"];
        let unset = defaults.map(|line| if more.contains(&line[..18]) { "" } else { line }).join("\n");
        let session = format!(
            "[[session]]\nname = 'client'\nrole = 'initiator'\nsender_comp_id = '{name}'\ntarget_comp_id = 'US'\nsocket_connect_port = {port}\n{unset}\n{more}"
        );
        let (filled, fills) = mpsc::channel();
        let (strategy, events) = reporting(move |fill, _| {
            let _ = filled.send(fill.parse::<&str>(CL_ORD_ID)?.to_owned());
            Ok(())
        });
        let gateway =
            configure(Gateway::builder(store.config(&session)).strategy("s", OrderOnReady(strategy)))
                .start()
                .unwrap();
        Self { gateway, events, fills }
    }

    pub fn to(venue: &Gateway, store: &TestStore, name: &str, more: &str) -> Self {
        Self::start(store, name, address(venue, name).port(), more, |builder| builder)
    }

    #[track_caller]
    pub fn trades(&self) -> &Self {
        assert_eq!(
            self.fills.recv_timeout(TIMEOUT).as_deref(),
            Ok("confidential-order"),
            "{:?}",
            self.events.so_far()
        );
        self
    }

    /// Why the first attempt failed.
    #[track_caller]
    pub fn failure(&self) -> String {
        self.events.wait_for("client LogonFailed")
    }

    pub fn session(&self) -> SessionId {
        self.gateway.session("client").unwrap()
    }
}

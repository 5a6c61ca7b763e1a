//! Testing a [`Strategy`] without a gateway: no socket, journal or thread.
//!
//! ```
//! use spinfix::msg_type::EXECUTION_REPORT;
//! use spinfix::tag::CL_ORD_ID;
//! use spinfix::testing::Harness;
//! use spinfix::{Message, Outbox, Reject, Strategy};
//!
//! struct Acknowledger;
//!
//! impl Strategy for Acknowledger {
//!     fn on_message(&mut self, order: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
//!         let id = order.get(CL_ORD_ID)?;
//!         out.reply(EXECUTION_REPORT, |report| report.set(CL_ORD_ID, id));
//!         Ok(())
//!     }
//! }
//!
//! let mut harness = Harness::new(Acknowledger);
//! assert_eq!(harness.receive("35=D|11=A")?[0].to_string(), "35=8|11=A");
//! assert_eq!(harness.receive("35=D")?[0].msg_type().to_string(), "j");
//! # Ok::<(), spinfix::Error>(())
//! ```

use std::fmt;
use std::sync::Arc;

use spinfix_codec::{
    DataFields, Decoder, Escaped, Fields, Message, MsgType, Span, Timestamp, Writer, encode, msg_type, tag,
};
use spinfix_dictionary::FixVersion;
use spinfix_session::{Disconnect, Identity, Moment, Role, Settings, ValidationError};

use crate::config::Config;
use crate::strategy::{
    Delivery, DeliveryHead, Outbox, Port, Refusal, SendHead, SendKind, SendToken, Strategy, dispatch,
};
use crate::sys::clock::{self, Clock};
use crate::sys::ring;
use crate::sys::wake::LoopSignals;
use crate::types::error::Error;
use crate::types::session_info::{SessionId, SessionInfo};
use crate::types::session_table::SessionTable;

const MESSAGE_SIZE: usize = 1 << 20;
/// For the header and the trailer.
const FRAMING_ROOM: usize = 1024;

/// Calls a strategy as a gateway would, and returns what it sends. A [`Reject`](crate::Reject) comes back as the
/// message that the peer would get, and a reply that could not be written as an error. Nothing is validated.
pub struct Harness<S> {
    strategy: S,
    port: Port,
    sends: ring::Receiver,
    sessions: Vec<MockSession>,
    current: usize,
    last_id: u64,
    /// The last message that the strategy was given.
    last: Option<(DeliveryHead, Frame)>,
}

struct MockSession {
    info: SessionInfo,
    data_fields: Arc<DataFields>,
    next_seq_num: u64,
}

impl<S: Strategy> Harness<S> {
    /// With one session, a FIX.4.4 acceptor from `US` to `THEM`.
    pub fn new(strategy: S) -> Self {
        let settings = Settings::new(Identity::new(FixVersion::Fix44, "US", "THEM"), Role::Acceptor);
        Self::of(
            strategy,
            MESSAGE_SIZE,
            [(SessionInfo::new(settings.identity.to_string(), None, &settings), &settings)],
        )
    }

    /// With the sessions of `config`, which have the ids that a gateway would give them. Calls go to the first.
    pub fn with_config(strategy: S, config: &Config) -> Self {
        let sessions = config.sessions.iter().map(|session| (session.info.clone(), &session.settings));
        Self::of(strategy, config.gateway.limits.message_size, sessions)
    }

    fn of<'a>(
        strategy: S,
        message_size: usize,
        sessions: impl IntoIterator<Item = (SessionInfo, &'a Settings)>,
    ) -> Self {
        let session = |(info, settings): (_, &Settings)| MockSession {
            info,
            data_fields: Arc::clone(settings.dictionaries.data_fields()),
            next_seq_num: 1,
        };
        let sessions: Vec<_> = sessions.into_iter().map(session).collect();
        let table = Arc::new(SessionTable::new(sessions.len()));
        for (index, session) in sessions.iter().enumerate() {
            table.insert(SessionId::new(index), session.info.clone());
        }
        let (port, sends) = Port::new(
            0,
            message_size,
            table,
            Arc::new(LoopSignals::new(false, Arc::new(|| {}))),
            Clock::new(),
        );
        Self { strategy, port, sends, sessions, current: 0, last_id: 0, last: None }
    }

    /// The strategy, to look at its state.
    pub fn strategy(&mut self) -> &mut S {
        &mut self.strategy
    }

    /// The session that calls go to.
    pub fn session(&self) -> SessionId {
        SessionId::new(self.current)
    }

    /// Directs the following calls to the session with this name.
    pub fn on_session(&mut self, name: &str) -> Result<&mut Self, Error> {
        let found = self.sessions.iter().position(|session| session.info.name() == name);
        self.current = found.ok_or_else(|| Error::Refused(format!("there is no session {name}")))?;
        Ok(self)
    }

    /// The peer sends this message: `35=D|11=A|…`, with `|` or SOH between the fields. The standard header is added.
    pub fn receive(&mut self, message: &str) -> Result<Vec<Sent>, Error> {
        let (msg_type, body) = split_type(message)?;
        self.deliver_message(msg_type, body.as_bytes(), 0)
    }

    /// The peer sends this application message, and it fails validation. The strategy gets
    /// [`Event::Invalid`](crate::Event::Invalid).
    pub fn receive_invalid(&mut self, message: &str, error: ValidationError) -> Result<Vec<Sent>, Error> {
        let (msg_type, body) = split_type(message)?;
        if msg_type.is_session() || msg_type == msg_type::BUSINESS_MESSAGE_REJECT {
            return Err(unusable(format_args!("35={msg_type} never reaches a strategy as invalid")));
        }
        self.deliver_acknowledged(self.head().invalid(error), msg_type, body.as_bytes())
    }

    /// Like [`receive`](Self::receive), with fields that `fill` writes.
    pub fn receive_with(
        &mut self,
        msg_type: MsgType,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<Vec<Sent>, Error> {
        let mut buffer = vec![0; MESSAGE_SIZE];
        let mut writer = Writer::new(&mut buffer);
        fill(&mut writer);
        self.deliver_message(msg_type, writer.finish().map_err(unusable)?.bytes, 0)
    }

    /// Delivers the last message again, as after a crash: with the same id, and a delivery count that is one higher.
    pub fn redeliver(&mut self) -> Result<Vec<Sent>, Error> {
        let (head, frame) = self.last.take().ok_or_else(|| unusable("no message has been received"))?;
        let mut delivery = Delivery::with_message(head, &frame.message());
        delivery.set_deliveries(head.deliveries() + 1);
        self.last = Some((*delivery.head(), frame.clone()));
        self.dispatch(&delivery)
    }

    /// The session logs on and becomes ready.
    pub fn log_on(&mut self) -> Result<Vec<Sent>, Error> {
        let logon = self.frame(msg_type::LOGON, b"98=0\x01108=30\x01")?;
        let head = self.head().logged_on(30, false);
        let mut sent = self.dispatch(&Delivery::with_message(head, &logon.message()))?;
        sent.extend(self.dispatch(&Delivery::without_message(self.head().ready(Moment(0))))?);
        Ok(sent)
    }

    /// The session's connection ends. A [`DisconnectReason`](crate::DisconnectReason) can be given as the cause.
    pub fn log_out(&mut self, cause: impl Into<Disconnect>) -> Result<Vec<Sent>, Error> {
        let cause = cause.into();
        self.dispatch(&Delivery::disconnected(self.head(), true, &cause))
    }

    /// The gateway refuses a send.
    pub fn refuse(&mut self, token: SendToken, refusal: Refusal) -> Result<Vec<Sent>, Error> {
        self.dispatch(&Delivery::without_message(self.head().send_refused(token.get(), refusal)))
    }

    /// The peer rejects a send, with this Text.
    pub fn reject(&mut self, token: SendToken, text: &str) -> Result<Vec<Sent>, Error> {
        self.deliver_message(msg_type::REJECT, format!("45=1\x0158={text}\x01").as_bytes(), token.get())
    }

    /// Calls [`Strategy::on_idle`].
    pub fn idle(&mut self) -> Result<Vec<Sent>, Error> {
        self.strategy.on_idle(&mut Outbox::new(&mut self.port));
        self.collect()
    }

    fn head(&self) -> DeliveryHead {
        DeliveryHead::new(self.session(), 0)
    }

    fn frame(&mut self, msg_type: MsgType, body: &[u8]) -> Result<Frame, Error> {
        let session = &mut self.sessions[self.current];
        let seq_num = session.next_seq_num;
        let now = Timestamp::from_unix_nanos(clock::unix_nanos());
        session.next_seq_num += 1;
        Frame::new(session, msg_type, body.len(), |message| {
            message.set(tag::MSG_SEQ_NUM, seq_num).set(tag::SENDER_COMP_ID, session.info.target_comp_id());
            message
                .set(tag::SENDING_TIME, now)
                .set(tag::TARGET_COMP_ID, session.info.sender_comp_id())
                .append(body)
        })
    }

    fn deliver_message(&mut self, msg_type: MsgType, body: &[u8], token: u64) -> Result<Vec<Sent>, Error> {
        let head = if msg_type.is_reject() {
            self.head().rejected(token)
        } else if msg_type.is_session() {
            return Err(unusable(format_args!("35={msg_type} never reaches a strategy")));
        } else {
            self.head()
        };
        self.deliver_acknowledged(head, msg_type, body)
    }

    fn deliver_acknowledged(
        &mut self,
        head: DeliveryHead,
        msg_type: MsgType,
        body: &[u8],
    ) -> Result<Vec<Sent>, Error> {
        let frame = self.frame(msg_type, body)?;
        self.last_id += 1;
        let mut delivery = Delivery::with_message(head, &frame.message());
        delivery.set_id(self.last_id);
        self.last = Some((*delivery.head(), frame.clone()));
        self.dispatch(&delivery)
    }

    fn dispatch(&mut self, delivery: &Delivery<'_>) -> Result<Vec<Sent>, Error> {
        dispatch(&mut self.strategy, delivery, &mut self.port);
        self.collect()
    }

    fn collect(&mut self) -> Result<Vec<Sent>, Error> {
        let mut sent = Vec::new();
        let mut take = |entry: &[u8]| {
            sent.extend(SendHead::read(entry).and_then(|(head, body)| Sent::of(&head, body, &self.sessions)));
            true
        };
        while self.sends.read(&mut take) {}
        sent.into_iter().collect()
    }
}

/// The type, and the other fields with SOH after each.
fn split_type(message: &str) -> Result<(MsgType, String), Error> {
    let fields = message.trim_end_matches(['|', '\x01']).replace('|', "\x01") + "\x01";
    let parts = fields.strip_prefix("35=").and_then(|rest| rest.split_once('\x01'));
    parts
        .and_then(|(msg_type, body)| Some((MsgType::from_bytes(msg_type.as_bytes())?, body.to_owned())))
        .ok_or_else(|| unusable("a message must start with its type, as in 35=D|11=A"))
}

fn unusable(cause: impl fmt::Display) -> Error {
    Error::Refused(cause.to_string())
}

#[derive(Clone)]
struct Frame {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    holds_password: bool,
}

impl Frame {
    fn new(
        session: &MockSession,
        msg_type: MsgType,
        len: usize,
        fill: impl for<'w, 'b> FnOnce(&'w mut Writer<'b>) -> &'w mut Writer<'b>,
    ) -> Result<Self, Error> {
        let mut buffer = vec![0; len + FRAMING_ROOM];
        let bytes = encode(&mut buffer, session.info.version().as_str(), msg_type, fill).map_err(unusable)?;
        let mut decoder = Decoder::new(bytes.len());
        let message = decoder.decode(bytes, &session.data_fields).map_err(unusable)?;
        Ok(Self {
            bytes: bytes.to_vec(),
            spans: message.spans().to_vec(),
            holds_password: message.holds_password(),
        })
    }

    fn message(&self) -> Message<'_> {
        Message::from_parts(&self.bytes, &self.spans, self.holds_password).expect("it has been decoded")
    }
}

/// A message that the strategy sent. It displays as its type and its own fields: `35=8|11=A`.
#[derive(Clone)]
pub struct Sent {
    session: SessionId,
    token: SendToken,
    frame: Frame,
}

impl Sent {
    fn of(head: &SendHead, body: &[u8], sessions: &[MockSession]) -> Option<Result<Self, Error>> {
        let session = head.session();
        let token = SendToken(head.token());
        let frame = || {
            Frame::new(&sessions[session.index()], head.msg_type(), body.len(), |message| {
                message.append(body)
            })
        };
        match head.kind() {
            SendKind::Send | SendKind::Reply => Some(frame().map(|frame| Self { session, token, frame })),
            SendKind::FailedReply => {
                Some(Err(unusable(format_args!("a reply was not sent: {}", Escaped(body)))))
            }
            SendKind::Acknowledgement => None,
        }
    }

    /// The session on which it was sent.
    pub fn session(&self) -> SessionId {
        self.session
    }

    /// The token that the strategy was given for it.
    pub fn token(&self) -> SendToken {
        self.token
    }

    /// Its type.
    pub fn msg_type(&self) -> MsgType {
        self.frame.message().msg_type()
    }

    /// Its fields, without those that the session would add.
    pub fn fields(&self) -> Fields<'_> {
        *self.frame.message()
    }
}

impl fmt::Display for Sent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = self
            .fields()
            .iter()
            .filter(|field| ![tag::BEGIN_STRING, tag::BODY_LENGTH, tag::CHECK_SUM].contains(&field.tag()));
        fields.enumerate().try_for_each(|(at, field)| {
            let value = if field.tag().is_password() { b"***" } else { field.value() };
            write!(f, "{}{}={}", if at == 0 { "" } else { "|" }, field.tag().0, Escaped(value))
        })
    }
}

impl fmt::Debug for Sent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

//! A connection that has not logged on: reading its Logon, and finding the session that the Logon names.

use std::io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, NotConnected, UnexpectedEof};

use spinfix_codec::{Decoder, Escaped, Frame, Framer, Message, msg_type, tag};
use spinfix_session::DisconnectReason::{
    ConnectionLost, InvalidLogon, LimitExceeded, LogonTimeout, TlsFailed, UnknownSession,
};
use spinfix_session::{Disconnect, Moment};
use spinfix_transport::Transport;

use super::listener::ListenerConfig;
use crate::config::Limits;
use crate::engine::context::Context;
use crate::engine::net::{ConnectionId, Net, ReadOutcome, disconnect_for};
use crate::engine::session::{LogonDecision, SessionDriver, SessionDrivers};
use crate::telemetry::event_log::LogEvent;
use crate::telemetry::message_log::EntryKind;

const MAX_LOGON_LEN: usize = Limits::INPUT_LEN;

enum FirstMessage {
    /// The input must hold this many bytes first.
    Incomplete(usize),
    /// With the driver index of the session that it names.
    Complete(Option<usize>, LogonDecision),
}

impl FirstMessage {
    fn refused(cause: Disconnect) -> Self {
        Self::Complete(None, LogonDecision::Refused(cause))
    }
}

pub(super) struct PendingConnection<'a, T: Transport> {
    id: ConnectionId,
    listener: &'a ListenerConfig,
    net: &'a mut Net<T>,
    context: &'a mut Context,
}

impl<'a, T: Transport> PendingConnection<'a, T> {
    pub(super) fn new(
        id: ConnectionId,
        listener: &'a ListenerConfig,
        net: &'a mut Net<T>,
        context: &'a mut Context,
    ) -> Self {
        Self { id, listener, net, context }
    }

    /// Reads once if the Logon is incomplete, and acts on it. Returns whether anything moved.
    pub(super) fn serve(
        mut self,
        accepted_at: Moment,
        sessions: &mut SessionDrivers,
        decoder: &mut Decoder,
    ) -> bool {
        let id = self.id;
        let now = self.context.now().moment;
        let mut first = self.handle_first_message(sessions, decoder);
        let mut has_read = false;
        if let FirstMessage::Incomplete(needed) = first {
            let read = self.net.read(id, needed, now);
            self.net.note_handshake(id, now);
            if self.close_if_health_check(&read) {
                return true;
            }
            has_read = matches!(read, ReadOutcome::Bytes);
            first = match read {
                ReadOutcome::Bytes => self.handle_first_message(sessions, decoder),
                ReadOutcome::Nothing | ReadOutcome::NoMemory => first,
                ReadOutcome::Closed => {
                    FirstMessage::refused(ConnectionLost.because("it was closed before a Logon"))
                }
                ReadOutcome::Failed(error) => FirstMessage::refused(disconnect_for(&error)),
            };
        }
        let is_handshaking = self.net.is_handshaking(id);
        let (timeout, key) = self.listener.timeout(is_handshaking);
        // A running check has a deadline of its own.
        let is_late = now >= accepted_at + timeout && !self.context.logon_checks().is_running(id);
        match first {
            FirstMessage::Complete(_, LogonDecision::Attached) => {}
            FirstMessage::Complete(index, LogonDecision::Refused(cause)) => {
                self.refuse(index.map(|index| &mut sessions[index]), cause);
            }
            FirstMessage::Incomplete(_) if is_late && is_handshaking => {
                let remedy = "check that the peer uses TLS on this port";
                let cause = format_args!("the handshake had not ended after {timeout:?} ({key}); {remedy}");
                self.refuse(None, TlsFailed.because(cause));
            }
            FirstMessage::Incomplete(_) if is_late => {
                self.refuse(
                    None,
                    LogonTimeout.because(format_args!("none had come after {timeout:?} ({key})")),
                );
            }
            FirstMessage::Complete(..) if is_late => {
                let cause =
                    format_args!("it waited {timeout:?} to be checked; earlier failures can delay that");
                self.refuse(None, LogonTimeout.because(cause));
            }
            FirstMessage::Incomplete(_) => {
                self.context.connection_scheduler().set_deadline(id.index(), accepted_at + timeout);
                return has_read;
            }
            FirstMessage::Complete(_, LogonDecision::Checking(retry_at)) => {
                self.net.remove_hot(id);
                self.context.connection_scheduler().set_deadline(id.index(), retry_at);
                return false;
            }
            FirstMessage::Complete(_, LogonDecision::Later) => {
                self.context.connection_scheduler().mark(id.index());
                return false;
            }
        }
        true
    }

    /// Logs why, and closes the connection without a Logout. `session` is the one that its Logon named.
    pub(super) fn refuse(self, session: Option<&mut SessionDriver>, cause: Disconnect) {
        let Self { id, listener, net, context } = self;
        let Some(peer) = net.connection(id).map(|connection| connection.peer()) else { return };
        let input = net.input(id).bytes();
        let now = context.now();
        context.log(session.as_ref().map(|session| session.id()), LogEvent::ConnectionRefused(peer, cause));
        if let Some(session) = session {
            session.note_refused_connection(context, input, peer, cause);
        } else if let Some(session) = listener.logged_session().filter(|_| !input.is_empty())
            && let Some(log) = context.message_log()
        {
            log.write_refused(session, EntryKind::Unidentified, input, now, (peer, cause.reason()));
        }
        net.close(id);
    }

    /// A connection that ends before its first byte is not logged as refused. Returns whether this is one.
    fn close_if_health_check(&mut self, read: &ReadOutcome) -> bool {
        let has_ended = match read {
            ReadOutcome::Closed => true,
            ReadOutcome::Failed(error) => {
                matches!(
                    error.kind(),
                    ConnectionReset | ConnectionAborted | BrokenPipe | NotConnected | UnexpectedEof
                )
            }
            _ => false,
        };
        let silent =
            self.net.connection(self.id).filter(|connection| has_ended && connection.first_read().is_none());
        let Some(peer) = silent.map(|connection| connection.peer()) else { return false };
        self.context.event_log().write_health_check(peer);
        self.net.close(self.id);
        true
    }

    fn handle_first_message(&mut self, sessions: &mut SessionDrivers, decoder: &mut Decoder) -> FirstMessage {
        let input = self.net.input(self.id).bytes();
        let len = match Framer::default().next(input, MAX_LOGON_LEN) {
            Frame::Complete(len) => len,
            Frame::Incomplete(needed) => return FirstMessage::Incomplete(needed),
            unusable => return FirstMessage::refused(explain_bad_frame(unusable, input)),
        };
        // A reload opens a listener before it installs the listener's sessions.
        let Some(first) = self.listener.driver_indices().first() else {
            return FirstMessage::Complete(None, LogonDecision::Later);
        };
        let data_fields = sessions[*first].config().settings.dictionaries.data_fields();
        let found = match decoder.decode(&input[..len], data_fields) {
            Ok(logon) if logon.msg_type() == msg_type::LOGON => {
                self.listener.find_session(&logon, sessions).ok_or_else(|| explain_unknown_session(&logon))
            }
            Ok(other) => {
                Err(InvalidLogon.because(format_args!("the first message is of type {}", other.msg_type())))
            }
            Err(garbled) => Err(InvalidLogon.because(garbled)),
        };
        match found {
            Ok(index) => {
                let decision = sessions[index].accept_logon(self.id, len, self.net, self.context, decoder);
                FirstMessage::Complete(Some(index), decision)
            }
            Err(cause) => FirstMessage::refused(cause),
        }
    }
}

fn explain_bad_frame(frame: Frame, input: &[u8]) -> Disconnect {
    const TLS_HANDSHAKE: u8 = 22;
    match frame {
        Frame::TooLarge(len) => {
            LimitExceeded.because(format_args!("a Logon has {len} bytes, and the most is {MAX_LOGON_LEN}"))
        }
        _ if input.starts_with(&[TLS_HANDSHAKE]) => {
            InvalidLogon.because("the peer speaks TLS, and this port does not (SocketUseSSL)")
        }
        _ if input.starts_with(b"PROXY ") || input.starts_with(b"\r\n\r\n\0") => {
            InvalidLogon.because("the peer sent a second PROXY header, or this port takes none (UseTCPProxy)")
        }
        Frame::Garbled { cause: Some(cause), .. } => InvalidLogon.because(cause),
        _ => InvalidLogon.into(),
    }
}

fn explain_unknown_session(logon: &Message<'_>) -> Disconnect {
    let [sender, target] =
        [tag::SENDER_COMP_ID, tag::TARGET_COMP_ID].map(|tag| Escaped(logon.find(tag).unwrap_or_default()));
    let version = Escaped(logon.begin_string());
    UnknownSession
        .because(format_args!("none on this port is {version} from {sender} to {target}, with these SubIDs"))
}

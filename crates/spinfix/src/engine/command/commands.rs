//! What other threads can ask the loop to do at the start of a turn.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;

use spinfix_session::SeqNum;
use spinfix_transport::SocketOptions;

use crate::auth::credentials::SessionCredentials;
use crate::config::SessionConfig;
use crate::engine::connect::{Dialer, ListenerConfig};
use crate::engine::session::{SessionDriver, SessionStore};
use crate::telemetry::message_log::MessageLogSender;
use crate::types::session_info::{SessionId, SessionInfo};
use crate::types::status::SessionReport;

/// A session's driver, with its dialer if it is an initiator.
pub(crate) type NewSession = (SessionDriver, Option<Dialer>);

/// The caller allocates whatever a command needs, and drops whatever it replaces, so that the loop does neither.
pub(crate) trait LoopCommands {
    /// Adds the reports of the sessions at these driver indices. Returns the next index, if there are more sessions.
    fn report(&mut self, indices: Range<usize>, reports: &mut Vec<SessionReport>) -> Option<usize>;

    fn report_on(&mut self, session: SessionId) -> Option<SessionReport>;

    fn set_numbers(
        &mut self,
        session: SessionId,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), &'static str>;

    /// Logs a session out and keeps it down. This is the first step of removing or restarting it.
    fn stop_session(&mut self, index: usize);

    /// Exchanges a stopped session's store for `blank`, once the session is down and its strategy has finished with it.
    /// Returns whether it did. If the session `will_restart`, its sends wait meanwhile.
    fn close_journal(&mut self, index: usize, blank: &mut SessionStore, will_restart: bool) -> bool;

    /// Takes the removed sessions off the listeners, so that their driver indices can be reused.
    fn forget_removed(&mut self);

    /// Cancels a session's planned restart.
    fn cancel_restart(&mut self, session: SessionId);

    /// Adds a session, or puts it in the place of one whose journal is closed, and returns that one. `info` is needed
    /// for an id that is new.
    fn install(&mut self, session: NewSession, info: Option<SessionInfo>) -> Option<NewSession>;

    /// Gives a session the same settings with new secrets and certificates, and returns the old ones in the arguments.
    fn refresh(
        &mut self,
        index: usize,
        config: &mut Box<SessionConfig>,
        credentials: &mut Arc<SessionCredentials>,
        dialer: Option<&mut Dialer>,
    );

    /// Asks the transport to try these options. It allocates only for the warnings that it returns.
    fn check_socket(&mut self, options: &SocketOptions) -> io::Result<Vec<String>>;

    /// Opens or updates a listener, and leaves its old settings in `config`. Returns its bound address.
    fn listen(&mut self, config: &mut ListenerConfig) -> io::Result<SocketAddr>;

    fn close_listener(&mut self, address: SocketAddr);

    fn set_message_log(&mut self, sender: MessageLogSender);
}

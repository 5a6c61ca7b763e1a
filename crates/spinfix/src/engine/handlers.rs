//! How the loop handles requests and commands from other threads.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;

use spinfix_session::DisconnectReason::{Removed, Requested, Shutdown, StrategyFailed};
use spinfix_session::SeqNum;
use spinfix_transport::{SocketOptions, Transport};

use super::command::{LoopCommands, NewSession, Request};
use super::connect::{Dialer, ListenerConfig};
use super::session::SessionStore;
use super::{Engine, ShutdownStage};
use crate::auth::credentials::SessionCredentials;
use crate::config::SessionConfig;
use crate::sys::arena::Pool;
use crate::telemetry::message_log::MessageLogSender;
use crate::types::session_info::{SessionId, SessionInfo};
use crate::types::status::SessionReport;

impl<T: Transport> Engine<T> {
    /// Returns whether there were any requests.
    #[inline]
    pub(super) fn take_requests(&mut self) -> bool {
        let has_any = self.handle.requests().take_any();
        if has_any {
            self.handle_requests();
        }
        has_any
    }

    /// Returns whether there was a command.
    #[inline]
    pub(super) fn take_command(&mut self) -> bool {
        let is_waiting = self.handle.mailbox().is_waiting();
        if is_waiting {
            // A report must show the effect of the requests that were made before it.
            self.take_requests();
            Arc::clone(&self.handle).mailbox().serve(self);
        }
        is_waiting
    }

    #[cold]
    fn handle_requests(&mut self) {
        let handle = Arc::clone(&self.handle);
        for session in handle.requests().take_sessions() {
            self.handle_requests_for(session);
        }
        if handle.requests().take_overflow() {
            for index in 0..self.sessions.all().len() {
                self.handle_requests_for(self.sessions[index].id());
            }
        }
    }

    fn handle_requests_for(&mut self, id: SessionId) {
        let Some(requests) = self.handle.requests().take_for(id) else { return };
        self.take_earlier_sends();
        let context = &mut self.context;
        let Some(session) = self.sessions.find(id, context).filter(|session| session.accepts_requests())
        else {
            return;
        };
        for request in requests {
            match request {
                Request::LogOut => session.log_out(context, Requested.into()),
                Request::Reset => session.request_reset(context),
                Request::Disable => session.disable(context),
                Request::Enable => {
                    session.enable();
                    self.connector.restart(session.index());
                }
            }
        }
        session.expire_timers(context);
    }
}

impl<T: Transport> LoopCommands for Engine<T> {
    fn report(&mut self, indices: Range<usize>, reports: &mut Vec<SessionReport>) -> Option<usize> {
        let sessions = self.sessions.all_mut().iter_mut().take(indices.end).skip(indices.start);
        reports.extend(
            sessions.filter(|session| session.has_journal()).map(|session| session.report(&mut self.context)),
        );
        Some(indices.end).filter(|end| *end < self.sessions.all().len())
    }

    fn report_on(&mut self, id: SessionId) -> Option<SessionReport> {
        let session = self.sessions.find(id, &self.context).filter(|session| session.has_journal())?;
        Some(session.report(&mut self.context))
    }

    fn set_numbers(
        &mut self,
        id: SessionId,
        next_in: Option<SeqNum>,
        next_out: Option<SeqNum>,
    ) -> Result<(), &'static str> {
        let session = self.sessions.find(id, &self.context).filter(|session| session.has_journal());
        session.ok_or("is not a session of this gateway")?.set_numbers(&mut self.context, next_in, next_out)
    }

    fn stop_session(&mut self, index: usize) {
        self.sessions[index].stop(&mut self.context, Removed);
    }

    fn close_journal(&mut self, index: usize, blank: &mut SessionStore, will_restart: bool) -> bool {
        self.sessions[index].close_journal(&self.context, blank, will_restart)
    }

    fn forget_removed(&mut self) {
        self.acceptor.forget_removed(&self.sessions);
    }

    fn cancel_restart(&mut self, id: SessionId) {
        if let Some(session) = self.sessions.find(id, &self.context) {
            session.cancel_restart(&mut self.context);
        }
    }

    fn install(&mut self, (driver, dialer): NewSession, info: Option<SessionInfo>) -> Option<NewSession> {
        let id = driver.id();
        let index = driver.index();
        let has_no_strategy = self.context.strategy(driver.strategy()).is_closed();
        let stopped = (self.stage != ShutdownStage::Running)
            .then_some(Shutdown)
            .or(has_no_strategy.then_some(StrategyFailed));
        let output_buffer = || self.arena.block(self.output_len, Pool::LargeOutputs);
        let old_driver =
            self.sessions.install(driver, stopped, output_buffer, &mut self.context, &mut self.buffers);
        let old_dialer = self.connector.install(index, dialer);
        if let Some(info) = info {
            self.context.table().insert(id, info);
        }
        self.context.table().set_driver_index(id, index);
        Some((old_driver?, old_dialer))
    }

    fn refresh(
        &mut self,
        index: usize,
        config: &mut Box<SessionConfig>,
        credentials: &mut Arc<SessionCredentials>,
        dialer: Option<&mut Dialer>,
    ) {
        self.sessions[index].refresh(&mut self.context, config, credentials);
        if let Some(dialer) = dialer {
            self.connector.refresh(index, dialer);
        }
    }

    fn check_socket(&mut self, options: &SocketOptions) -> io::Result<Vec<String>> {
        self.net.check_options(options)
    }

    fn listen(&mut self, config: &mut ListenerConfig) -> io::Result<SocketAddr> {
        if self.stage != ShutdownStage::Running {
            return Err(io::ErrorKind::NotConnected.into());
        }
        self.acceptor.listen(config, &mut self.net)
    }

    fn close_listener(&mut self, address: SocketAddr) {
        self.acceptor.close(Some(address), Removed, &mut self.net, &mut self.context);
    }

    fn set_message_log(&mut self, sender: MessageLogSender) {
        self.context.set_message_log(sender);
    }
}

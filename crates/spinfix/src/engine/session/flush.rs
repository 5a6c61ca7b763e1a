//! From the session's output to its connection.

use std::io::ErrorKind;

use spinfix_session::DisconnectReason::LimitExceeded;
use spinfix_transport::Transport;

use super::SessionDriver;
use super::connection::CloseMode;
use crate::engine::context::Context;
use crate::engine::net::{Net, disconnect_for};

impl SessionDriver {
    /// Writes once, and returns whether anything moved. Bytes that the connection does not take stay in the output.
    #[inline]
    pub(in crate::engine) fn flush<T: Transport>(&mut self, net: &mut Net<T>, context: &mut Context) -> bool {
        !self.session.output().is_empty() && self.write_output(net, context)
    }

    /// Flushes if the output has less than `room` bytes free.
    #[inline]
    pub(in crate::engine) fn make_room<T: Transport>(
        &mut self,
        room: usize,
        net: &mut Net<T>,
        context: &mut Context,
    ) {
        if self.session.output().room() < room {
            self.flush(net, context);
        }
    }

    fn write_output<T: Transport>(&mut self, net: &mut Net<T>, context: &mut Context) -> bool {
        let connection = &mut self.state.connection;
        let Some(id) = connection.id() else { return false };
        if connection.is_draining() {
            self.session.stop_output();
            return true;
        }
        let output = self.session.output();
        let len = connection.writes_mut().writable_len(&mut self.state.store, output.len());
        if len == 0 || !net.is_writable(id) {
            return self.disconnect_if_commit_failed(net, context);
        }
        connection.timing().note_logon_began(|| context.read_clock());
        match net.write(id, &output.bytes()[..len]) {
            Ok(written) => {
                output.consume(written);
                connection.writes_mut().note_written(written);
                if output.is_empty() {
                    connection.writes_mut().record_latencies(context);
                }
                if net.is_near_record_limit(id) {
                    self.log_out_for_new_keys(net, context);
                }
            }
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock => connection.writes_mut().note_stalled(context.now().moment),
                ErrorKind::Interrupted => {}
                _ => self.start_drain(disconnect_for(&error), CloseMode::Immediate, net, context),
            },
        }
        true
    }

    /// TLS 1.2 cannot change its keys, so the session logs out before they are used up.
    #[cold]
    fn log_out_for_new_keys<T: Transport>(&mut self, net: &Net<T>, context: &mut Context) {
        if self.session.is_logged_on() && !self.session.is_ending() {
            self.log_out(
                context,
                LimitExceeded.because("this TLS 1.2 connection needs new keys; log on again"),
            );
            self.schedule_turn(net, context);
        }
    }
}

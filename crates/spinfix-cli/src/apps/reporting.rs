//! What runs without `--app`.

use std::sync::Arc;

use spinfix::msg_type::{EXECUTION_REPORT, XML_NON_FIX};
use spinfix::{Event, Message, Outbox, Reject, Role, SessionId, Strategy};
use spinfix_executor::Executor;

use super::printer::Printer;

/// The executor, except that it prints the ExecutionReports that an initiator receives. Rejecting them would
/// acknowledge fills that nobody has seen.
pub struct ReportingExecutor(Arc<Printer>);

impl ReportingExecutor {
    pub fn new(printer: Arc<Printer>) -> Self {
        Self(printer)
    }
}

fn is_printed(message: &Message<'_>, out: &Outbox<'_>) -> bool {
    // CME's drop copy wraps each report in an XML message.
    matches!(message.msg_type(), EXECUTION_REPORT | XML_NON_FIX)
        && out.session(message.session()).role() == Role::Initiator
}

impl Strategy for ReportingExecutor {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        if !is_printed(&message, out) {
            return Executor.on_message(message, out);
        }
        self.0.print(&message, false, out);
        Ok(())
    }

    fn on_event(&mut self, _: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        if let Event::Invalid(message, _) = event
            && is_printed(&message, out)
        {
            self.0.print(&message, true, out);
        }
    }
}

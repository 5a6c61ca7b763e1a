//! Sends messages back, as QuickFIX's acceptance tests expect.

use std::collections::{HashMap, HashSet};

use spinfix::msg_type::{EMAIL, NEW_ORDER_SINGLE, SECURITY_DEFINITION};
use spinfix::tag::{CL_ORD_ID, POSS_RESEND};
use spinfix::{Event, Message, Outbox, Reject, SessionId, Strategy};

/// Returns the body of a NewOrderSingle, SecurityDefinition or Email unchanged.
#[derive(Default)]
pub struct Echo {
    /// The ClOrdIDs of each session since it last logged out.
    seen: HashMap<SessionId, HashSet<Vec<u8>>>,
}

impl Strategy for Echo {
    fn on_message(&mut self, message: Message<'_>, out: &mut Outbox<'_>) -> Result<(), Reject> {
        match message.msg_type() {
            NEW_ORDER_SINGLE => {
                let is_new =
                    self.seen.entry(message.session()).or_default().insert(message.get(CL_ORD_ID)?.to_vec());
                if !is_new && message.flag(POSS_RESEND) {
                    return Ok(());
                }
            }
            SECURITY_DEFINITION | EMAIL => {}
            _ => return Err(Reject::unsupported_message_type()),
        }
        let poss_resend =
            if message.deliveries() > 1 { Some(true) } else { message.parse_optional(POSS_RESEND)? };
        let body = message.iter().filter(|field| !field.tag().is_header() && !field.tag().is_trailer());
        out.reply(message.msg_type(), |echo| {
            body.fold(echo.set_optional(POSS_RESEND, poss_resend), |echo, field| echo.copy(field))
        });
        Ok(())
    }

    fn on_event(&mut self, session: SessionId, event: Event<'_>, _: &mut Outbox<'_>) {
        if let Event::LoggedOut(_) = event {
            self.seen.remove(&session);
        }
    }
}

//! What makes an inbound message acceptable.

use spinfix_codec::{Escaped, Field, FieldError, Garbled, Message, ShortText, Tag, Timestamp, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::*;
use spinfix_dictionary::{Dictionary, FixVersion, Violation, validate_structure};

use super::Session;
use crate::header::Header;
use crate::{ApplicationVersion, Disconnect, DisconnectReason, Memory, Notice, Now};

/// More than any standard dictionary has fields with a list of values.
pub(super) const MAX_UNLISTED_TAGS: usize = 512;

/// What a message did to end the session.
#[derive(Clone, Copy)]
pub(super) struct Fault {
    pub(super) cause: Disconnect,
    pub(super) violation: Violation,
}

impl<M: Memory> Session<M> {
    /// The checks whose failure ends the session. A field that is absent or malformed is left to validation.
    #[inline]
    pub(super) fn check_arrival(
        &mut self,
        message: &Message<'_>,
        header: &Header<'_>,
        now: Now,
    ) -> Result<(), Fault> {
        let fault = |reason, tag| move |cause| Fault { cause, violation: Violation { reason, tag } };
        self.check_begin_string(message).map_err(fault(ValueIsIncorrect, Some(tag::BEGIN_STRING)))?;
        self.check_parties(header, false).map_err(fault(CompIdProblem, None))?;
        let Some(sending_time) = header.sending_time.and_then(|text| self.peer_times.parse(text)) else {
            return Ok(());
        };
        header.is_time_sound.set(true);
        self.check_latency(sending_time, now)
            .map_err(fault(SendingTimeAccuracyProblem, Some(tag::SENDING_TIME)))?;
        if self.unread.is_some_and(|(_, until)| sending_time >= until) {
            self.unread = None;
        }
        if header.has_more
            && message.flag(tag::POSS_DUP_FLAG)
            && message.msg_type() != msg_type::SEQUENCE_RESET
            && let Ok(original) = message.parse::<Timestamp>(tag::ORIG_SENDING_TIME)
            // Whole seconds are compared, since the two times may differ in precision.
            && original.unix_seconds() > sending_time.unix_seconds()
        {
            let cause = format_args!(
                "{} {original} is after {} {sending_time}",
                tag::ORIG_SENDING_TIME,
                tag::SENDING_TIME
            );
            let cause = DisconnectReason::SendingTime.because(cause);
            return Err(fault(SendingTimeAccuracyProblem, Some(tag::ORIG_SENDING_TIME))(cause));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn check_begin_string(&self, message: &Message<'_>) -> Result<(), Disconnect> {
        let (ours, theirs) = (self.settings.identity.version, message.begin_string());
        if theirs == ours.as_str().as_bytes() {
            return Ok(());
        }
        Err(DisconnectReason::WrongBeginString
            .because(format_args!("expecting {ours} but received {}", Escaped(theirs))))
    }

    /// SubIDs and LocationIDs are not checked: venues change their case, and answer to the trader who sent an order.
    #[inline(always)]
    pub(super) fn check_parties(&self, header: &Header<'_>, must_be_named: bool) -> Result<(), Disconnect> {
        let identity = &self.settings.identity;
        let check = |tag: Tag, found: Option<&[u8]>, ours: &str| match found.unwrap_or_default() {
            found if found == ours.as_bytes() => Ok(()),
            found if !self.settings.check_comp_id || (found.is_empty() && !must_be_named) => Ok(()),
            found => Err(wrong_party(tag, found, ours)),
        };
        check(tag::SENDER_COMP_ID, header.sender, &identity.target_comp_id)?;
        check(tag::TARGET_COMP_ID, header.target, &identity.sender_comp_id)
    }

    #[inline]
    pub(super) fn check_latency(&self, sending_time: Timestamp, now: Now) -> Result<(), Disconnect> {
        let Some(tolerance) = self.settings.max_latency.map(|latency| latency.as_nanos() as i128) else {
            return Ok(());
        };
        let (sent, clock) = (sending_time.unix_nanos(), i128::from(now.unix_nanos));
        // A message may have waited for as long as we did not read.
        let earliest = self.unread.map_or(clock, |(since, _)| since.unix_nanos().min(clock));
        if (earliest - tolerance..=clock + tolerance).contains(&sent) {
            Ok(())
        } else {
            Err(too_far(sending_time, now))
        }
    }

    pub(super) fn check_orig_sending_time(&self, duplicate: &Message<'_>) -> Result<(), Violation> {
        if self.settings.requires_orig_sending_time && duplicate.msg_type() != msg_type::SEQUENCE_RESET {
            duplicate.parse::<Timestamp>(tag::ORIG_SENDING_TIME)?;
        }
        Ok(())
    }

    /// The checks whose failure earns a Reject.
    #[inline(never)]
    pub(super) fn validate(
        &mut self,
        message: &Message<'_>,
        header: &Header<'_>,
        notify: &mut dyn FnMut(Notice),
    ) -> Result<(), Violation> {
        if let Some(garbled) = header.garbled {
            return Err(unparsable(garbled));
        }
        let checks = &self.settings.checks;
        let verdict = match self.dictionary_for(message, header) {
            Ok(Some(dictionary)) => {
                dictionary.validate_reporting(message, checks, |field| self.report_unlisted(field, notify))
            }
            Ok(None) if message.msg_type().as_bytes().is_empty() => {
                Err(Violation::at(tag::MSG_TYPE, InvalidMsgType))
            }
            Ok(None) => validate_structure(message, checks),
            Err(violation) => Err(violation),
        };
        if let Err(violation) = verdict {
            if self.settings.rejects_invalid || message.msg_type().as_bytes().is_empty() {
                return Err(violation);
            }
            notify(Notice::TakenThoughInvalid(header.seq_num.unwrap_or_default(), violation));
        }
        // The session needs these, whatever the dictionary and the switches say.
        let present = |value: Option<&[u8]>, tag| {
            value.filter(|value| !value.is_empty()).map(drop).ok_or(FieldError::Missing(tag))
        };
        present(header.sender, tag::SENDER_COMP_ID)?;
        present(header.target, tag::TARGET_COMP_ID)?;
        let sending_time = header.sending_time.ok_or(FieldError::Missing(tag::SENDING_TIME))?;
        if !header.is_time_sound.get() {
            self.peer_times.parse(sending_time).ok_or(FieldError::Malformed(tag::SENDING_TIME))?;
        }
        if header.has_more && message.flag(tag::POSS_DUP_FLAG) {
            self.check_orig_sending_time(message)?;
        }
        Ok(())
    }

    #[cold]
    fn report_unlisted(&self, field: Field<'_>, notify: &mut dyn FnMut(Notice)) {
        let mut reported = self.unlisted_tags.borrow_mut();
        if reported.len() < MAX_UNLISTED_TAGS && !reported.contains(&field.tag()) {
            reported.push(field.tag());
            notify(Notice::UnlistedValue(field.tag(), ShortText::new(field.value())));
        }
    }

    #[inline]
    fn dictionary_for(
        &self,
        message: &Message<'_>,
        header: &Header<'_>,
    ) -> Result<Option<&Dictionary>, Violation> {
        let (dictionaries, msg_type) = (&self.settings.dictionaries, message.msg_type());
        // Venues add to their Logons and leave session messages out of their dictionaries.
        let transport =
            || dictionaries.transport.as_deref().filter(|known| known.message_name(msg_type).is_some());
        if msg_type.is_session() {
            return Ok(transport().filter(|_| msg_type != msg_type::LOGON));
        }
        let mut position = self.agreed.dictionary_for(msg_type);
        if self.settings.identity.version == FixVersion::Fixt11 && !dictionaries.application.is_empty() {
            if msg_type == msg_type::XML_NON_FIX {
                return Ok(transport());
            }
            let tags = [tag::APPL_VER_ID, tag::APPL_EXT_ID, tag::CSTM_APPL_VER_ID];
            if let Some(stated) = header.has_more.then(|| ApplicationVersion::read(message, tags)).flatten() {
                let unsupported = Violation::at(tag::APPL_VER_ID, UnsupportedApplicationVersion);
                let fallback = message.find(tag::APPL_VER_ID).is_none().then_some(position);
                position = dictionaries.position(stated).or(fallback).ok_or(unsupported)?;
            }
        }
        Ok(dictionaries.application.get(position).map(|(_, dictionary)| &**dictionary))
    }
}

#[cold]
fn unparsable(garbled: Garbled) -> Violation {
    match garbled {
        Garbled::DataLength(tag) => Violation::at(tag, IncorrectDataFormat),
        Garbled::FieldOrder => Violation::at(tag::MSG_TYPE, TagOutOfOrder),
        _ => Violation { reason: InvalidTagNumber, tag: None },
    }
}

#[cold]
fn wrong_party(tag: Tag, found: &[u8], ours: &str) -> Disconnect {
    DisconnectReason::WrongParty
        .because(format_args!("{tag} is {:?}, and this session's is {ours:?}", Escaped(found)))
}

#[cold]
fn too_far(sending_time: Timestamp, now: Now) -> Disconnect {
    DisconnectReason::SendingTime.because(format_args!(
        "{} is {sending_time}, and our clock says {}",
        tag::SENDING_TIME,
        now.utc()
    ))
}

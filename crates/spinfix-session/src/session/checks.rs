//! The checks on an inbound message.

use spinfix_codec::{Escaped, Field, FieldError, Garbled, Message, ShortText, Tag, Timestamp, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::*;
use spinfix_dictionary::{Dictionary, FixVersion, Violation, validate_structure};

use super::Session;
use crate::buffer::Memory;
use crate::dictionaries::ApplicationVersion;
use crate::disconnect::{Disconnect, DisconnectReason};
use crate::header::InboundHeader;
use crate::notice::Notice;
use crate::time::Now;

/// More than the number of enumerated fields in any standard dictionary.
pub(super) const MAX_UNLISTED_TAGS: usize = 512;

/// An error in an inbound message that ends the connection.
#[derive(Clone, Copy)]
pub(super) struct FatalError {
    pub(super) cause: Disconnect,
    pub(super) violation: Violation,
}

impl<M: Memory> Session<M> {
    /// The checks whose failure ends the connection. A missing or malformed field is left to `validate`.
    #[inline]
    pub(super) fn check_arrival(
        &mut self,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
        now: Now,
    ) -> Result<(), FatalError> {
        let fatal = |reason, tag| move |cause| FatalError { cause, violation: Violation { reason, tag } };
        self.check_begin_string(message).map_err(fatal(ValueIsIncorrect, Some(tag::BEGIN_STRING)))?;
        self.check_comp_ids(header, false).map_err(fatal(CompIdProblem, None))?;
        let Some(sending_time) = header.sending_time.and_then(|text| self.peer_times.parse(text)) else {
            return Ok(());
        };
        header.is_time_parsed.set(true);
        self.check_latency(sending_time, now)
            .map_err(fatal(SendingTimeAccuracyProblem, Some(tag::SENDING_TIME)))?;
        if self.read_pause.is_some_and(|(_, until)| sending_time >= until) {
            self.read_pause = None;
        }
        if header.has_other_fields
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
            return Err(fatal(SendingTimeAccuracyProblem, Some(tag::ORIG_SENDING_TIME))(cause));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn check_begin_string(&self, message: &Message<'_>) -> Result<(), Disconnect> {
        let ours = self.settings.identity.version;
        let theirs = message.begin_string();
        if theirs == ours.as_str().as_bytes() {
            return Ok(());
        }
        Err(DisconnectReason::WrongBeginString
            .because(format_args!("expecting {ours} but received {}", Escaped(theirs))))
    }

    /// SubIDs and LocationIDs are not checked: venues change their letter case, and address a reply to the trader who
    /// sent the order.
    #[inline(always)]
    pub(super) fn check_comp_ids(
        &self,
        header: &InboundHeader<'_>,
        are_required: bool,
    ) -> Result<(), Disconnect> {
        let identity = &self.settings.identity;
        let check = |tag: Tag, found: Option<&[u8]>, ours: &str| match found.unwrap_or_default() {
            found if found == ours.as_bytes() => Ok(()),
            found if !self.settings.check_comp_id || (found.is_empty() && !are_required) => Ok(()),
            found => Err(wrong_comp_id(tag, found, ours)),
        };
        check(tag::SENDER_COMP_ID, header.sender, &identity.target_comp_id)?;
        check(tag::TARGET_COMP_ID, header.target, &identity.sender_comp_id)
    }

    #[inline]
    pub(super) fn check_latency(&self, sending_time: Timestamp, now: Now) -> Result<(), Disconnect> {
        let Some(tolerance) = self.settings.max_latency.map(|latency| latency.as_nanos() as i128) else {
            return Ok(());
        };
        let sent = sending_time.unix_nanos();
        let clock = i128::from(now.unix_nanos);
        // The message may have waited in the socket while we were not reading.
        let earliest = self.read_pause.map_or(clock, |(since, _)| since.unix_nanos().min(clock));
        if (earliest - tolerance..=clock + tolerance).contains(&sent) {
            Ok(())
        } else {
            Err(sending_time_error(sending_time, now))
        }
    }

    pub(super) fn check_orig_sending_time(&self, duplicate: &Message<'_>) -> Result<(), Violation> {
        if self.settings.requires_orig_sending_time && duplicate.msg_type() != msg_type::SEQUENCE_RESET {
            duplicate.parse::<Timestamp>(tag::ORIG_SENDING_TIME)?;
        }
        Ok(())
    }

    /// The checks whose failure is answered with a Reject.
    #[inline(never)]
    pub(super) fn validate(
        &mut self,
        message: &Message<'_>,
        header: &InboundHeader<'_>,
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
            notify(Notice::AcceptedInvalid(header.seq_num.unwrap_or_default(), violation));
        }
        // The session needs these fields, whatever the dictionary and the settings say.
        let present = |value: Option<&[u8]>, tag| {
            value.filter(|value| !value.is_empty()).map(drop).ok_or(FieldError::Missing(tag))
        };
        present(header.sender, tag::SENDER_COMP_ID)?;
        present(header.target, tag::TARGET_COMP_ID)?;
        let sending_time = header.sending_time.ok_or(FieldError::Missing(tag::SENDING_TIME))?;
        if !header.is_time_parsed.get() {
            self.peer_times.parse(sending_time).ok_or(FieldError::Malformed(tag::SENDING_TIME))?;
        }
        if header.has_other_fields && message.flag(tag::POSS_DUP_FLAG) {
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
        header: &InboundHeader<'_>,
    ) -> Result<Option<&Dictionary>, Violation> {
        let dictionaries = &self.settings.dictionaries;
        let msg_type = message.msg_type();
        // Venues add custom fields to their Logons, and leave session messages out of their dictionaries.
        let transport = || dictionaries.transport().filter(|known| known.message_name(msg_type).is_some());
        if msg_type.is_session() {
            return Ok(transport().filter(|_| msg_type != msg_type::LOGON));
        }
        let mut position = self.negotiated.dictionary_for(msg_type);
        if self.settings.identity.version == FixVersion::Fixt11 && dictionaries.has_application() {
            if msg_type == msg_type::XML_NON_FIX {
                return Ok(transport());
            }
            let tags = [tag::APPL_VER_ID, tag::APPL_EXT_ID, tag::CSTM_APPL_VER_ID];
            if header.has_other_fields
                && let Some(stated) = ApplicationVersion::read(message, tags)
            {
                let unsupported = Violation::at(tag::APPL_VER_ID, UnsupportedApplicationVersion);
                let fallback = message.find(tag::APPL_VER_ID).is_none().then_some(position);
                position = dictionaries.position(stated).or(fallback).ok_or(unsupported)?;
            }
        }
        Ok(dictionaries.application(position))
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
fn wrong_comp_id(tag: Tag, found: &[u8], ours: &str) -> Disconnect {
    DisconnectReason::WrongParty
        .because(format_args!("{tag} is {:?}, but this session expects {ours:?}", Escaped(found)))
}

#[cold]
fn sending_time_error(sending_time: Timestamp, now: Now) -> Disconnect {
    DisconnectReason::SendingTime.because(format_args!(
        "{} is {sending_time}, and our clock says {}",
        tag::SENDING_TIME,
        now.utc()
    ))
}

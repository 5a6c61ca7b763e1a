//! What makes an inbound message acceptable.

use spinfix_codec::{Escaped, FieldError, Message, Tag, Timestamp, msg_type, tag};
use spinfix_dictionary::SessionRejectReason::*;
use spinfix_dictionary::{Dictionary, FixVersion, Violation, validate_structure};

use super::Session;
use crate::header::Header;
use crate::identity::routes_to;
use crate::{ApplicationVersion, Disconnect, DisconnectReason, Memory, Now};

impl<M: Memory> Session<M> {
    /// The checks whose failure ends the session. A field that is absent or malformed is left to validation.
    #[inline]
    pub(super) fn check_arrival(
        &mut self,
        message: &Message<'_>,
        header: &Header<'_>,
        now: Now,
    ) -> Result<(), Disconnect> {
        self.check_begin_string(message)?;
        if self.settings.check_comp_id {
            self.check_parties(message, header, false)?;
        }
        let Some(sending_time) = header.sending_time.and_then(|text| self.peer_times.parse(text)) else {
            return Ok(());
        };
        header.is_time_sound.set(true);
        self.check_latency(sending_time, now)?;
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
            return Err(DisconnectReason::SendingTime.because(cause));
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

    #[inline(always)]
    pub(super) fn check_parties(
        &self,
        message: &Message<'_>,
        header: &Header<'_>,
        must_be_named: bool,
    ) -> Result<(), Disconnect> {
        let identity = &self.settings.identity;
        let check =
            |tag: Tag, found: Option<&[u8]>, ours: &str, may_lack: bool| match found.unwrap_or_default() {
                found if routes_to(tag, found, ours) || (found.is_empty() && may_lack) => Ok(()),
                found => Err(wrong_party(tag, found, ours)),
            };
        check(tag::SENDER_COMP_ID, header.sender, &identity.target_comp_id, !must_be_named)?;
        check(tag::TARGET_COMP_ID, header.target, &identity.sender_comp_id, !must_be_named)?;
        if header.has_more {
            identity.routing().try_for_each(|(_, tag, ours)| check(tag, message.find(tag), ours, true))?;
        }
        Ok(())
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
    pub(super) fn validate(&mut self, message: &Message<'_>, header: &Header<'_>) -> Result<(), Violation> {
        match self.dictionary_for(message, header)? {
            Some(dictionary) => dictionary.validate(message, &self.settings.checks)?,
            None if message.msg_type().as_bytes().is_empty() => {
                return Err(Violation::at(tag::MSG_TYPE, InvalidMsgType));
            }
            None => validate_structure(message, &self.settings.checks)?,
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
        // A dictionary that is cut down to a venue's orders must not hide their refusals from the strategy.
        let is_judge = |known: &&Dictionary| {
            msg_type != msg_type::BUSINESS_MESSAGE_REJECT || known.message_name(msg_type).is_some()
        };
        Ok(dictionaries.application.get(position).map(|(_, dictionary)| &**dictionary).filter(is_judge))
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

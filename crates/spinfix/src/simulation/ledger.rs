//! The promises from strategy to strategy: each send is stored or refused, each stored one is delivered in order,
//! and a second delivery or a second answer is marked. [`Ledger::excuse`] has every exception.

use spinfix_codec::msg_type;

use super::frame::{Label, Summary};
use super::network::Network;
use super::plan::Plan;
use super::tally::Seen;
use super::world::{Diary, Who};
use crate::strategy::SendToken;

#[derive(Clone, Copy)]
struct Delivered {
    /// The receiver's.
    life: usize,
    count: u32,
}

/// All that is known of one send. A life lasts from a start to its end, and a sequence from a reset to the next.
#[derive(Default)]
struct Send {
    /// The peer's order that it answers, if it is no order itself.
    answers: Option<Label>,
    life: usize,
    token: Option<SendToken>,
    is_refused: bool,
    /// The sequence in which it joined the queue.
    queued_in: Option<usize>,
    numbered_in: Option<usize>,
    /// The last one that carried it, and the offset of its end there.
    carried: Option<(usize, usize)>,
    /// It breaks the dictionary.
    is_invalid: bool,
    /// The peer's strategy got it as an invalid message, which it does not answer.
    was_rejected: bool,
    /// Its id in the peer's journal.
    id: Option<u64>,
    delivered: Option<Delivered>,
    is_answer_stored: bool,
    is_answer_delivered: bool,
}

impl Send {
    fn is_stored(&self) -> bool {
        self.queued_in.is_some() || self.numbered_in.is_some()
    }
}

/// How a life ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// In good order, with time for the strategy and the keeper to finish.
    Stop,
    Kill,
    PowerLoss,
}

#[derive(Default)]
struct Account {
    queues_while_down: bool,
    /// Whether the peer may deliver the messages behind a gap, because it is about to reset.
    may_be_overtaken: bool,
    /// By label.
    sends: Vec<Send>,
    /// By life.
    endings: Vec<Ending>,
    sequence: usize,
    /// Those that ended on a live connection, with a Logon that the peer took.
    handed_over: Vec<usize>,
    /// The sequence and the RefSeqNum of each of its Rejects that has been on the wire under its own number.
    told_rejects: Vec<(usize, u64)>,
    /// Of the peer's sends, the last that was delivered in this life, and the last in any.
    last_delivered: Option<Label>,
    highest_delivered: Option<Label>,
}

pub(super) struct Ledger([Account; 2]);

impl Ledger {
    pub(super) fn new(plan: &Plan) -> Self {
        Self(plan.sides.each_ref().map(|side| Account {
            queues_while_down: side.queues_while_down,
            may_be_overtaken: plan.resets_by_setting || plan.resets_by_schedule,
            ..Account::default()
        }))
    }

    pub(super) fn next_label(&self, who: Who) -> Label {
        self.0[who].sends.len()
    }

    pub(super) fn sequence(&self, who: Who) -> usize {
        self.0[who].sequence
    }

    /// Whether one of a side's orders from `first` on has had its answer.
    pub(super) fn has_traded_since(&self, who: Who, first: Label) -> bool {
        self.0[who].sends[first..].iter().any(|send| send.is_answer_delivered)
    }

    fn send(&mut self, who: Who, label: Label) -> Result<&mut Send, String> {
        self.0[who].sends.get_mut(label).ok_or_else(|| format!("{who} never made a send {label}"))
    }

    // What the strategies report.

    pub(super) fn sent(
        &mut self,
        who: Who,
        answers: Option<Label>,
        token: Option<SendToken>,
        is_invalid: bool,
    ) {
        let account = &mut self.0[who];
        account.sends.push(Send {
            answers,
            token,
            is_invalid,
            life: account.endings.len(),
            ..Send::default()
        });
    }

    pub(super) fn refused(&mut self, who: Who, token: SendToken) -> Result<(), String> {
        let account = &mut self.0[who];
        let send = account.sends.iter_mut().rfind(|send| send.token == Some(token));
        match send.ok_or("a refusal names no send")? {
            Send { answers: Some(order), .. } => Err(format!("the answer to {order} is refused")),
            _ if account.queues_while_down => Err("an order is refused, and QueueWhileDown is on".into()),
            send => {
                send.is_refused = true;
                Ok(())
            }
        }
    }

    pub(super) fn delivered(&mut self, who: Who, label: Label, id: u64, count: u32) -> Result<(), String> {
        let Account { endings, last_delivered, highest_delivered, .. } = &self.0[who];
        let (life, last, highest) = (endings.len(), *last_delivered, *highest_delivered);
        // The record that counts a delivery need not be synced before it.
        let has_lost_power = endings.contains(&Ending::PowerLoss);
        let send = self.send(who.peer(), label)?;
        let fault = match send.delivered.replace(Delivered { life, count }) {
            _ if send.id != Some(id) => "is delivered, and the journal does not have it under that id",
            Some(before) if before.life == life || count == 1 => "is delivered again without a mark",
            Some(before) if count <= before.count && !has_lost_power => "is delivered again, and not counted",
            None if Some(label) < highest => "is delivered after later ones",
            _ if Some(label) < last => "is delivered again out of order",
            _ => {
                (self.0[who].last_delivered, self.0[who].highest_delivered) =
                    (Some(label), highest.max(Some(label)));
                return Ok(());
            }
        };
        Err(format!("message {label} {fault}"))
    }

    /// The peer's send `label` has come as a message, or as an invalid one. Returns whether that was for its time.
    pub(super) fn judged(
        &mut self,
        who: Who,
        label: Label,
        is_rejected: bool,
        network: &Network,
    ) -> Result<bool, String> {
        let send = self.send(who.peer(), label)?;
        let was_delivered = send.delivered.is_some();
        // Any of the connections that carried it may have had a wrong clock.
        let has_seen_wrong_clock =
            network.connections.iter().any(|connection| connection.has_seen_wrong_clock);
        match (std::mem::replace(&mut send.was_rejected, is_rejected), is_rejected) {
            (before, now) if was_delivered && before != now => {
                Err(format!("message {label} changes its verdict"))
            }
            (_, false) if send.is_invalid => {
                Err(format!("message {label} is invalid, and is delivered as valid"))
            }
            (_, true) if !send.is_invalid && !has_seen_wrong_clock => {
                Err(format!("message {label} is valid, and is rejected"))
            }
            _ => Ok(is_rejected && !send.is_invalid),
        }
    }

    /// The peer's send `label` has been delivered for the first time, and is an answer. Returns whether it repeats one.
    pub(super) fn answered(&mut self, who: Who, label: Label, is_marked: bool) -> Result<bool, String> {
        let order = self.send(who.peer(), label)?.answers.ok_or("an order has become an answer")?;
        match std::mem::replace(&mut self.send(who, order)?.is_answer_delivered, true) {
            true if !is_marked => Err(format!("order {order} is answered again without PossResend")),
            is_repeat => Ok(is_repeat),
        }
    }

    pub(super) fn was_delivered(&self, to: Who, label: Label) -> bool {
        self.0[to.peer()].sends.get(label).is_some_and(|send| send.delivered.is_some())
    }

    /// On a live connection, the peer has taken the Logon with which `who` began `sequence`.
    pub(super) fn handed_over(&mut self, who: Who, sequence: usize) {
        self.0[who].handed_over.extend(sequence.checked_sub(1));
    }

    pub(super) fn ended(&mut self, who: Who, ending: Ending) {
        self.0[who].endings.push(ending);
        self.0[who].last_delivered = None;
    }

    pub(super) fn written(&mut self, who: Who, summary: &Summary, sequence: usize, place: (usize, usize)) {
        if let Some(label) = summary.label {
            self.0[who].sends[label].carried = Some(place);
        } else if summary.msg_type == msg_type::REJECT && !summary.is_poss_dup {
            self.0[who].told_rejects.push((sequence, summary.other_seq_num));
        }
    }

    // What the journals hold.

    pub(super) fn reset(&mut self, who: Who) {
        self.0[who].sequence += 1;
    }

    pub(super) fn queued(&mut self, who: Who, body: &[u8]) -> Result<(), String> {
        let text =
            body.split(|byte| *byte == spinfix_codec::SOH).find_map(|field| field.strip_prefix(b"58="));
        let label =
            text.and_then(|text| str::from_utf8(text).ok()?.parse().ok()).ok_or("a send lost its Text")?;
        self.send(who, label)?.queued_in = Some(self.sequence(who));
        self.note_stored(who, label)
    }

    pub(super) fn numbered(&mut self, who: Who, summary: &Summary, diary: &mut Diary) -> Result<(), String> {
        let (sequence, life) = (self.sequence(who), self.0[who].endings.len());
        let Some(label) = summary.label else { return Ok(()) };
        let send = self.send(who, label)?;
        if send.numbered_in.replace(sequence).is_some() {
            return Err(format!("message {label} has taken a second number, {}", summary.seq_num));
        }
        if send.queued_in.is_some_and(|queued_in| queued_in < sequence) {
            diary.count(Seen::QueuedSendSurvivedReset);
        }
        if send.queued_in.is_some() && send.life < life {
            diary.count(Seen::QueuedSendSurvivedRestart);
        }
        self.note_stored(who, label)
    }

    fn note_stored(&mut self, who: Who, label: Label) -> Result<(), String> {
        if let Some(order) = self.send(who, label)?.answers {
            self.send(who.peer(), order)?.is_answer_stored = true;
        }
        Ok(())
    }

    pub(super) fn received(&mut self, who: Who, summary: &Summary, id: u64) -> Result<(), String> {
        let Some(label) = summary.label else { return Ok(()) };
        let was_rejected = self.0[who].told_rejects.contains(&(self.sequence(who), summary.seq_num));
        match self.send(who.peer(), label)?.id.replace(id) {
            None if was_rejected => Err(format!("message {label} is taken in after a Reject of it")),
            Some(_) => Err(format!("message {label} is taken in a second time, under a new id")),
            None => Ok(()),
        }
    }

    // The balance.

    /// The excuses that a side's sends need, or what is still owed.
    pub(super) fn balance(&self, who: Who, network: &Network) -> Result<Vec<Seen>, String> {
        let mut excuses = Vec::new();
        for (label, send) in self.0[who].sends.iter().enumerate() {
            let owed = match send.delivered {
                _ if send.is_refused && send.is_stored() => "was refused, and is stored",
                Some(_) if send.answers.is_none() && !send.is_answer_stored && !send.was_rejected => {
                    "was delivered, and has no answer"
                }
                Some(_) => continue,
                None if send.is_refused => continue,
                None => match self.excuse(who, label, network) {
                    Some(excuse) => {
                        excuses.push(excuse);
                        continue;
                    }
                    None if send.id.is_some() => "is in the peer's journal, and was never delivered",
                    None if self.has_arrived(who, label, network) => "arrived, and was never delivered",
                    None if send.numbered_in.is_some() => "took a number, and was never delivered",
                    None if send.is_stored() => "waits for a number for ever",
                    None => "was neither stored nor refused",
                },
            };
            return Err(format!("message {label} {owed}"));
        }
        Ok(excuses)
    }

    /// Why a send may stay undelivered.
    fn excuse(&self, who: Who, label: Label, network: &Network) -> Option<Seen> {
        let account = &self.0[who];
        let (send, mut later) = (&account.sends[label], account.sends[label + 1..].iter());
        if !send.is_stored() {
            // It was still on its way to the journal, with all behind it, or its refusal was on the way back.
            let was_cut_short = *account.endings.get(send.life)? != Ending::Stop;
            let may_be_refused = send.answers.is_none() && !account.queues_while_down;
            let is_overtaken = later.any(|later| later.life == send.life && later.is_stored());
            return (may_be_refused || (was_cut_short && !is_overtaken)).then_some(Seen::UnstoredAtTheEnd);
        }
        if self.has_arrived(who, label, network) {
            return None;
        }
        // It was among the last of a sequence that was reset without the exchange that proves all has arrived.
        let sequence = send.numbered_in.filter(|_| send.id.is_none())?;
        let is_overtaken = later.any(|later| later.numbered_in == Some(sequence) && later.id.is_some());
        let is_lost = match is_overtaken {
            // The peer gave the gap up for a reset, which its death may then have prevented.
            true => {
                let has_died = self.0[who.peer()].endings.iter().any(|ending| *ending != Ending::Stop);
                account.may_be_overtaken && (sequence < account.sequence || has_died)
            }
            false => sequence < account.sequence,
        };
        (is_lost && !account.handed_over.contains(&sequence)).then_some(Seen::LostToReset)
    }

    /// Whether all of a send could be read, in its turn, on a connection from which the peer had taken an earlier one.
    fn has_arrived(&self, who: Who, label: Label, network: &Network) -> bool {
        let sends = &self.0[who].sends;
        let Some((id, end)) = sends[label].carried else { return false };
        let connection = &network.connections[id];
        let was_taken_there =
            |earlier: &Send| earlier.id.is_some() && earlier.carried.is_some_and(|(other, _)| other == id);
        connection.ends[who].pipe.arrived_in_time.is_some_and(|arrived| end <= arrived)
            // The gateway waits only so long for room, and then logs that it has left input unread.
            && !connection.ends[who.peer()].has_seen_stalled_keeper
            && !self.0[who.peer()].endings.contains(&Ending::PowerLoss)
            && !connection.has_seen_recovery
            && !connection.has_seen_wrong_clock
            && sends[..label].iter().any(was_taken_there)
    }
}

//! The receiving end of durable messages: their order, their repeats, and acknowledging them.
//!
//! They come from an outbox as ordinary messages with a deadline, so an inbox that gets none pays
//! nothing for them.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use hivesync_codec::durable::{Acknowledgement, Envelope, Id, authorisation};

use super::Sender;
use crate::membership::Core;
use crate::message_filter::MessageFilter;
use crate::name::{NameKind, OUTBOX, split_peer};
use crate::{Address, Key, now_ns};

/// To how many outboxes it keeps a lane open.
const MAX_OUTBOXES: usize = 64;

/// Identifies a [durable](crate::Node::send_durable) message. It displays as 32 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct MessageId(Id);

impl MessageId {
    /// The id that has these bytes.
    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// Its bytes.
    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&hex::encode(self.0))
    }
}

/// Whether a sender of this name, here or at a peer, is an outbox.
#[inline]
pub(super) fn is_outbox(sender: &str) -> bool {
    sender.strip_suffix(OUTBOX).is_some_and(|peer| peer.is_empty() || peer.ends_with(':'))
}

/// A durable message that is to be given to the program.
#[derive(Debug)]
pub(super) struct Admitted {
    pub id: MessageId,
    /// The node that has given it to the outbox.
    pub sender: Key,
    pub sender_name: String,
    pub len: usize,
    outbox: String,
}

#[derive(Debug)]
pub(super) enum Verdict {
    Admit(Admitted),
    /// It is a repeat or has come too early, so nothing is lost with it.
    Skip,
    /// It is forged or damaged, or the node's filter has stopped it.
    Screen,
}

/// An inbox's lanes back to the outboxes that send to it.
#[derive(Debug, Default)]
pub(super) struct Acknowledger {
    senders: HashMap<String, Sender>,
}

impl Acknowledger {
    /// Judges what has come from the outbox of this name and key.
    pub fn judge(
        &mut self,
        core: &Arc<Core>,
        (outbox, outbox_key): (&str, &[u8; 32]),
        bytes: &[u8],
        message_filter: Option<&mut MessageFilter>,
    ) -> Verdict {
        let Ok(envelope) = Envelope::parse(bytes) else { return Verdict::Screen };
        let recent = core.durable_ids.lock().unwrap_or_else(PoisonError::into_inner);
        let is_in_order = *envelope.previous == Id::default() || recent.contains(envelope.previous);
        let is_repeat = recent.contains(envelope.id);
        drop(recent);
        if !is_in_order {
            return Verdict::Skip;
        }
        let sender = Key::from_bytes(*envelope.key);
        let is_refused = NameKind::Node.check(envelope.name).is_err()
            || !sender.verifies(&authorisation(outbox_key), envelope.proof)
            || message_filter.as_ref().is_some_and(|filter| !filter.knows(&sender));
        if is_refused || is_repeat {
            self.answer(core, outbox, Acknowledgement { id: *envelope.id, is_refused });
            return if is_refused { Verdict::Screen } else { Verdict::Skip };
        }
        // One that is over the rate gets no answer, so the outbox sends it again later.
        let len = envelope.payload.len();
        let now = Duration::from_nanos(now_ns());
        if message_filter.is_some_and(|filter| !filter.passes(sender, len, now)) {
            return Verdict::Screen;
        }
        let sender_name = match split_peer(outbox) {
            Some((peer, _)) => format!("{peer}:{}", envelope.name),
            None => envelope.name.into(),
        };
        let id = MessageId(*envelope.id);
        Verdict::Admit(Admitted { id, sender, sender_name, len, outbox: outbox.into() })
    }

    pub fn acknowledge(&mut self, core: &Arc<Core>, message: &Admitted) {
        self.answer(core, &message.outbox, Acknowledgement { id: message.id.0, is_refused: false });
    }

    /// An answer that cannot be sent is given again when the outbox repeats the message.
    fn answer(&mut self, core: &Arc<Core>, outbox: &str, answer: Acknowledgement) {
        core.durable_ids.lock().unwrap_or_else(PoisonError::into_inner).insert(answer.id);
        if !self.senders.contains_key(outbox) {
            if self.senders.len() >= MAX_OUTBOXES {
                self.senders.clear();
            }
            let sender = Sender::new(core, Address::Name(outbox));
            self.senders.extend(sender.map(|sender| (outbox.into(), sender)));
        }
        if let Some(sender) = self.senders.get_mut(outbox) {
            let _ = sender.send(&answer.to_bytes());
        }
    }
}

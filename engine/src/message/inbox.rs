//! The receiving end: DELIVER comes out.

use std::ops::Deref;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use hivesync_codec::arp::{MAX_PAYLOAD_BYTES, ROUTE};
use hivesync_shm::hive::{
    Counter, LaneKind, Mailbox, Member, Phase, Received, WaitQueue, WaitStrategy,
};

use super::capture::{Capture, CapturedKind};
use super::durable::{Acknowledger, Admitted, MessageId, Verdict, is_outbox};
use super::record::{MessageRecord, WITH_DEADLINE, time_until};
use crate::membership::Core;
use crate::message_filter::MessageFilter;
use crate::waiter::sealed::Sealed;
use crate::{Error, Key, Result, Source, now_ns};

/// How many messages one look drops, so that a flood cannot keep it from returning.
const MAX_DROPPED: usize = 1024;

/// A node's messages. Senders are served in turn, each in its own order.
#[derive(Debug)]
pub struct Inbox {
    lanes: Lanes,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

#[derive(Debug)]
struct Lanes {
    core: Arc<Core>,
    lane_kind: LaneKind,
    message_filter: Option<Box<MessageFilter>>,
    capture: Option<Box<Capture>>,
    /// Whether the message that was last found has passed the filter.
    has_passed: bool,
    /// The durable message that has passed, or that has been taken and awaits its acknowledgement.
    durable: Option<Box<Admitted>>,
    acknowledger: Acknowledger,
    /// None only while dropping.
    mailbox: Option<Mailbox>,
    /// Found by the last look, for the next read to return.
    error: Option<Error>,
}

/// Why a message is not given to the program.
enum Dropped {
    Counted(Counter),
    Harmless,
}

impl Lanes {
    #[inline(always)]
    fn parts(&mut self) -> (&mut Mailbox, &Member) {
        (self.mailbox.as_mut().expect("an inbox has its mailbox"), &self.core.member)
    }

    /// Whether [`Lanes::take`] has a message or an error to give.
    #[inline(always)]
    fn look(&mut self, phase: Phase) -> bool {
        self.error.is_some()
            || self.poll(phase).unwrap_or_else(|error| {
                self.error = Some(error.into());
                true
            })
    }

    #[inline(always)]
    fn poll(&mut self, phase: Phase) -> hivesync_shm::Result<bool> {
        self.core.member.check()?;
        if self.has_passed {
            return self.filter();
        }
        if self.durable.is_some() {
            self.acknowledge();
        }
        let has_filter = self.message_filter.is_some();
        let (mailbox, member) = self.parts();
        let found = mailbox.poll(member, phase)?;
        if found && (has_filter || mailbox.peek().0 == WITH_DEADLINE) {
            return self.filter();
        }
        Ok(found)
    }

    /// The durable message that the program was last given, unless that has been settled.
    fn take_unacknowledged(&mut self) -> Option<Box<Admitted>> {
        self.durable.take_if(|_| !self.has_passed)
    }

    #[inline(never)]
    fn acknowledge(&mut self) {
        if let Some(message) = self.take_unacknowledged() {
            self.acknowledger.acknowledge(&self.core, &message);
        }
    }

    /// Drops the found message and those after it, for as long as they have expired or fail the
    /// filter. Returns whether a message is left.
    #[inline(never)]
    fn filter(&mut self) -> hivesync_shm::Result<bool> {
        for _ in 0..MAX_DROPPED {
            let Some(dropped) = self.reason_to_drop() else { return Ok(true) };
            self.has_passed = false;
            self.durable = None;
            let (mailbox, member) = self.parts();
            mailbox.take(member);
            if let Dropped::Counted(counter) = dropped {
                member.count(counter, 1);
            }
            if !mailbox.poll(member, Phase::Poll)? {
                return Ok(false);
            }
        }
        // More wait, so the caller must not fall asleep.
        let (mailbox, member) = self.parts();
        member.hive().notify(mailbox.wait_queue());
        Ok(false)
    }

    fn reason_to_drop(&mut self) -> Option<Dropped> {
        let mailbox = self.mailbox.as_mut()?;
        let (kind, _) = mailbox.peek();
        let (header, bytes) = mailbox.peek_header_and_payload();
        let record = MessageRecord::parse(kind, bytes)?;
        if record.has_expired() {
            return Some(Dropped::Counted(Counter::Expired));
        }
        if self.has_passed {
            return None;
        }
        let message_filter = self.message_filter.as_deref_mut();
        if kind == WITH_DEADLINE && self.lane_kind == LaneKind::Messages && is_outbox(&header.name)
        {
            let outbox = (&*header.name, &header.key);
            match self.acknowledger.judge(&self.core, outbox, record.payload, message_filter) {
                Verdict::Admit(message) => self.durable = Some(message.into()),
                Verdict::Skip => return Some(Dropped::Harmless),
                Verdict::Screen => return Some(Dropped::Counted(Counter::Screened)),
            }
            self.has_passed = true;
        } else {
            let (sender, len) = (Key::from_bytes(header.key), record.payload.len());
            self.has_passed = message_filter?.passes(sender, len, Duration::from_nanos(now_ns()));
        }
        (!self.has_passed).then_some(Dropped::Counted(Counter::Screened))
    }

    #[inline(never)]
    fn capture_found(&mut self) {
        let (Some(capture), Some(mailbox)) = (&mut self.capture, &mut self.mailbox) else { return };
        let (kind, _) = mailbox.peek();
        let (header, bytes) = mailbox.peek_header_and_payload();
        if let Some(MessageRecord { payload, .. }) = MessageRecord::parse(kind, bytes) {
            let (sender, len) = match &self.durable {
                Some(durable) => (&*durable.sender_name, durable.len.min(payload.len())),
                None => (&*header.name, payload.len()),
            };
            capture.publish(CapturedKind::Message, sender, "", &payload[..len]);
        }
    }

    #[inline(always)]
    fn take(&mut self) -> Result<Message<'_>> {
        if self.error.is_some() {
            self.error.take().map_or(Ok(()), Err)?;
        }
        self.has_passed = false;
        if self.capture.is_some() {
            self.capture_found();
        }
        let mailbox = self.mailbox.as_mut().expect("an inbox has its mailbox");
        let member = &self.core.member;
        let (kind, len) = mailbox.peek();
        if kind == ROUTE && len <= MAX_PAYLOAD_BYTES {
            let received = mailbox.take(member);
            return Ok(Message { len, deadline: None, durable: None, received });
        }
        let Some(MessageRecord { payload, deadline }) =
            MessageRecord::parse(kind, mailbox.peek_payload())
        else {
            return Err(mailbox.reject(member, "a lane holds what is not a message").into());
        };
        let durable = self.durable.as_deref();
        let len = durable.map_or(payload.len(), |durable| durable.len.min(payload.len()));
        Ok(Message { len, deadline, durable, received: mailbox.take(member) })
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        if self.core.member.is_ours() {
            if !std::thread::panicking() {
                self.acknowledge();
            }
            *self.core.mailboxes[self.lane_kind as usize]
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = self.mailbox.take();
        }
    }
}

impl Inbox {
    /// None if the mailbox for this kind of lane is already open, or the node has none.
    pub(crate) fn open(core: &Arc<Core>, lane_kind: LaneKind) -> Result<Option<Self>> {
        core.member.check()?;
        // An exchange captures whole requests itself.
        let capture = if lane_kind == LaneKind::Messages { Capture::open(core)? } else { None };
        let mailbox = core.mailboxes[lane_kind as usize]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        let Some(wait_queue) = mailbox.as_ref().map(|mailbox| mailbox.wait_queue().clone()) else {
            return Ok(None);
        };
        // An exchange applies the filter itself, since dropping a reply or a piece of a stream
        // would be a silent loss.
        let message_filter =
            core.message_filter.clone().filter(|_| lane_kind == LaneKind::Messages).map(Box::new);
        let lanes = Lanes {
            core: core.clone(),
            lane_kind,
            message_filter,
            capture,
            has_passed: false,
            durable: None,
            acknowledger: Acknowledger::default(),
            mailbox,
            error: None,
        };
        Ok(Some(Self { lanes, wait_queue, wait_strategy: core.wait_strategy.clone() }))
    }

    /// The next message, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Message<'_>>> {
        if self.lanes.look(Phase::Poll) { self.lanes.take().map(Some) } else { Ok(None) }
    }

    /// Waits for the next message.
    #[inline(always)]
    pub fn recv(&mut self, timeout: Duration) -> Result<Message<'_>> {
        let Self { lanes, wait_queue, wait_strategy } = self;
        match wait_strategy.wait(
            wait_queue.signal(),
            timeout,
            #[inline(always)]
            |phase| lanes.look(phase).then_some(()),
        ) {
            Some(()) => lanes.take(),
            None => Err(Error::TimedOut),
        }
    }

    /// Tells its outbox that the last message has been dealt with, if that was a
    /// [durable](crate::Node::send_durable) one. The next read or wait does that too, and so does
    /// dropping the inbox, unless the thread is panicking.
    pub fn acknowledge(&mut self) {
        if self.lanes.core.member.is_ours() {
            self.lanes.acknowledge();
        }
    }

    /// Leaves the last message in its outbox, if it was a durable one and is not acknowledged yet.
    /// It comes again, and the later ones for this node wait behind it.
    pub fn decline(&mut self) {
        self.lanes.take_unacknowledged();
    }
}

impl Source for Inbox {}

impl Sealed for Inbox {
    fn member(&self) -> &Member {
        &self.lanes.core.member
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.lanes.look(phase)
    }
}

/// A message, borrowed from the queue that it came in. Dropping it frees that room for the sender.
///
/// ```compile_fail
/// # fn misuse(mut inbox: hivesync::Inbox) {
/// let first = inbox.try_recv();
/// let second = inbox.try_recv(); // The first is still borrowed.
/// # drop(first);
/// # }
/// ```
#[derive(Debug)]
pub struct Message<'a> {
    received: Received<'a>,
    len: usize,
    pub(crate) deadline: Option<u64>,
    durable: Option<&'a Admitted>,
}

impl Message<'_> {
    /// The bytes that were sent.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        &self.received.payload()[..self.len]
    }

    /// What is left of its [time to live](crate::Sender::time_to_live), if it has one.
    pub fn time_left(&self) -> Option<Duration> {
        self.deadline.map(time_until)
    }

    /// Its id, if it is a [durable](crate::Node::send_durable) message.
    pub fn id(&self) -> Option<MessageId> {
        self.durable.map(|durable| durable.id)
    }

    /// The sender's key.
    #[inline]
    pub fn sender(&self) -> Key {
        self.durable.map_or_else(|| Key::from_bytes(self.received.header().key), |it| it.sender)
    }

    /// The sender's name.
    #[inline]
    pub fn sender_name(&self) -> &str {
        self.durable.map_or(&self.received.header().name, |durable| &durable.sender_name)
    }

    /// Whether nothing more can be sent through the lane that it has come in.
    #[cfg(feature = "requests")]
    pub(crate) fn has_lane_ended(&self) -> bool {
        self.received.has_lane_ended()
    }
}

impl Deref for Message<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.payload()
    }
}

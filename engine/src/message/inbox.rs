//! The receiving end: DELIVER comes out.

use std::ops::Deref;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use hivesync_codec::arp::ROUTE;
use hivesync_shm::hive::{Channel, Mailbox, Member, Patience, Phase, Received};

use crate::limits::MAX_PAYLOAD_BYTES;
use crate::node::Core;
use crate::waiter::sealed::Sealed;
use crate::{Error, Key, Result, Source};

/// A node's messages. Senders are served in turn, each in its own order.
#[derive(Debug)]
pub struct Inbox {
    lanes: Lanes,
    channel: Channel,
    patience: Patience,
}

#[derive(Debug)]
struct Lanes {
    core: Arc<Core>,
    /// None only while dropping.
    mailbox: Option<Mailbox>,
    /// Found by the last look, for the next read to return.
    error: Option<Error>,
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
        let (mailbox, member) = self.parts();
        member.check()?;
        mailbox.poll(member, phase)
    }

    #[inline(always)]
    fn take(&mut self) -> Result<Message<'_>> {
        if self.error.is_some() {
            self.error.take().map_or(Ok(()), Err)?;
        }
        let (mailbox, member) = self.parts();
        let (kind, len) = mailbox.peek();
        if kind != ROUTE || len > MAX_PAYLOAD_BYTES {
            return Err(mailbox.reject(member, "a lane holds what is not a message").into());
        }
        Ok(Message(mailbox.take(member)))
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        if self.core.member.is_ours() {
            *self.core.mailbox.lock().unwrap_or_else(PoisonError::into_inner) = self.mailbox.take();
        }
    }
}

impl Inbox {
    pub(crate) fn open(core: &Arc<Core>) -> Result<Self> {
        core.member.check()?;
        let mailbox = core.mailbox.lock().unwrap_or_else(PoisonError::into_inner).take();
        let mailbox = mailbox
            .ok_or(Error::Misuse("this node's inbox is open already; drop that one first"))?;
        let channel = mailbox.channel().clone();
        let lanes = Lanes { core: core.clone(), mailbox: Some(mailbox), error: None };
        Ok(Self { lanes, channel, patience: core.patience.clone() })
    }

    /// The next message, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Message<'_>>> {
        if self.lanes.look(Phase::Poll) { self.lanes.take().map(Some) } else { Ok(None) }
    }

    /// Waits for the next message.
    #[inline(always)]
    pub fn recv(&mut self, timeout: Duration) -> Result<Message<'_>> {
        let Self { lanes, channel, patience } = self;
        match patience.wait(
            channel.signal(),
            timeout,
            #[inline(always)]
            |phase| lanes.look(phase).then_some(()),
        ) {
            Some(()) => lanes.take(),
            None => Err(Error::TimedOut),
        }
    }
}

impl Source for Inbox {}

impl Sealed for Inbox {
    fn channel(&self) -> (&Member, &Channel) {
        (&self.lanes.core.member, &self.channel)
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.lanes.look(phase)
    }
}

/// A message, borrowed where it lies. Dropping it gives its room back to the sender.
///
/// ```compile_fail
/// # fn misuse(mut inbox: hivesync::Inbox) {
/// let first = inbox.try_recv();
/// let second = inbox.try_recv(); // The first is still borrowed.
/// # drop(first);
/// # }
/// ```
#[derive(Debug)]
pub struct Message<'a>(Received<'a>);

impl Message<'_> {
    /// The bytes that were sent.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        self.0.payload()
    }

    /// The sender's key.
    #[inline]
    pub fn sender(&self) -> Key {
        Key::from_bytes(self.0.label().key)
    }

    /// The sender's name.
    #[inline]
    pub fn sender_name(&self) -> &str {
        &self.0.label().name
    }
}

impl Deref for Message<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.payload()
    }
}

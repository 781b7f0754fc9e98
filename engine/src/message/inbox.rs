//! The receiving end: DELIVER comes out.

use std::ops::Deref;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use hivesync_codec::arp::ROUTE;
use hivesync_shm::hive::{Channel, Counter, Door, Mailbox, Member, Patience, Phase, Received};

use crate::limits::MAX_PAYLOAD_BYTES;
use crate::membership::Core;
use crate::screen::Screen;
use crate::waiter::sealed::Sealed;
use crate::{Error, Key, Result, Source, now_ns};

/// How many messages one look drops, so that a flood cannot keep it from returning.
const MAX_SCREENED: usize = 1024;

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
    door: Door,
    screen: Option<Box<Screen>>,
    /// Whether the message that was last found has passed the screen.
    has_passed: bool,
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
        self.core.member.check()?;
        if self.screen.is_some() {
            return self.poll_screened(phase);
        }
        let (mailbox, member) = self.parts();
        mailbox.poll(member, phase)
    }

    #[inline(never)]
    fn poll_screened(&mut self, phase: Phase) -> hivesync_shm::Result<bool> {
        let Self { core, screen: Some(screen), mailbox: Some(mailbox), has_passed, .. } = self
        else {
            return Ok(false);
        };
        for _ in 0..MAX_SCREENED {
            if *has_passed || !mailbox.poll(&core.member, phase)? {
                return Ok(*has_passed);
            }
            let (sender, len) = (Key::from_bytes(mailbox.peek_label().key), mailbox.peek().1);
            *has_passed = screen.passes(sender, len, Duration::from_nanos(now_ns()));
            if !*has_passed {
                mailbox.take(&core.member);
                core.member.count(Counter::Screened, 1);
            }
        }
        // More may wait, so the caller must not fall asleep.
        mailbox.channel().notify(core.member.hive());
        Ok(*has_passed)
    }

    #[inline(always)]
    fn take(&mut self) -> Result<Message<'_>> {
        if self.error.is_some() {
            self.error.take().map_or(Ok(()), Err)?;
        }
        self.has_passed = false;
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
            *self.core.mailboxes[self.door as usize]
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = self.mailbox.take();
        }
    }
}

impl Inbox {
    /// None if another has the door's mailbox, or it has none.
    pub(crate) fn open(core: &Arc<Core>, door: Door) -> Result<Option<Self>> {
        core.member.check()?;
        let mailbox =
            core.mailboxes[door as usize].lock().unwrap_or_else(PoisonError::into_inner).take();
        let Some(channel) = mailbox.as_ref().map(|mailbox| mailbox.channel().clone()) else {
            return Ok(None);
        };
        // A dropped reply or piece of a stream would be a silent hole, so an exchange screens for itself.
        let screen = core.screen.clone().filter(|_| door == Door::Front).map(Box::new);
        let lanes =
            Lanes { core: core.clone(), door, screen, has_passed: false, mailbox, error: None };
        Ok(Some(Self { lanes, channel, patience: core.patience.clone() }))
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

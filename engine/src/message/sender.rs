//! The sending end of messages.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{
    Counter, Destination, LaneKind, LaneWriter, Member, RemoteReceiver, Room, WaitStrategy,
};
use hivesync_shm::ring::Signal;

use super::record::{self, deadline_after};
use super::resolver::{Resolver, when_linked};
use crate::advert::Advert;
use crate::limits::MAX_PAYLOAD_BYTES;
use crate::membership::Core;
use crate::name::NameKind;
use crate::{Address, Error, Key, Result};

/// The result of a send: the message is in the queue of its receiver or of a bridge. It stays there
/// even if the sender exits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivered {
    /// How many earlier messages were never read because the receiver has restarted since the last
    /// send. Messages that a broken link left unconfirmed count too. Each is reported once.
    pub unread: u64,
    /// Whether it has yet to cross a link. [`Sender::flush`] waits for the outcome.
    pub pending: bool,
}

/// An [`Address`], owned.
#[derive(Debug, Clone)]
struct Target {
    /// The name, or the key in base58.
    text: Arc<str>,
    key: Option<Key>,
}

impl Target {
    fn new(address: Address<'_>) -> Self {
        match address {
            Address::Name(name) => Self { text: name.into(), key: None },
            Address::Key(key) => Self { text: key.to_string().into(), key: Some(key) },
        }
    }

    #[inline]
    fn address(&self) -> Address<'_> {
        self.key.map_or(Address::Name(&self.text), Address::Key)
    }
}

/// A lane to one stay of one node.
#[derive(Debug)]
struct OpenLane {
    lane_writer: LaneWriter,
    room: Signal,
    /// The receiver by name and by key.
    targets: [Target; 2],
    keeps_deadlines: bool,
}

/// Sends to one node, and follows it through restarts.
///
/// A send fails with [`Error::Offline`], [`Error::Oversize`] or [`Error::Full`].
#[derive(Debug)]
pub struct Sender {
    core: Arc<Core>,
    to: Target,
    link: Option<OpenLane>,
    resolver: Resolver,
    pub(super) urgent: bool,
    time_to_live: Option<Duration>,
    pub(crate) lane_kind: LaneKind,
    wait_strategy: WaitStrategy,
    /// Left unread by a receiver that has gone, and not yet reported.
    unread: u64,
}

impl Sender {
    pub(crate) fn new(core: &Arc<Core>, to: Address<'_>) -> Result<Self> {
        if let Address::Name(name) = to {
            NameKind::Node.check_anywhere(name)?;
        }
        let wait_strategy = core.wait_strategy.clone();
        let to = Target::new(to);
        let resolver = Resolver::default();
        Ok(Self {
            core: core.clone(),
            to,
            link: None,
            resolver,
            urgent: false,
            time_to_live: None,
            lane_kind: LaneKind::Messages,
            wait_strategy,
            unread: 0,
        })
    }

    /// Lets this sender's messages overtake all other traffic on a link. It makes no difference
    /// within a hive, where each sender has its own queue. Call it before the first send.
    #[must_use]
    pub fn urgent(mut self) -> Self {
        self.urgent = true;
        self
    }

    /// Gives each message this long to be read, counted from its send. A message that takes longer,
    /// in a queue or on a link, is dropped and counted by its receiver.
    #[must_use]
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.set_time_to_live(Some(time));
        self
    }

    /// Changes or removes the [time to live](Self::time_to_live) of the messages that follow.
    pub fn set_time_to_live(&mut self, time: Option<Duration>) {
        self.time_to_live = time;
    }

    /// Sends a copy of `payload`, without waiting for room.
    #[inline]
    pub fn send(&mut self, payload: &[u8]) -> Result<Delivered> {
        self.send_timeout(payload, Duration::ZERO)
    }

    /// As [`Sender::send`], but waits for room.
    #[inline]
    pub fn send_timeout(&mut self, payload: &[u8], timeout: Duration) -> Result<Delivered> {
        let mut claim = self.claim_timeout(payload.len(), timeout)?;
        claim.copy_from_slice(payload);
        Ok(claim.publish())
    }

    /// Reserves `len` bytes of the lane to be written in place, without waiting for room.
    #[inline]
    pub fn claim(&mut self, len: usize) -> Result<Claim<'_>> {
        self.claim_timeout(len, Duration::ZERO)
    }

    /// As [`Sender::claim`], but waits for room.
    #[inline(always)]
    pub fn claim_timeout(&mut self, len: usize, timeout: Duration) -> Result<Claim<'_>> {
        self.link.iter().for_each(|link| link.lane_writer.prefetch());
        Error::check_size("the message", len, MAX_PAYLOAD_BYTES)?;
        self.core.member.check()?;
        let deadline = self.time_to_live.map(deadline_after);
        let bytes = record::lane_bytes(len, deadline);
        if !self
            .link
            .as_mut()
            .is_some_and(|link| matches!(link.lane_writer.claim(bytes), Ok(Room::Claimed)))
        {
            self.claim_slowly(bytes, timeout).map_err(|error| match error {
                Error::TimedOut => self.full(),
                error => error,
            })?;
        }
        self.claimed(len, deadline)
    }

    #[inline(always)]
    fn claimed(&mut self, len: usize, deadline: Option<u64>) -> Result<Claim<'_>> {
        let link = self.link.as_mut().expect("a claim has succeeded");
        if deadline.is_some() && !link.keeps_deadlines {
            return Err(Error::NoTimeToLive { node: self.to.text.clone() });
        }
        let lane_writer = &mut link.lane_writer;
        let member = &self.core.member;
        Ok(Claim { lane_writer, member, unread: &mut self.unread, len, deadline })
    }

    /// Waits until every message that had to cross a link is in its receiver's queue.
    ///
    /// It fails with [`Error::Offline`] if the receiver left, or the link broke, before that was
    /// confirmed. No message is ever sent twice.
    pub fn flush(&mut self, timeout: Duration) -> Result<()> {
        let Self { link, core, wait_strategy, .. } = self;
        if let Some(OpenLane { lane_writer, room, .. }) =
            link.as_ref().filter(|it| it.lane_writer.leads_to_peer())
        {
            let settled = wait_strategy.wait_for_condition(room, timeout, |phase| {
                phase.spin_until(|| false);
                let checked = core.member.check();
                (checked.is_err() || !lane_writer.is_open() || lane_writer.backlog() == 0)
                    .then_some(checked)
            });
            settled.ok_or(Error::TimedOut)??;
            if lane_writer.backlog() > 0 {
                self.disconnect();
            }
        }
        if self.unread == 0 { Ok(()) } else { Err(self.offline()) }
    }

    /// How many delivered messages the receiver has yet to read, or have yet to cross a link.
    pub fn backlog(&self) -> usize {
        self.link.as_ref().map_or(0, |link| link.lane_writer.backlog() as usize)
    }

    #[inline(never)]
    fn claim_slowly(&mut self, len: usize, timeout: Duration) -> Result<()> {
        // A new lane is empty, so this loop repeats only if the new receiver has just died too.
        loop {
            let Self {
                link: Some(OpenLane { lane_writer, room, .. }), core, wait_strategy, ..
            } = self
            else {
                match when_linked(timeout, |_| self.connect()) {
                    Err(Error::Full { linking: true, .. }) => return Err(Error::TimedOut),
                    connected => connected?,
                }
                continue;
            };
            let outcome = wait_strategy.wait_for_condition(room, timeout, |phase| {
                // A pause, so that the receiver gives room back in batches.
                phase.spin_until(|| false);
                match core.member.check().and_then(|()| lane_writer.claim(len)) {
                    Ok(Room::Full) => None,
                    outcome => Some(outcome),
                }
            });
            match outcome {
                Some(Ok(Room::Claimed)) => return Ok(()),
                Some(Ok(_)) => self.disconnect(),
                Some(Err(error)) => {
                    self.disconnect();
                    return Err(error.into());
                }
                None => return Err(Error::TimedOut),
            }
        }
    }

    /// Sends if there is room in time. If not, nothing counts as refused.
    pub(crate) fn send_if_room(&mut self, payload: &[u8], timeout: Duration) -> Result<Delivered> {
        Error::check_size("the message", payload.len(), MAX_PAYLOAD_BYTES)?;
        self.core.member.check()?;
        let deadline = self.time_to_live.map(deadline_after);
        self.claim_slowly(record::lane_bytes(payload.len(), deadline), timeout)?;
        let mut claim = self.claimed(payload.len(), deadline)?;
        claim.copy_from_slice(payload);
        Ok(claim.publish())
    }

    fn full(&self) -> Error {
        self.core.member.count(Counter::Full, 1);
        Error::Full { node: self.to.text.clone(), linking: self.resolver.is_linking }
    }

    fn offline(&mut self) -> Error {
        Error::Offline {
            node: self.to.text.clone(),
            hive: self.core.member.hive().label().clone(),
            unread: std::mem::take(&mut self.unread),
        }
    }

    fn connect(&mut self) -> Result<()> {
        let Core { member, name, key, lane_bytes, .. } = &*self.core;
        let Some(found) = self.resolver.find(member.hive(), self.to.address())? else {
            if self.resolver.is_linking {
                return Err(Error::Full { node: self.to.text.clone(), linking: true });
            }
            member.count(Counter::Offline, 1);
            return Err(self.offline());
        };
        if self.lane_kind == LaneKind::Requests && !Advert::parse(&found.advert).takes_requests {
            return Err(Error::NoRequests { node: self.to.text.clone() });
        }
        let proof = member.hive().proof(member.id());
        let lane_kind = self.lane_kind;
        let remote_receiver = found.route.map(|route| RemoteReceiver {
            route,
            urgent: self.urgent,
            lane_kind,
            proof,
        });
        let lane_kind = if remote_receiver.is_some() { LaneKind::Messages } else { lane_kind };
        let destination = Destination { receiver: found.reader, lane_kind, remote_receiver };
        let lane_writer =
            LaneWriter::open(member, name, *key.as_bytes(), destination, *lane_bytes)?;
        let lane_writer = lane_writer.ok_or_else(|| self.full())?;
        let addresses = [Address::Name(&found.name), found.key.into()];
        self.link = Some(OpenLane {
            room: lane_writer.room(),
            lane_writer,
            targets: addresses.map(Target::new),
            keeps_deadlines: found.keeps_deadlines,
        });
        Ok(())
    }

    /// Opens a lane unless one is open, and returns the receiver's name and key.
    #[cfg(any(feature = "relay", feature = "requests"))]
    pub(crate) fn reach(&mut self) -> Result<(Arc<str>, Key)> {
        self.core.member.check()?;
        if !self.is_connected() {
            self.disconnect();
            self.connect()?;
        }
        let [name, key] = &self.link.as_ref().expect("it has connected").targets;
        Ok((name.text.clone(), key.key.expect("the second target is the key")))
    }

    /// As [`Sender::reach`], but a receiver that is offline does not count as a failed send.
    #[cfg(feature = "requests")]
    pub(crate) fn try_to_reach(&mut self) -> bool {
        let found = self.resolver.find(self.core.member.hive(), self.to.address());
        matches!(found, Ok(Some(_))) && self.reach().is_ok()
    }

    /// Whether its lane would enforce a time to live.
    #[cfg(feature = "requests")]
    pub(crate) fn keeps_deadlines(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.keeps_deadlines)
    }

    /// Sends through the lane that it has, if that is open and has room.
    #[cfg(feature = "requests")]
    #[inline(always)]
    pub(crate) fn offer(&mut self, message: record::MessageRecord<'_>) -> bool {
        let Some(OpenLane { lane_writer, .. }) = &mut self.link else { return false };
        let claimed = matches!(lane_writer.claim(message.lane_bytes()), Ok(Room::Claimed));
        if claimed {
            message.publish(lane_writer);
        }
        claimed
    }

    /// Sends `payload` so that only the receiver can [read](crate::Node::unseal) it, and knows it
    /// to be from this node. That adds 49 bytes.
    #[cfg(feature = "relay")]
    pub fn send_sealed(&mut self, payload: &[u8], timeout: Duration) -> Result<Delivered> {
        let (receiver, left) = when_linked(timeout, |left| Ok((self.reach()?.1, left)))?;
        self.send_timeout(&self.core.secret.seal(&receiver, payload)?, left)
    }

    fn disconnect(&mut self) {
        if let Some(link) = self.link.take().filter(|link| !link.lane_writer.is_open()) {
            let unread = link.lane_writer.backlog().into();
            self.unread += unread;
            self.core.member.count(Counter::Unread, unread);
        }
    }

    #[inline]
    pub(crate) fn is_connected(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.lane_writer.is_open())
    }

    pub(super) fn has_unconfirmed(&self) -> bool {
        self.unread > 0
            || self
                .link
                .as_ref()
                .is_some_and(|it| it.lane_writer.leads_to_peer() && it.lane_writer.backlog() > 0)
    }

    /// Switches to `address` if that names this sender's destination, or the node that its lane
    /// leads to.
    #[inline]
    pub(super) fn redirect(&mut self, address: Address<'_>) -> bool {
        if self.to.address() == address {
            return true;
        }
        let target = self
            .link
            .iter()
            .flat_map(|link| &link.targets)
            .find(|target| target.address() == address);
        target
            .map(|target| (self.to, self.resolver) = (target.clone(), Resolver::default()))
            .is_some()
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        if self.core.member.is_ours() {
            self.disconnect();
        }
    }
}

/// Reserved bytes of a queue, to be filled and committed. They initially hold old data. Dropping
/// the claim sends nothing.
#[derive(Debug)]
#[must_use = "a claim sends nothing until it is committed"]
pub struct Claim<'a> {
    lane_writer: &'a mut LaneWriter,
    member: &'a Member,
    unread: &'a mut u64,
    len: usize,
    deadline: Option<u64>,
}

impl Claim<'_> {
    /// Keeps only the first `len` bytes.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Sends the bytes.
    #[inline(always)]
    pub fn commit(self) -> Result<Delivered> {
        self.member.check()?;
        Ok(self.publish())
    }

    #[inline(always)]
    fn publish(self) -> Delivered {
        record::publish(self.lane_writer, self.len, self.deadline);
        Delivered { unread: std::mem::take(self.unread), pending: self.lane_writer.leads_to_peer() }
    }
}

impl Deref for Claim<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.lane_writer.claimed()[..self.len]
    }
}

impl DerefMut for Claim<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        assert!(self.member.is_ours(), "a forked child must not write to its parent's claim");
        &mut self.lane_writer.claimed_mut()[..self.len]
    }
}

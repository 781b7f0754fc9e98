//! The sending end: ROUTE goes in, and a STATUS comes straight back.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{Counter, Destination, Door, Member, Onward, Outlet, Patience, Room};
use hivesync_shm::ring::Signal;

use super::finder::{Finder, when_linked};
use super::record::{self, deadline_after};
use crate::advert::Advert;
use crate::limits::MAX_PAYLOAD_BYTES;
use crate::membership::Core;
use crate::name::Named;
use crate::{Address, Error, Key, Result};

/// A message is in its receiver's lane or a bridge's, where it outlives its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivered {
    /// How many earlier messages were never read, because the receiver restarted since the last
    /// send. Each is reported once. Those that a broken link left unconfirmed count too.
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
struct Link {
    outlet: Outlet,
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
    link: Option<Link>,
    finder: Finder,
    pub(super) urgent: bool,
    time_to_live: Option<Duration>,
    pub(crate) door: Door,
    patience: Patience,
    /// Left unread by a receiver that has gone, and not yet reported.
    unread: u64,
}

impl Sender {
    pub(crate) fn new(core: &Arc<Core>, to: Address<'_>) -> Result<Self> {
        if let Address::Name(name) = to {
            Named::Node.check_anywhere(name)?;
        }
        let patience = core.patience.clone();
        let (to, finder) = (Target::new(to), Finder::default());
        Ok(Self {
            core: core.clone(),
            to,
            link: None,
            finder,
            urgent: false,
            time_to_live: None,
            door: Door::Front,
            patience,
            unread: 0,
        })
    }

    /// Lets its messages pass all other traffic on a link. Within a hive nothing queues behind
    /// another sender anyway. Call it before the first send.
    #[must_use]
    pub fn urgent(mut self) -> Self {
        self.urgent = true;
        self
    }

    /// Gives each message this long, from its send, to be read. One that takes longer, in a lane
    /// or on a link, is dropped and counted by its receiver.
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
        Error::check_size("the message", len, MAX_PAYLOAD_BYTES)?;
        self.core.member.check()?;
        let deadline = self.time_to_live.map(deadline_after);
        let bytes = record::lane_bytes(len, deadline);
        if !self
            .link
            .as_mut()
            .is_some_and(|link| matches!(link.outlet.claim(bytes), Ok(Room::Claimed)))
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
        let (outlet, member) = (&mut link.outlet, &self.core.member);
        Ok(Claim { outlet, member, unread: &mut self.unread, len, deadline })
    }

    /// Waits until every message that had a link to cross is in its receiver's lane.
    ///
    /// It fails with [`Error::Offline`] if the receiver left, or the link broke, before that was
    /// confirmed. No message is ever sent twice.
    pub fn flush(&mut self, timeout: Duration) -> Result<()> {
        let Self { link, core, patience, .. } = self;
        if let Some(Link { outlet, room, .. }) = link.as_ref().filter(|it| it.outlet.leads_onward())
        {
            let settled = patience.wait(room, timeout, |phase| {
                phase.linger(|| false);
                let checked = core.member.check();
                (checked.is_err() || !outlet.is_open() || outlet.backlog() == 0).then_some(checked)
            });
            settled.ok_or(Error::TimedOut)??;
            if outlet.backlog() > 0 {
                self.disconnect();
            }
        }
        if self.unread == 0 { Ok(()) } else { Err(self.offline()) }
    }

    /// How many delivered messages the receiver has yet to read, or have yet to cross a link.
    pub fn backlog(&self) -> usize {
        self.link.as_ref().map_or(0, |link| link.outlet.backlog() as usize)
    }

    #[inline(never)]
    fn claim_slowly(&mut self, len: usize, timeout: Duration) -> Result<()> {
        // A new lane is empty, so this comes round again only if its receiver has just died too.
        loop {
            let Self { link: Some(Link { outlet, room, .. }), core, patience, .. } = self else {
                match when_linked(timeout, |_| self.connect()) {
                    Err(Error::Full { linking: true, .. }) => return Err(Error::TimedOut),
                    connected => connected?,
                }
                continue;
            };
            let outcome = patience.wait(room, timeout, |phase| {
                // A pause, so that the receiver gives room back in batches.
                phase.linger(|| false);
                match core.member.check().and_then(|()| outlet.claim(len)) {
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
        Error::Full { node: self.to.text.clone(), linking: self.finder.is_linking }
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
        let Some(found) = self.finder.find(member.hive(), self.to.address())? else {
            if self.finder.is_linking {
                return Err(Error::Full { node: self.to.text.clone(), linking: true });
            }
            member.count(Counter::Offline, 1);
            return Err(self.offline());
        };
        if self.door == Door::Side && !Advert::parse(&found.advert).takes_requests {
            return Err(Error::NoRequests { node: self.to.text.clone() });
        }
        let (voucher, door) = (member.hive().voucher(member.id()), self.door);
        let onward = found.route.map(|route| Onward { route, urgent: self.urgent, door, voucher });
        let door = if onward.is_some() { Door::Front } else { door };
        let destination = Destination { receiver: found.reader, door, onward };
        let outlet = Outlet::open(member, (name, *key.as_bytes()), destination, *lane_bytes)?;
        let outlet = outlet.ok_or_else(|| self.full())?;
        let addresses = [Address::Name(&found.name), found.key.into()];
        self.link = Some(Link {
            room: outlet.room(),
            outlet,
            targets: addresses.map(Target::new),
            keeps_deadlines: found.keeps_deadlines,
        });
        Ok(())
    }

    /// Makes its lane if it has none that is open, and returns the receiver's name and key.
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

    /// Sends through the lane that it has, if that is open and has room.
    #[cfg(feature = "requests")]
    #[inline(always)]
    pub(crate) fn offer(&mut self, message: record::MessageRecord<'_>) -> bool {
        let Some(Link { outlet, .. }) = &mut self.link else { return false };
        let claimed = matches!(outlet.claim(message.lane_bytes()), Ok(Room::Claimed));
        if claimed {
            message.publish(outlet);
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
        if let Some(link) = self.link.take().filter(|link| !link.outlet.is_open()) {
            let unread = link.outlet.backlog().into();
            self.unread += unread;
            self.core.member.count(Counter::Unread, unread);
        }
    }

    #[inline]
    pub(crate) fn is_connected(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.outlet.is_open())
    }

    pub(super) fn has_unconfirmed(&self) -> bool {
        self.unread > 0
            || self
                .link
                .as_ref()
                .is_some_and(|it| it.outlet.leads_onward() && it.outlet.backlog() > 0)
    }

    /// Takes on `address` if that is this sender's, or means the node that its lane leads to.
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
        target.map(|target| (self.to, self.finder) = (target.clone(), Finder::default())).is_some()
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        if self.core.member.is_ours() {
            self.disconnect();
        }
    }
}

/// Bytes of a lane, to be filled and committed. They start out as whatever the lane last held.
/// Dropping the claim sends nothing.
#[derive(Debug)]
#[must_use = "a claim sends nothing until it is committed"]
pub struct Claim<'a> {
    outlet: &'a mut Outlet,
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
        record::publish(self.outlet, self.len, self.deadline);
        Delivered { unread: std::mem::take(self.unread), pending: self.outlet.leads_onward() }
    }
}

impl Deref for Claim<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.outlet.claimed()[..self.len]
    }
}

impl DerefMut for Claim<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        assert!(self.member.is_ours(), "a forked child must not write to its parent's claim");
        &mut self.outlet.claimed_mut()[..self.len]
    }
}

//! The sending end: ROUTE goes in, and a STATUS comes straight back.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::arp::ROUTE;
use hivesync_shm::hive::{Counter, Member, Outlet, Patience, Room};
use hivesync_shm::ring::Signal;

use crate::limits::MAX_PAYLOAD_BYTES;
use crate::name::Named;
use crate::node::Core;
use crate::{Address, Error, Key, Result};

/// A message is in its receiver's lane, where it outlives its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivered {
    /// How many earlier messages were never read, because the receiver restarted since the last
    /// send. Each is reported once.
    pub unread: u64,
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
}

/// Sends to one node, and follows it through restarts.
///
/// A send fails with [`Error::Offline`], [`Error::Oversize`] or [`Error::Full`].
#[derive(Debug)]
pub struct Sender {
    core: Arc<Core>,
    to: Target,
    link: Option<Link>,
    patience: Patience,
    /// Left unread by a receiver that has gone, and not yet reported.
    unread: u64,
}

impl Sender {
    pub(crate) fn new(core: &Arc<Core>, to: Address<'_>) -> Result<Self> {
        if let Address::Name(name) = to {
            Named::Node.check(name)?;
        }
        let patience = core.patience.clone();
        Ok(Self { core: core.clone(), to: Target::new(to), link: None, patience, unread: 0 })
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
        if !self
            .link
            .as_mut()
            .is_some_and(|link| matches!(link.outlet.claim(len), Ok(Room::Claimed)))
        {
            self.claim_slowly(len, timeout)?;
        }
        let outlet = &mut self.link.as_mut().expect("a claim has succeeded").outlet;
        Ok(Claim { outlet, member: &self.core.member, unread: &mut self.unread, len })
    }

    /// How many delivered messages the receiver has yet to read.
    pub fn backlog(&self) -> usize {
        self.link.as_ref().map_or(0, |link| link.outlet.backlog() as usize)
    }

    #[inline(never)]
    fn claim_slowly(&mut self, len: usize, timeout: Duration) -> Result<()> {
        // A new lane is empty, so this comes round again only if its receiver has just died too.
        loop {
            let Self { link: Some(Link { outlet, room, .. }), core, patience, .. } = self else {
                self.connect()?;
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
                None => return Err(self.full()),
            }
        }
    }

    fn full(&self) -> Error {
        self.core.member.count(Counter::Full, 1);
        Error::Full { node: self.to.text.clone() }
    }

    fn connect(&mut self) -> Result<()> {
        let Core { member, name, key, lane_bytes, .. } = &*self.core;
        let receiver = match self.to.address() {
            Address::Name(name) => member.hive().find(|other, _| other == name.as_bytes()),
            Address::Key(key) => member.hive().find(|_, other| other == key.as_bytes()),
        };
        let Some(receiver) = receiver else {
            member.count(Counter::Offline, 1);
            let unread = std::mem::take(&mut self.unread);
            return Err(Error::Offline { node: self.to.text.clone(), unread });
        };
        let outlet = Outlet::open(member, (name, *key.as_bytes()), receiver.id, *lane_bytes)?;
        let outlet = outlet.ok_or_else(|| self.full())?;
        let addresses = [Address::Name(&receiver.name), Key::from_bytes(receiver.key).into()];
        self.link = Some(Link { room: outlet.room(), outlet, targets: addresses.map(Target::new) });
        Ok(())
    }

    fn disconnect(&mut self) {
        if let Some(link) = self.link.take().filter(|link| !link.outlet.is_open()) {
            let unread = link.outlet.backlog().into();
            self.unread += unread;
            self.core.member.count(Counter::Unread, unread);
        }
    }

    #[inline]
    pub(super) fn is_connected(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.outlet.is_open())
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
        target.map(|target| self.to = target.clone()).is_some()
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
        self.outlet.publish(ROUTE, self.len);
        Delivered { unread: std::mem::take(self.unread) }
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

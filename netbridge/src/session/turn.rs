//! What the parts of a session work with.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::{Debug, Display};

use hivesync::gateway::{Bell, Channel, Gateway, Named, PeerFile};
use hivesync::policy::tokens::Token;
use hivesync::survey::LinkCounts;
use hivesync_codec::link::Stream;
use hivesync_codec::table::LeapScratch;

use super::allowance::{Allowance, Chore};
use crate::channel::{Clock, Sending};
use crate::event::Events;
use crate::{Event, Peer};

/// Buffers that all links use in turn.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    pub frames: Vec<u8>,
    pub bytes: Vec<u8>,
    /// Buffers of samples that have been sent.
    pub spare: Vec<Vec<u8>>,
    pub image: Vec<u32>,
    pub leap: LeapScratch,
}

/// What all of a bridge's links have in common.
#[derive(Debug)]
pub(crate) struct Shared {
    pub gateway: Gateway,
    pub events: Events,
    pub scratch: Scratch,
    pub now: u64,
    /// How far `now` is ahead of the hive's clock, which it is only in a simulation.
    pub clock_lead: u64,
    pub allowance: Allowance,
    /// Feeds and lanes that have ended, and whose files have yet to be let go of.
    pub closing: VecDeque<Box<dyn Debug + Send>>,
    /// Whether it is time to look for what wakes nobody: deaths and damage.
    pub is_audit: bool,
    /// When there will be work, even if nothing comes.
    pub due_at: u64,
}

impl Shared {
    pub fn new(gateway: Gateway) -> Self {
        Self {
            gateway,
            events: Events::default(),
            scratch: Scratch::default(),
            now: 0,
            clock_lead: 0,
            allowance: Allowance::default(),
            closing: VecDeque::new(),
            is_audit: false,
            due_at: 0,
        }
    }

    /// Whether this turn has time for one more such chore. If not, another turn follows at once.
    #[inline]
    pub fn may(&mut self, chore: Chore) -> bool {
        let is_allowed = self.allowance.take(chore);
        if !is_allowed {
            self.wake_at(self.now);
        }
        is_allowed
    }

    /// Drops something when a turn has time for that.
    pub fn close_later(&mut self, ended: impl Debug + Send + 'static) {
        self.closing.push_back(Box::new(ended));
        self.wake_at(self.now);
    }

    #[inline]
    pub fn close_some(&mut self) {
        while !self.closing.is_empty() && self.may(Chore::Close) {
            self.closing.pop_front();
        }
    }

    #[inline]
    pub fn wake_at(&mut self, at: u64) {
        self.due_at = self.due_at.min(at);
    }

    #[cold]
    pub fn report(&mut self, peer: &Peer, what: impl Display, error: impl Display) {
        let event =
            || Event::Problem { peer: peer.name.clone(), reason: format!("{what}: {error}") };
        self.events.push_provoked(self.now, event);
    }
}

/// One link's turn to work.
pub(crate) struct Turn<'a> {
    pub shared: &'a mut Shared,
    pub peer: &'a Peer,
    /// Its token, if one is required.
    pub pass: &'a Option<Token>,
    pub file: &'a mut PeerFile,
    pub counts: &'a mut LinkCounts,
    pub out: &'a mut Sending,
    pub clock: &'a mut Clock,
    /// The capabilities in the peer's greeting.
    pub capabilities: u64,
    /// Armed, if the bridge will sleep after this turn.
    pub bell: Option<&'a Bell>,
    /// For each stream, whether something may have been left for want of room.
    pub starved: [bool; 4],
}

impl Turn<'_> {
    #[inline]
    pub fn now(&self) -> u64 {
        self.shared.now
    }

    /// Whether the peer's bridge has one of the link protocol's capabilities.
    #[inline]
    pub fn peer_has(&self, capability: u64) -> bool {
        self.capabilities & capability != 0
    }

    pub fn exports(&self, kind: Named, name: &str) -> bool {
        self.peer.may_reach(kind, name, self.pass.as_ref())
    }

    /// If not, the link gets another turn once there is.
    #[inline]
    pub fn has_room(&mut self, stream: Stream) -> bool {
        let has_room = self.out.has_room(stream, self.shared.now);
        self.starved[stream as usize] |= !has_room;
        has_room
    }

    /// Has a source wake the bridge. Look at it after this. A source that cannot be served is not
    /// listened to, so that a slow peer costs its writer nothing.
    #[inline]
    pub fn listen(&self, channel: &Channel) {
        if let Some(bell) = self.bell {
            bell.listen(channel);
        }
    }
}

/// Serves its entries in a circle, so that a busy one starves no other.
#[derive(Debug)]
pub(super) struct Rota<T> {
    pub entries: BTreeMap<u64, T>,
    first: u64,
}

impl<T> Default for Rota<T> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), first: 0 }
    }
}

impl<T> Rota<T> {
    /// `each` returns whether it has sent something. The next round starts after the first that has.
    #[inline]
    pub fn serve(&mut self, mut each: impl FnMut(u64, &mut T) -> bool) {
        let (first, mut next) = (self.first, None);
        // A second pass is for those before the first, if there are any.
        let Some((&lowest, _)) = self.entries.first_key_value() else { return };
        let (first, passes) =
            if first <= lowest || self.entries.len() == 1 { (0, 1) } else { (first, 2) };
        for wrapped in [false, true].into_iter().take(passes) {
            for (&id, entry) in self.entries.iter_mut().filter(|(id, _)| (**id < first) == wrapped)
            {
                if each(id, entry) {
                    next.get_or_insert(id.wrapping_add(1));
                }
            }
        }
        self.first = next.unwrap_or(first);
    }
}

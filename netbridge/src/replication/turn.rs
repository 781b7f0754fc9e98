//! What the parts of a session work with.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Display;
use std::time::{Duration, SystemTime};

use hivesync::bridge_support::{BridgeNode, NameKind, NodeId, PeerFile, WaitQueue, Waker};
use hivesync::policy::tokens::Token;
use hivesync::survey::LinkCounts;
use hivesync_codec::link::TickWriter;
use hivesync_codec::table::LeapScratch;

use super::alerts::Alerts;
use super::turn_budget::{SlowTask, TurnBudget};
use crate::event::Events;
use crate::transport::{PeerClock, Sending, StreamId};
use crate::{Event, Peer};

/// Buffers that all links use in turn.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    pub frames: Vec<u8>,
    pub bytes: Vec<u8>,
    /// Buffers of samples that have been sent.
    pub spare: Vec<Vec<u8>>,
    pub leap: LeapScratch,
    pub ticks: TickWriter,
}

/// How the time that a hub is given relates to other clocks, which the hub never reads itself.
#[derive(Debug, Clone, Copy)]
pub struct Clocks {
    /// The date and time of day at `now`. Tokens expire by it.
    pub wall: SystemTime,
    /// The hub's time when `wall` was read.
    pub now: u64,
    /// How many nanoseconds the hive's clock is behind the hub's. It is 0 but in a simulation.
    pub hive_lag: u64,
    /// How many nanoseconds the clock of source times is behind the hub's, as after a suspend.
    pub suspended: i64,
}

/// Things that have ended. Each step drops one, which closes its files.
type Closing = Box<dyn Iterator<Item = ()> + Send>;

/// What all of a bridge's links have in common.
pub(super) struct Shared {
    pub bridge_node: BridgeNode,
    pub alerts: Alerts,
    /// The nodes that some peer has been told of, until they are found to have left.
    pub announced: BTreeSet<NodeId>,
    pub events: Events,
    pub scratch: Scratch,
    pub now: u64,
    pub clocks: Clocks,
    pub budget: TurnBudget,
    /// Feeds and lanes that have ended, and whose files have yet to be let go of.
    pub closing: VecDeque<Closing>,
    /// Whether it is time to look for what wakes nobody: deaths and damage.
    pub is_audit: bool,
    /// When there will be work, even if nothing comes. During a visit, it is for that link alone.
    pub due_at: u64,
}

impl Shared {
    pub fn new(bridge_node: BridgeNode, waker: Waker, clocks: Clocks) -> Self {
        Self {
            bridge_node,
            alerts: Alerts::new(waker),
            announced: BTreeSet::new(),
            events: Events::default(),
            scratch: Scratch::default(),
            now: 0,
            clocks,
            budget: TurnBudget::default(),
            closing: VecDeque::new(),
            is_audit: false,
            due_at: 0,
        }
    }

    /// Whether this turn has time for one more such task. If not, another turn follows at once.
    #[inline]
    pub fn may(&mut self, task: SlowTask) -> bool {
        let is_allowed = self.budget.take(task);
        if !is_allowed {
            self.wake_at(self.now);
        }
        is_allowed
    }

    /// The date and time of day.
    pub fn wall_time(&self) -> SystemTime {
        self.clocks.wall + Duration::from_nanos(self.now.saturating_sub(self.clocks.now))
    }

    /// Drops something when a turn has time for that.
    pub fn close_later(&mut self, ended: impl Send + 'static) {
        self.close_all_later(std::iter::once(ended));
    }

    /// Drops many things, a few in each turn.
    pub fn close_all_later(&mut self, ended: impl Iterator + Send + 'static) {
        self.closing.push_back(Box::new(ended.map(drop)));
        self.wake_at(self.now);
    }

    #[inline]
    pub fn close_some(&mut self) {
        while !self.closing.is_empty() && self.may(SlowTask::Close) {
            while self.closing.front_mut().is_some_and(|batch| batch.next().is_none()) {
                self.closing.pop_front();
            }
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
        self.events.push_rate_limited(self.now, event);
    }
}

/// One link's turn to work.
pub(super) struct Turn<'a> {
    pub shared: &'a mut Shared,
    pub peer: &'a Peer,
    /// Its token, if one is required.
    pub token: Option<&'a Token>,
    pub file: &'a mut PeerFile,
    pub counts: &'a mut LinkCounts,
    pub out: &'a mut Sending,
    pub clock: &'a PeerClock,
    /// The capabilities in the peer's greeting.
    pub capabilities: u64,
    /// Under a latency budget, ticks and samples wait until then.
    pub next_batch_at: u64,
    /// Whether one of those has been sent in this turn.
    pub has_begun_batch: bool,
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

    pub fn exports(&self, kind: NameKind, name: &str) -> bool {
        self.peer.may_reach(kind, name, self.token)
    }

    /// Whether an item on `stream` would go at once. If not, the link gets another turn when it would.
    #[inline]
    pub fn has_room(&mut self, stream: StreamId) -> bool {
        self.out.ask_for_room(stream) > 0
    }

    /// Makes a notification of `wait_queue` bring the link another visit. Call it before checking for data.
    /// Callers skip it while the link has no room, so that a slow peer costs the writer no
    /// wake-ups.
    #[inline]
    pub fn listen(&mut self, wait_queue: &WaitQueue) {
        self.shared.alerts.listen(wait_queue);
    }
}

/// Serves its entries in a circle, so that a busy one starves no other.
#[derive(Debug)]
pub(super) struct RoundRobin<T> {
    pub entries: BTreeMap<u64, T>,
    first: u64,
}

impl<T> Default for RoundRobin<T> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), first: 0 }
    }
}

impl<T> RoundRobin<T> {
    /// `each` returns whether it has sent something. The next round starts after the first that has.
    #[inline]
    pub fn serve(&mut self, mut each: impl FnMut(u64, &mut T) -> bool) {
        let first = self.first;
        let mut next = None;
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

//! Learns which links the hive has something for, so that a turn visits only those.
//!
//! A visit leaves its link in one of two states. A *polled* link is visited again in the next turn,
//! which costs the hive's writers nothing. A *parked* link listens to the wait queues of its sources
//! and parks its lanes, so that their writers *alert* it. A link is polled for a while after each
//! alert. If a writer dies before it has given the alert, the next audit finds its data.

use hivesync::bridge_support::{OutboundLane, WAIT_TAGS, WaitQueue, Waker};
use hivesync::limits::MAX_LANES;

use crate::MILLISECOND;
use crate::transport::{Links, PeerId};

/// How long a link is polled after an alert.
const POLL_TIME: u64 = 100 * MILLISECOND;
/// A bridge that sleeps between turns has to listen anyway, so polling only spares senders the
/// flagging of lanes. That is worth a visit for no more than this many links.
const MAX_POLLED_ASLEEP: usize = 2;

/// A bit for each peer.
#[derive(Debug, Clone, Default)]
struct PeerSet(Vec<u64>);

impl PeerSet {
    #[inline]
    fn insert(&mut self, peer: PeerId) {
        let word = peer.index() / 64;
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        self.0[word] |= 1 << (peer.index() % 64);
    }

    #[inline]
    fn drain(&mut self, mut each: impl FnMut(PeerId)) {
        for (index, word) in (0..).zip(&mut self.0) {
            while *word != 0 {
                each(PeerId(64 * index + u64::from(word.trailing_zeros())));
                *word &= *word - 1;
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Visit {
    peer: PeerId,
    parks: bool,
}

#[derive(Debug)]
pub(super) struct Alerts {
    pub waker: Waker,
    /// Whether the waker is armed, because the bridge will sleep after this turn.
    pub will_sleep: bool,
    /// For each tag, who has listened to a queue with that tag since it was last notified.
    listeners: Vec<PeerSet>,
    /// Whom each lane leads to, by its number. A stale entry costs one needless visit.
    lanes: Vec<Option<PeerId>>,
    alerted: PeerSet,
    /// For each peer.
    polled_until: Vec<u64>,
    polled: Vec<PeerId>,
    visit: Option<Visit>,
}

impl Alerts {
    pub fn new(waker: Waker) -> Self {
        Self {
            waker,
            will_sleep: false,
            listeners: vec![PeerSet::default(); WAIT_TAGS],
            lanes: vec![None; MAX_LANES],
            alerted: PeerSet::default(),
            polled_until: Vec::new(),
            polled: Vec::new(),
            visit: None,
        }
    }

    pub fn add_peer(&mut self, peer: PeerId) {
        self.polled_until.resize(self.polled_until.len().max(peer.index() + 1), 0);
    }

    pub fn add_lane(&mut self, lane: &OutboundLane, peer: PeerId) {
        self.lanes[lane.number()] = Some(peer);
    }

    /// The sender has flagged the lane that has this number.
    #[inline]
    pub fn on_lane_flagged(&mut self, number: usize) {
        if let Some(&Some(peer)) = self.lanes.get(number) {
            self.alerted.insert(peer);
        }
    }

    /// Asks for a visit to each link that is polled, or has been alerted.
    #[inline]
    pub fn ask_for_visits(&mut self, links: &mut impl Links, now: u64) {
        let Self { waker, listeners, alerted, polled_until, polled, .. } = self;
        waker.take_tags(|tag| listeners[tag].drain(|peer| alerted.insert(peer)));
        alerted.drain(|peer| {
            polled_until[peer.index()] = now + POLL_TIME;
            links.visit(peer);
        });
        polled.drain(..).for_each(|peer| links.visit(peer));
    }

    #[inline]
    pub fn begin_visit(&mut self, peer: PeerId, now: u64) {
        let has_room = !self.will_sleep || self.polled.len() < MAX_POLLED_ASLEEP;
        let is_polled = has_room && now < self.polled_until[peer.index()];
        if is_polled {
            self.polled.push(peer);
        }
        self.visit = Some(Visit { peer, parks: !is_polled });
    }

    #[inline]
    pub fn end_visit(&mut self) {
        self.visit = None;
    }

    /// Makes a notification of `wait_queue` bring another visit to this link.
    #[inline]
    pub fn listen(&mut self, wait_queue: &WaitQueue) {
        if let Some(Visit { peer, parks }) = self.visit
            && (parks || self.will_sleep)
        {
            let tag = self.waker.listen_tagged(wait_queue);
            self.listeners[tag].insert(peer);
        }
    }

    /// The same for a record in `lane`.
    #[inline]
    pub fn listen_to_lane(&self, lane: &mut OutboundLane) {
        if let Some(visit) = self.visit {
            lane.set_parked(visit.parks);
        }
    }
}

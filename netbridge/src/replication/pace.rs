//! When a table or topic may send on its stream, and whether it has fallen behind.

use hivesync::TokenBucket;
use hivesync_codec::link::{Item, Stream};

use super::Turn;
use crate::service::{Priority, Service};
use crate::transport::{Level, StreamId};
use crate::{MILLISECOND, SECOND};

/// A feed that has had to skip within this time has more than its link carries, and not just a burst.
const OVERLOAD: u64 = 2 * SECOND;
/// It then skips again once it is this far behind.
const OVERLOADED_WAIT: u64 = 100 * MILLISECOND;

/// A stream of the link with this priority. Where that has no more streams, it is `shared`.
pub(super) fn open_stream(priority: Priority, shared: Stream, turn: &mut Turn<'_>) -> StreamId {
    let level = match priority {
        Priority::Low => Level::Low,
        Priority::Normal => Level::Normal,
        Priority::High => Level::High,
        Priority::Urgent => Level::Urgent,
    };
    turn.out.open_stream(level, shared)
}

#[derive(Debug)]
pub(super) struct Pace {
    pub stream: StreamId,
    max_hz: Option<f64>,
    byte_cap: Option<TokenBucket>,
    /// Whether it waits for the link's next batch, under a latency budget.
    pub is_batched: bool,
    /// Since when there has been something unsent.
    behind_since: Option<u64>,
    overloaded_until: u64,
    /// When the last sending was due, under a cap.
    last_slot: Option<u64>,
}

impl Pace {
    pub fn new(service: Service, shared: Stream, turn: &mut Turn<'_>) -> Self {
        let priority = service.priority.unwrap_or_default();
        Self {
            stream: open_stream(priority, shared, turn),
            max_hz: service.max_hz,
            byte_cap: service.max_bytes_per_second.map(|rate| TokenBucket::new(rate, rate / 10)),
            is_batched: priority != Priority::Urgent,
            behind_since: None,
            overloaded_until: 0,
            last_slot: None,
        }
    }

    /// The lower of its own cap and its peer's.
    #[inline]
    fn max_hz(&self, turn: &Turn<'_>) -> Option<f64> {
        match (self.max_hz, turn.peer.max_hz) {
            (Some(own), Some(peers)) => Some(own.min(peers)),
            (own, peers) => own.or(peers),
        }
    }

    #[inline]
    pub fn has_max_hz(&self, turn: &Turn<'_>) -> bool {
        self.max_hz(turn).is_some()
    }

    #[inline]
    pub fn has_byte_cap(&self) -> bool {
        self.byte_cap.is_some()
    }

    #[inline]
    fn period(&self, turn: &Turn<'_>) -> Option<u64> {
        self.max_hz(turn).map(|hz| (SECOND as f64 / hz) as u64)
    }

    /// How many bytes would go at once. If none, the feed gets another turn when some would.
    #[inline]
    pub fn room(&self, turn: &mut Turn<'_>) -> usize {
        let Some(cap) = &self.byte_cap else { return turn.out.ask_for_room(self.stream) };
        match usize::try_from(cap.level(turn.now())) {
            Ok(level @ 1..) => level.min(turn.out.ask_for_room(self.stream)),
            _ => {
                turn.shared.wake_at(cap.ready_at());
                0
            }
        }
    }

    /// Counts bytes that were queued towards its cap.
    #[inline]
    pub fn spend(&mut self, bytes: usize, turn: &Turn<'_>) {
        if let Some(cap) = &mut self.byte_cap {
            cap.spend(turn.now(), bytes as u64);
        }
    }

    /// Queues an item, and returns the offset of its end.
    #[inline]
    pub fn push(&mut self, item: &Item<'_>, turn: &mut Turn<'_>) -> usize {
        let before = turn.out.unsent(self.stream);
        let end = turn.out.push(self.stream, item);
        self.spend(turn.out.unsent(self.stream) - before, turn);
        end
    }

    /// Whether the caps, the latency budget and the link allow another item. `has_data` is asked only
    /// if there is no room.
    #[inline]
    pub fn may_send(&mut self, turn: &mut Turn<'_>, has_data: impl FnOnce() -> bool) -> bool {
        let slot = self.period(turn).zip(self.last_slot).map_or(0, |(period, last)| last + period);
        // One that has found no room goes on with its batch.
        let waits_for_batch = self.is_batched && self.behind_since.is_none();
        let next = if waits_for_batch { slot.max(turn.next_batch_at) } else { slot };
        if turn.now() < next {
            turn.shared.wake_at(next);
            return false;
        }
        let has_room = self.room(turn) > 0;
        if !has_room && has_data() {
            self.behind_since.get_or_insert(turn.now());
        }
        has_room
    }

    #[inline]
    pub fn catch_up(&mut self) {
        self.behind_since = None;
    }

    /// The feed has had to leave something out.
    pub fn note_overload(&mut self, now: u64) {
        self.overloaded_until = now + OVERLOAD;
    }

    /// Whether to skip to the newest: always under `max_hz`, and otherwise after being behind for
    /// `max_wait`, to which a latency budget is added.
    #[inline]
    pub fn must_skip(&mut self, max_wait: u64, turn: &Turn<'_>) -> bool {
        let Some(since) = self.behind_since else { return self.has_max_hz(turn) };
        let is_overloaded = turn.now() < self.overloaded_until;
        let max_wait = if is_overloaded { max_wait.min(OVERLOADED_WAIT) } else { max_wait };
        let is_late = turn.now() - since >= max_wait + turn.peer.latency_budget.as_nanos() as u64;
        if is_late {
            self.behind_since = None;
            self.note_overload(turn.now());
        }
        is_late || self.has_max_hz(turn)
    }

    #[inline]
    pub fn sent(&mut self, turn: &mut Turn<'_>) {
        turn.has_begun_batch |= self.is_batched;
        // Send times keep their rhythm after a late wake-up, but missed ones are not made up for.
        self.last_slot = self.period(turn).map(|period| match self.last_slot {
            Some(last) if turn.now() < last + 2 * period => last + period,
            _ => turn.now(),
        });
    }
}

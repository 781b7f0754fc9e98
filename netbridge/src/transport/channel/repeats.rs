//! Sends small items again before their loss is known.
//!
//! Finding out about a loss takes a round trip. On a lossy path with a long round trip, a few spare
//! copies get an alarm there much sooner, for little bandwidth.

use std::collections::VecDeque;

use hivesync::TokenBucket;

use crate::{MILLISECOND, SECOND};

const MAX_ITEM_BYTES: usize = 256;
/// Copies may take this much, or on a faster link this part of its rate.
const BYTES_PER_SECOND: u64 = 1500;
const PART_OF_RATE: u64 = 25;
const COPIES: u32 = 2;
/// A path counts as lossy for this long after a loss.
const LOSSY_FOR: u64 = 30 * SECOND;
/// Losses come in bursts, so this many packets lie between two copies, within these times.
const PACKETS_BETWEEN: u64 = 5;
const PAUSE: (u64, u64) = (30 * MILLISECOND, 120 * MILLISECOND);

#[derive(Debug)]
struct Repeat<T> {
    due_at: u64,
    pause: u64,
    copies: u32,
    item: T,
}

/// A `T` is what it takes to send an item again.
#[derive(Debug)]
pub(super) struct Repeats<T> {
    waiting: VecDeque<Repeat<T>>,
    budget: TokenBucket,
    lossy_until: u64,
}

impl<T> Default for Repeats<T> {
    fn default() -> Self {
        let budget = TokenBucket::new(BYTES_PER_SECOND, BYTES_PER_SECOND);
        Self { waiting: VecDeque::new(), budget, lossy_until: 0 }
    }
}

impl<T: Clone> Repeats<T> {
    pub fn note_loss(&mut self, now: u64) {
        self.lossy_until = now + LOSSY_FOR;
    }

    /// Whether bytes of this length that were all that their stream had are worth repeating.
    #[inline]
    pub fn is_worthwhile(&self, len: usize, now: u64) -> bool {
        now < self.lossy_until && len <= MAX_ITEM_BYTES && self.budget.level(now) > 0
    }

    /// The item has `len` bytes. The link sends packets of `packet_bytes` at `rate` bytes a second.
    pub fn add(
        &mut self,
        item: T,
        len: usize,
        (packet_bytes, rate): (u64, u64),
        round_trip: u64,
        now: u64,
    ) {
        let pause = (PACKETS_BETWEEN * packet_bytes * SECOND / rate.max(1)).clamp(PAUSE.0, PAUSE.1);
        // A copy that would go after the acknowledgement is due gains nothing.
        let copies = COPIES.min((round_trip / pause) as u32);
        if copies > 0 {
            let allowed = BYTES_PER_SECOND.max(rate / PART_OF_RATE);
            let bytes = u64::from(copies) * len as u64;
            self.budget.spend(now, (bytes * BYTES_PER_SECOND).div_ceil(allowed));
            self.insert(Repeat { due_at: now + pause, pause, copies, item });
        }
    }

    fn insert(&mut self, repeat: Repeat<T>) {
        let position = self.waiting.partition_point(|other| other.due_at <= repeat.due_at);
        self.waiting.insert(position, repeat);
    }

    #[inline]
    pub fn due_at(&self) -> u64 {
        self.waiting.front().map_or(u64::MAX, |repeat| repeat.due_at)
    }

    /// An item whose next copy is due.
    #[inline]
    pub fn take_due(&mut self, now: u64) -> Option<T> {
        if now < self.due_at() {
            return None;
        }
        let repeat = self.waiting.pop_front()?;
        let due = repeat.item.clone();
        if repeat.copies > 1 {
            self.insert(Repeat { due_at: now + repeat.pause, copies: repeat.copies - 1, ..repeat });
        }
        Some(due)
    }
}

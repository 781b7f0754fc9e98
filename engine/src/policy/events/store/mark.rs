//! Marks, which name stored events, and their tally.
//!
//! A mark starts with the time, so that new events land at the end of the index and not all over it, and
//! so that those which have expired are a stretch at its start.

use super::super::calls::Mark;
use super::super::{Class, Event, Head};

/// Set in the time of an event that retention does not apply to.
const LASTING: u64 = 1 << 63;

pub(super) fn mark_of(event: &Event) -> Mark {
    let lasting = if event.class() == Class::Immutable { 0 } else { LASTING };
    let mut mark = least_mark(event.created_at_ns() | lasting);
    mark[8..].copy_from_slice(&event.id().as_bytes()[..24]);
    mark
}

/// The least mark that is not older than `horizon_ns`.
pub(super) fn least_mark(horizon_ns: u64) -> Mark {
    let mut mark = Mark::new([0; 32]);
    mark[..8].copy_from_slice(&horizon_ns.to_be_bytes());
    mark
}

pub(super) fn rank(mark: &Mark) -> u64 {
    u64::from_be_bytes(mark.as_chunks().0[0])
}

pub(super) fn is_lasting(mark: &Mark) -> bool {
    rank(mark) >= LASTING
}

/// Where a store stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Tally {
    /// Drawn by each run with its first event. A copy of the store that goes on from an earlier state thus
    /// gives its numbers under another id, and no reader takes them for the ones that it has had.
    pub id: i64,
    /// The number of the last event that it has taken.
    pub newest: i64,
    pub events: i64,
    /// Of the last 16 bytes of their marks.
    pub sum: u128,
}

impl Tally {
    /// Counts an event that has come, or with -1, gone.
    pub fn count(&mut self, mark: &Mark, sign: i8) {
        let term = u128::from_be_bytes(mark.as_chunks().0[1]);
        self.events += i64::from(sign);
        self.sum = if sign < 0 { self.sum.wrapping_sub(term) } else { self.sum.wrapping_add(term) };
    }

    pub fn head(&self) -> Head {
        Head { events: self.events as u64, digest: self.sum.to_be_bytes() }
    }
}

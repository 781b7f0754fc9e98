//! When a table or topic may send, and whether it has fallen behind.

use hivesync_codec::link::Stream;

use super::Turn;
use crate::SECOND;

#[derive(Debug, Default)]
pub(super) struct Pace {
    /// Since when there has been something unsent.
    behind_since: Option<u64>,
    /// When the last sending was due, under a cap.
    last_slot: Option<u64>,
}

fn period(turn: &Turn<'_>) -> Option<u64> {
    turn.peer.max_hz.map(|hz| (SECOND as f64 / hz) as u64)
}

impl Pace {
    /// Whether the cap and the link allow another item. `has_data` is asked only if not.
    #[inline]
    pub fn may_send(
        &mut self,
        stream: Stream,
        turn: &mut Turn<'_>,
        has_data: impl FnOnce() -> bool,
    ) -> bool {
        if let Some(next) = period(turn).zip(self.last_slot).map(|(period, last)| last + period)
            && turn.now() < next
        {
            turn.shared.wake_at(next);
            return false;
        }
        let has_room = turn.has_room(stream);
        if !has_room && has_data() {
            self.fall_behind(turn.now());
        }
        has_room
    }

    pub fn fall_behind(&mut self, now: u64) {
        self.behind_since.get_or_insert(now);
    }

    #[inline]
    pub fn catch_up(&mut self) {
        self.behind_since = None;
    }

    /// Whether to skip to the newest: always under a cap, and otherwise after being behind for
    /// `max_wait`.
    #[inline]
    pub fn must_skip(&mut self, max_wait: u64, turn: &Turn<'_>) -> bool {
        let is_late = self.behind_since.take_if(|since| turn.now() - *since >= max_wait).is_some();
        is_late || turn.peer.max_hz.is_some()
    }

    #[inline]
    pub fn sent(&mut self, turn: &Turn<'_>) {
        // Send times keep their rhythm after a late wake-up, but missed ones are not made up for.
        self.last_slot = period(turn).map(|period| match self.last_slot {
            Some(last) if turn.now() < last + 2 * period => last + period,
            _ => turn.now(),
        });
    }
}

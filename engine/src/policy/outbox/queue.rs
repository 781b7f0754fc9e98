//! The messages for one destination, and which of them to send next. It is given the time.
//!
//! Each message names the one before it, and a receiver passes over any whose predecessor it has
//! not had. So after any loss it is enough to go back to the oldest.

use std::collections::VecDeque;

use hivesync_codec::durable::Id;

/// The most messages that are on their way at once.
const MAX_WINDOW: usize = 64;
/// How long it waits for an acknowledgement before it sends again, at first and at most.
const FIRST_PATIENCE_NS: u64 = 1_000_000_000;
const MAX_PATIENCE_NS: u64 = 30_000_000_000;
/// How far back it looks for a message that its sender has repeated.
const REPEAT_SEARCH: usize = 1024;

/// A message that waits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Entry {
    /// The number of its file.
    pub number: u64,
    pub id: Id,
    /// What its file counts for.
    pub bytes: u64,
    /// On the wall clock.
    pub stored_at_ns: u64,
    /// On the clock of `uptime_ns`, which setting the date does not move.
    pub deadline: u64,
}

#[derive(Debug)]
pub(super) struct Queue {
    entries: VecDeque<Entry>,
    bytes: u64,
    /// No entry expires before this.
    earliest_deadline: u64,
    /// How many of the oldest are on their way.
    sent: usize,
    window: usize,
    patience_ns: u64,
    resend_at: u64,
}

impl Queue {
    pub fn new() -> Self {
        Self {
            entries: VecDeque::new(),
            bytes: 0,
            earliest_deadline: u64::MAX,
            sent: 0,
            window: MAX_WINDOW,
            patience_ns: FIRST_PATIENCE_NS,
            resend_at: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn oldest(&self) -> Option<&Entry> {
        self.entries.front()
    }

    pub fn entries_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.entries.iter_mut()
    }

    pub fn has_lately_taken(&self, id: &Id) -> bool {
        self.entries.iter().rev().take(REPEAT_SEARCH).any(|entry| entry.id == *id)
    }

    pub fn push(&mut self, entry: Entry) {
        self.bytes += entry.bytes;
        self.earliest_deadline = self.earliest_deadline.min(entry.deadline);
        self.entries.push_back(entry);
    }

    /// The message to send now, and the id of the one before it.
    pub fn next(&self) -> Option<(Entry, Id)> {
        let entry = self.entries.get(self.sent).filter(|_| self.sent < self.window)?;
        let previous = self.sent.checked_sub(1).map(|index| self.entries[index].id);
        Some((*entry, previous.unwrap_or_default()))
    }

    pub fn note_sent(&mut self, now: u64) {
        if self.sent == 0 {
            self.resend_at = now + self.patience_ns;
        }
        self.sent += 1;
    }

    /// Removes the message that [`Queue::next`] gives.
    pub fn remove_next(&mut self) {
        self.remove(self.sent);
    }

    fn remove(&mut self, index: usize) -> Option<Entry> {
        let entry = self.entries.remove(index)?;
        self.bytes -= entry.bytes;
        self.sent -= usize::from(index < self.sent);
        Some(entry)
    }

    /// Removes a message. It need not be on its way, since an earlier run may have sent it.
    pub fn acknowledge(&mut self, id: &Id, now: u64) -> Option<Entry> {
        let index = self.entries.iter().take(MAX_WINDOW).position(|entry| entry.id == *id)?;
        self.window = MAX_WINDOW.min(self.window + 1);
        self.patience_ns = FIRST_PATIENCE_NS;
        self.resend_at = now + self.patience_ns;
        self.remove(index)
    }

    /// For when the way to the receiver has broken.
    pub fn start_over(&mut self) {
        self.sent = 0;
        self.window = MAX_WINDOW;
        self.patience_ns = FIRST_PATIENCE_NS;
    }

    /// Goes back to the oldest if nothing has been acknowledged for too long. It sends that one
    /// alone, since the receiver may only be slow.
    pub fn resend_if_overdue(&mut self, now: u64) {
        if self.sent > 0 && now >= self.resend_at {
            self.sent = 0;
            self.window = 1;
            self.patience_ns = MAX_PATIENCE_NS.min(2 * self.patience_ns);
        }
    }

    /// Removes the messages whose time has passed, and returns them.
    pub fn expire(&mut self, now: u64) -> Vec<Entry> {
        if now < self.earliest_deadline {
            return Vec::new();
        }
        let has_expired = |entry: &Entry| now >= entry.deadline;
        // The receiver would wait in vain for one that has expired on its way.
        if self.entries.iter().take(self.sent).any(has_expired) {
            self.sent = 0;
        }
        let expired: Vec<_> = self.entries.iter().copied().filter(has_expired).collect();
        self.entries.retain(|entry| !has_expired(entry));
        self.bytes -= expired.iter().map(|entry| entry.bytes).sum::<u64>();
        self.earliest_deadline =
            self.entries.iter().map(|it| it.deadline).min().unwrap_or(u64::MAX);
        expired
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queue_of(deadlines: &[u64]) -> Queue {
        let mut queue = Queue::new();
        for (number, &deadline) in (1..).zip(deadlines) {
            let id = [number as u8; 16];
            queue.push(Entry { number, id, bytes: 10, stored_at_ns: 0, deadline });
        }
        queue
    }

    /// The number of each message that goes, and of the one that it names.
    fn send_all(queue: &mut Queue, now: u64) -> Vec<(u64, u8)> {
        let mut sent = Vec::new();
        while let Some((entry, previous)) = queue.next() {
            queue.note_sent(now);
            sent.push((entry.number, previous[0]));
        }
        sent
    }

    #[test]
    fn silence_repeats_the_oldest_alone_and_ever_more_slowly() {
        let mut queue = queue_of(&[u64::MAX; 100]);
        assert_eq!(send_all(&mut queue, 0).len(), 64);
        let repeated_at = (1..100).filter(|seconds| {
            queue.resend_if_overdue(seconds * 1_000_000_000);
            send_all(&mut queue, seconds * 1_000_000_000) == [(1, 0)]
        });
        assert_eq!(Vec::from_iter(repeated_at), [1, 3, 7, 15, 31, 61, 91]);
        assert!(queue.acknowledge(&[1; 16], 0).is_some());
        assert_eq!(send_all(&mut queue, 0), [(2, 0), (3, 2)]);
    }

    #[test]
    fn no_message_waits_for_one_that_has_expired_on_its_way() {
        let mut queue = queue_of(&[90, 10, 90]);
        assert_eq!(send_all(&mut queue, 0), [(1, 0), (2, 1), (3, 2)]);
        assert_eq!([queue.expire(9).len(), queue.expire(10).len()], [0, 1]);
        assert_eq!((send_all(&mut queue, 10), queue.bytes()), (vec![(1, 0), (3, 1)], 20));
    }
}

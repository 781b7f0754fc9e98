//! The samples that a feed has taken from its topic and not yet sent.
//!
//! Each sample belongs to a *stream*: a series in which a newer sample makes the older ones
//! obsolete.

use std::collections::{HashSet, VecDeque};

use super::publishers::Provenance;

/// Past either of these, samples give way.
const MAX_SAMPLES: usize = 4096;
const MAX_BYTES: usize = 2 << 20;

#[derive(Debug)]
pub(super) struct Entry {
    pub stream: u64,
    /// None if it is not to be sent with the sample.
    pub provenance: Option<Provenance>,
    pub payload: Vec<u8>,
}

/// Samples in the order of their publishing.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    entries: VecDeque<Entry>,
    bytes: usize,
    /// How many samples at the front have passed the rate cap, and only wait for room on the link.
    released: usize,
    /// How many have been left out since the last that was sent.
    pub missed: u64,
}

impl Backlog {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline]
    pub fn has_released(&self) -> bool {
        self.released > 0
    }

    fn is_full(&self) -> bool {
        self.entries.len() > MAX_SAMPLES || self.bytes > MAX_BYTES
    }

    fn leave_out(&mut self, index: usize) -> Option<Vec<u8>> {
        let entry = self.entries.remove(index)?;
        self.bytes -= entry.payload.len();
        self.released -= usize::from(index < self.released);
        self.missed = self.missed.saturating_add(1);
        Some(entry.payload)
    }

    /// Adds a sample. If it `replaces`, or there is no room, it takes the place of the last sample
    /// of its stream, whose buffer is returned.
    #[inline]
    pub fn push(&mut self, entry: Entry, replaces: bool) -> Option<Vec<u8>> {
        let stream = entry.stream;
        let earlier = self.released..self.entries.len();
        self.bytes += entry.payload.len();
        self.entries.push_back(entry);
        if !(replaces || self.is_full()) {
            return None;
        }
        let older = earlier.rev().find(|&index| self.entries[index].stream == stream);
        let buffer = older.and_then(|index| self.leave_out(index));
        while self.is_full() {
            self.leave_out(0);
        }
        buffer
    }

    /// Leaves out all but the newest of each stream.
    pub fn keep_newest(&mut self) {
        let mut streams = HashSet::new();
        let mut kept = VecDeque::new();
        while let Some(entry) = self.entries.pop_back() {
            if streams.insert(entry.stream) {
                kept.push_front(entry);
            } else {
                self.bytes -= entry.payload.len();
                self.missed = self.missed.saturating_add(1);
            }
        }
        self.entries = kept;
        self.released = 0;
    }

    /// Lets up to this many go.
    #[inline]
    pub fn release(&mut self, count: usize) {
        self.released = count.min(self.entries.len());
    }

    /// The provenance of the oldest sample.
    #[inline]
    pub fn next_provenance(&self) -> Option<&Provenance> {
        self.entries.front()?.provenance.as_ref()
    }

    /// The oldest sample.
    #[inline]
    pub fn pop(&mut self) -> Option<Entry> {
        let entry = self.entries.pop_front()?;
        self.bytes -= entry.payload.len();
        self.released = self.released.saturating_sub(1);
        Some(entry)
    }
}

//! What waits on a link's streams, and which of them goes next.
//!
//! A higher priority always goes first. Streams of one priority get equal shares of the bytes, by
//! start-time fair queueing. So a stream that sends little waits for one packet at most.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use hivesync_codec::link::{MAX_STREAMS, Stream};

use super::outbound::{Framing, LooseId, Outbound, Part, Room};
use super::stream::{Level, StreamId};

/// The peer holds the start of each stream's item until its end comes. Items of this length count
/// towards the limit below, which keeps that within what the peer allows.
const LONG_ITEM_BYTES: usize = 17 << 10;
const MAX_LONG_BYTES: usize = 64 << 20;
/// The most that all streams hold for a peer that leaves something unacknowledged on each.
const MAX_HELD_BYTES: usize = 64 << 20;

#[derive(Debug, Default)]
struct Queue {
    outbound: Outbound,
    level: Level,
    /// Its place in the fair order, which moves on by the bytes that it sends.
    tag: u64,
    is_scheduled: bool,
    /// As last counted in the sum.
    held_bytes: usize,
}

#[derive(Debug)]
pub(super) struct Queues {
    framing: Framing,
    /// Whether the peer takes more than the four streams that every link has.
    has_more_streams: bool,
    queues: Vec<Queue>,
    /// The streams that may have something to send, the next one on top.
    schedule: BinaryHeap<Reverse<(Level, u64, StreamId)>>,
    /// For each priority, the tag of the stream that was served last.
    served_tags: [u64; Level::COUNT],
    closed: Vec<StreamId>,
    /// Long items that may not have arrived: each one's stream, and where it lies in that.
    long_items: Vec<(StreamId, Range<usize>)>,
    has_too_many_long_items: bool,
    /// What has been queued, and is not known to have arrived in order.
    held_bytes: usize,
}

impl Queues {
    pub fn new(is_ordered: bool) -> Self {
        let mut queues = Vec::from_iter(Stream::ALL.map(|_| Queue::default()));
        queues[Stream::Control as usize].level = Level::Control;
        Self {
            framing: if is_ordered { Framing::Ordered } else { Framing::Indexed },
            has_more_streams: false,
            queues,
            schedule: BinaryHeap::new(),
            served_tags: [0; Level::COUNT],
            closed: Vec::new(),
            long_items: Vec::new(),
            has_too_many_long_items: false,
            held_bytes: 0,
        }
    }

    /// The peer has greeted, and has said whether it takes segments.
    pub fn set_peer_takes_segments(&mut self, takes_segments: bool) {
        self.has_more_streams = takes_segments;
        if !takes_segments {
            // Urgent items have to go on this stream.
            self.queues[Stream::Control as usize].level = Level::Urgent;
        } else if self.framing == Framing::Indexed {
            self.framing = Framing::Offsets;
        }
    }

    #[inline]
    pub fn has_more_streams(&self) -> bool {
        self.has_more_streams
    }

    /// A stream for the caller alone. If the peer takes no more, it is `shared`.
    pub fn open(&mut self, level: Level, shared: Stream) -> StreamId {
        let is_idle = |id: &StreamId| {
            let queue = &self.queues[usize::from(id.0)];
            !queue.is_scheduled && queue.outbound.arrived() == queue.outbound.end()
        };
        let id = if let Some(position) = self.closed.iter().rposition(is_idle) {
            self.closed.swap_remove(position)
        } else if self.has_more_streams && self.queues.len() < MAX_STREAMS {
            self.queues.push(Queue::default());
            StreamId(self.queues.len() as u16 - 1)
        } else {
            return shared.into();
        };
        let queue = &mut self.queues[usize::from(id.0)];
        queue.level = level;
        queue.tag = 0;
        id
    }

    /// What is queued on it still goes. Its number is used again after that.
    pub fn close(&mut self, id: StreamId) {
        if id.fixed().is_none() {
            self.closed.push(id);
        }
    }

    #[inline]
    pub fn get(&self, id: StreamId) -> &Outbound {
        &self.queues[usize::from(id.0)].outbound
    }

    #[inline]
    pub fn level(&self, id: StreamId) -> Level {
        self.queues[usize::from(id.0)].level
    }

    /// Changes a stream, and gives it a place in the schedule if it then has something to send.
    #[inline]
    pub fn change<T>(&mut self, id: StreamId, change: impl FnOnce(&mut Outbound) -> T) -> T {
        let queue = &mut self.queues[usize::from(id.0)];
        let outcome = change(&mut queue.outbound);
        let held_bytes = queue.outbound.end() - queue.outbound.arrived();
        self.held_bytes += held_bytes;
        self.held_bytes -= std::mem::replace(&mut queue.held_bytes, held_bytes);
        if !queue.is_scheduled && queue.outbound.has_frame(self.framing) {
            queue.is_scheduled = true;
            // Having been idle earns no credit.
            queue.tag = queue.tag.max(self.served_tags[queue.level as usize]);
            self.schedule.push(Reverse((queue.level, queue.tag, id)));
        }
        outcome
    }

    /// Queues what `write` appends, and returns the offset of its end.
    #[inline]
    pub fn push(&mut self, id: StreamId, write: impl FnOnce(&mut Vec<u8>)) -> usize {
        let start = self.get(id).end();
        self.change(id, |outbound| write(&mut outbound.buffer));
        let end = self.get(id).end();
        if end - start >= LONG_ITEM_BYTES {
            self.long_items.push((id, start..end));
            self.review_long_items();
        }
        end
    }

    fn review_long_items(&mut self) {
        let queues = &self.queues;
        self.long_items.retain(|(id, it)| queues[usize::from(id.0)].outbound.arrived() < it.end);
        let bytes: usize = self.long_items.iter().map(|(_, item)| item.len()).sum();
        self.has_too_many_long_items = bytes >= MAX_LONG_BYTES;
    }

    /// Whether so much is on its way that nothing should be added.
    #[inline]
    pub fn is_overfull(&mut self) -> bool {
        if self.has_too_many_long_items {
            self.review_long_items();
        }
        self.has_too_many_long_items || self.held_bytes >= MAX_HELD_BYTES
    }

    /// The priority of the stream that goes next. None if nothing can be sent.
    #[inline]
    pub fn next_level(&mut self) -> Option<Level> {
        while let Some(&Reverse((level, _, id))) = self.schedule.peek() {
            let queue = &mut self.queues[usize::from(id.0)];
            if queue.outbound.has_frame(self.framing) {
                return Some(level);
            }
            queue.is_scheduled = false;
            self.schedule.pop();
        }
        None
    }

    /// The stream that [`Queues::next_level`] has found.
    #[cfg(feature = "quic")]
    pub fn next_stream(&self) -> Option<StreamId> {
        self.schedule.peek().map(|&Reverse((_, _, id))| id)
    }

    /// Appends a frame of the stream that [`Queues::next_level`] has found, unless it does not fit.
    #[inline]
    pub fn write_frame(&mut self, room: Room, packet: &mut Vec<u8>) -> Option<Part> {
        let &Reverse((_, _, id)) = self.schedule.peek()?;
        let queue = &mut self.queues[usize::from(id.0)];
        let start = packet.len();
        let part = queue.outbound.write_frame(id, self.framing, room, packet)?;
        self.schedule.pop();
        queue.is_scheduled = false;
        self.served_tags[queue.level as usize] = queue.tag;
        queue.tag += (packet.len() - start) as u64;
        self.change(id, |_| ());
        Some(part)
    }

    /// Makes the oldest bytes of each stream that have not arrived due again.
    pub fn send_oldest_again(&mut self) {
        for id in 0..self.queues.len() as u16 {
            self.change(StreamId(id), |it| it.send_again(it.arrived()..it.arrived() + 1));
        }
    }

    /// Forgets the loose items of all streams, and hands over their ids.
    pub fn drop_loose(&mut self) -> impl Iterator<Item = LooseId> {
        self.queues.iter_mut().flat_map(|queue| queue.outbound.drop_loose())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queues() -> Queues {
        let mut queues = Queues::new(true);
        queues.set_peer_takes_segments(true);
        queues
    }

    fn fill(queues: &mut Queues, level: Level, bytes: usize) -> StreamId {
        let id = queues.open(level, Stream::Samples);
        queues.push(id, |out| out.resize(bytes, 0));
        id
    }

    fn next(queues: &mut Queues) -> Option<StreamId> {
        queues.next_level()?;
        match queues.write_frame(Room { preferred: 1000, most: 1000 }, &mut Vec::new())? {
            Part::Bytes(id, _) => Some(id),
            Part::Loose(_) => None,
        }
    }

    #[test]
    fn priority_goes_first_then_the_sparse_stream_and_equals_take_turns() {
        let mut queues = queues();
        let low = fill(&mut queues, Level::Low, 10);
        let cameras = [(); 2].map(|()| fill(&mut queues, Level::Normal, 3000));
        assert_eq!([(); 2].map(|()| next(&mut queues).unwrap()), cameras);
        let small = fill(&mut queues, Level::Normal, 10);
        let urgent = fill(&mut queues, Level::Urgent, 10);
        let rest = Vec::from_iter(std::iter::from_fn(|| next(&mut queues)));
        assert_eq!(rest, [urgent, small, cameras[0], cameras[1], cameras[0], cameras[1], low]);
    }

    #[test]
    fn a_closed_stream_is_used_again_only_once_it_is_empty() {
        let mut queues = queues();
        let first = fill(&mut queues, Level::Low, 10);
        queues.close(first);
        assert_ne!(queues.open(Level::High, Stream::State), first);
        next(&mut queues);
        assert_eq!(queues.open(Level::High, Stream::State), first);
        assert_eq!(queues.level(first), Level::High);
    }

    #[test]
    fn short_items_that_are_never_acknowledged_fill_the_queues_until_they_are() {
        let mut queues = Queues::new(false);
        queues.set_peer_takes_segments(true);
        let mut streams = Vec::new();
        while !queues.is_overfull() {
            streams.push(fill(&mut queues, Level::Normal, 16 << 10));
            while next(&mut queues).is_some() {}
        }
        assert_eq!(streams.len(), MAX_HELD_BYTES / (16 << 10));
        queues.change(streams[0], |outbound| outbound.confirm(0..16 << 10));
        assert!(!queues.is_overfull());
    }

    #[test]
    fn a_loose_item_goes_after_the_bytes_before_it_and_before_those_after_it() {
        let mut queues = queues();
        let id = fill(&mut queues, Level::Normal, 1000);
        queues.change(id, |outbound| outbound.push_loose((1, 2), b"update"));
        queues.push(id, |out| out.extend([0; 500]));
        let parts = std::iter::from_fn(|| {
            queues.next_level()?;
            queues.write_frame(Room { preferred: 1000, most: 1000 }, &mut Vec::new())
        });
        let expected = [Part::Bytes(id, 0..1000), Part::Loose((1, 2)), Part::Bytes(id, 1000..1500)];
        assert_eq!(Vec::from_iter(parts), expected);
    }
}

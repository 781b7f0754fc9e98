//! How much a link may hand to QUIC at this moment.
//!
//! What QUIC has been given can no longer be replaced by something newer. So it gets only what
//! it will send in the next few milliseconds, or on a slow link, in its next packet.

use hivesync::TokenBucket;

use super::orders::Room;
use crate::transport::channel::{Level, StreamId};

/// Until the carrier has said how much there is. It takes a greeting.
const FIRST_ROOM: Room = Room { departed: 0, limit: 1000, datagram_bytes: 1000, rate: 0 };
/// The most that one stream queues at a time, so that other links get their turn.
const MAX_ROOM: i64 = 128 << 10;
/// A stream of which nothing waits in QUIC may go past the limit by a piece of this length, and
/// all such streams together by the second. That keeps small data fresh beside a camera.
const SPARSE_BYTES: (i64, i64) = (256, 1024);
/// Urgent items may pass the limit and the user's cap by this much.
const URGENT_BYTES: i64 = 4 << 10;
/// About what QUIC, UDP and IP add to a packet, and what a full one carries.
const HEADER_BYTES: u64 = 70;
const PACKET_BYTES: u64 = 1200;

#[derive(Debug)]
pub(crate) struct Allowance {
    room: Room,
    given: u64,
    /// For each stream, what `given` was after its last piece.
    ends: Vec<u64>,
    cap: Option<TokenBucket>,
    /// What the cap allows, as of the last [`Allowance::update`].
    capped: i64,
}

impl Default for Allowance {
    fn default() -> Self {
        Self { room: FIRST_ROOM, given: 0, ends: Vec::new(), cap: None, capped: MAX_ROOM }
    }
}

impl Allowance {
    pub fn set_room(&mut self, room: Room) {
        self.room = room;
    }

    pub fn set_cap(&mut self, cap: Option<TokenBucket>) {
        self.cap = cap;
    }

    pub fn datagram_bytes(&self) -> usize {
        self.room.datagram_bytes
    }

    /// About how long a packet is, and how many bytes leave in a second.
    pub fn pace(&self) -> (u64, u64) {
        ((self.room.limit - self.room.departed).min(PACKET_BYTES), self.room.rate)
    }

    pub fn update(&mut self, now: u64) {
        self.capped = self.cap.as_ref().map_or(MAX_ROOM, |cap| cap.level(now).min(MAX_ROOM));
    }

    /// When the user's cap will let more go, if that is what holds the link back.
    pub fn capped_until(&self) -> Option<u64> {
        self.cap.as_ref().filter(|_| self.capped <= 0).map(TokenBucket::ready_at)
    }

    /// Whether nothing of this stream waits in QUIC.
    pub fn is_sparse(&self, stream: StreamId) -> bool {
        self.ends.get(usize::from(stream.0)).is_none_or(|&end| end <= self.room.departed)
    }

    /// How many bytes of this stream may be handed over now.
    pub fn room(&self, stream: StreamId, level: Level) -> usize {
        let free = self.room.limit as i64 - self.given as i64;
        let room = if level == Level::Urgent {
            free.min(self.capped) + URGENT_BYTES
        } else if self.is_sparse(stream) {
            free.max(SPARSE_BYTES.0.min(free + SPARSE_BYTES.1)).min(self.capped)
        } else {
            free.min(self.capped)
        };
        room.max(0) as usize
    }

    /// Counts a piece of a stream, or one of its loose items.
    pub fn spend(&mut self, stream: StreamId, bytes: usize, now: u64) {
        let index = usize::from(stream.0);
        if index >= self.ends.len() {
            self.ends.resize(index + 1, 0);
        }
        let bytes = bytes as u64;
        self.given += bytes;
        self.ends[index] = self.given;
        if let Some(cap) = &mut self.cap {
            cap.spend(now, bytes + bytes.div_ceil(PACKET_BYTES) * HEADER_BYTES);
            self.update(now);
        }
    }

    /// Counts bytes of the link's own, which wait for nothing.
    pub fn add_overhead(&mut self, bytes: usize) {
        self.given += bytes as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_sparse_and_urgent_streams_pass_the_limit_and_not_by_much() {
        let mut allowance = Allowance::default();
        let camera = StreamId(4);
        allowance.spend(camera, allowance.room(camera, Level::Normal), 0);
        assert_eq!(allowance.room(camera, Level::Normal), 0);
        let mut passed = 0;
        for stream in (5..100).map(StreamId) {
            let room = allowance.room(stream, Level::Normal);
            allowance.spend(stream, room, 0);
            passed += room;
        }
        assert_eq!(passed as i64, SPARSE_BYTES.1);
        assert!(allowance.room(StreamId(100), Level::Urgent) > 0);
        allowance.set_room(Room { departed: 1000, limit: 2600, ..FIRST_ROOM });
        assert!(allowance.is_sparse(camera) && !allowance.is_sparse(StreamId(5)));
        assert_eq!(allowance.room(camera, Level::Normal), 576);
    }
}

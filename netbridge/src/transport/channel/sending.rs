//! Queues items, and fills packets from the queues as the window and the rate cap allow.

use std::collections::VecDeque;

use hivesync::TokenBucket;
use hivesync_codec::link::{Ack, Item, LinkFrame, Stream};

use super::flight::{Flight, LooseId, Part};
use super::outbound::Outbound;

/// About what sealing, and IP with TCP or UDP, add to a packet.
const HEADER_BYTES: usize = 70;
/// On an ordered carrier a packet is a quarter of the window, within these. A long one would keep
/// urgent items and heartbeats waiting on a slow link.
const RECORD_BYTES: (usize, usize) = (1200, 32 << 10);
/// How far the control stream may go past the window and the cap, so that it waits for no bulk.
const CONTROL_ALLOWANCE: i64 = 4 << 10;
/// The most that one stream queues at a time, so that other links get their turn.
const MAX_QUEUED: i64 = 128 << 10;
/// The streams that share what the control stream leaves, with the loose items as the last.
const SHARERS: usize = 4;

#[derive(Debug, Default)]
pub(crate) struct Sending {
    /// The longest packet, where the carrier may lose or reorder them.
    datagram_bytes: Option<usize>,
    streams: [Outbound; 4],
    loose: VecDeque<(LooseId, usize)>,
    loose_bytes: VecDeque<u8>,
    flight: Flight,
    cap: Option<TokenBucket>,
    turn: usize,
    /// Whether the packet that empties the queues asks to be acknowledged at once.
    asks_ack_now: bool,
    /// The offsets in the stream of samples whose acknowledgement is awaited, each with the packet that
    /// has reached it, once one has.
    awaited: VecDeque<(usize, Option<u64>)>,
    /// For each stream, whether the application has found no room on it in this turn.
    is_room_awaited: [bool; 4],
    /// Whether each loose item has arrived. Its sender empties this.
    pub outcomes: Vec<(LooseId, bool)>,
}

impl Sending {
    pub fn new(datagram_bytes: Option<usize>) -> Self {
        Self { datagram_bytes, ..Self::default() }
    }

    #[inline]
    pub fn is_ordered(&self) -> bool {
        self.datagram_bytes.is_none()
    }

    pub fn set_cap(&mut self, bytes_per_second: Option<u64>) {
        let bucket = |rate: u64| TokenBucket::new(rate, (rate / 20).clamp(1200, 4 << 20));
        self.cap = bytes_per_second.map(bucket);
    }

    pub fn round_trip(&self) -> u64 {
        self.flight.window.round_trip()
    }

    pub fn sample_round_trip(&mut self, round_trip: u64) {
        self.flight.window.sample(round_trip);
    }

    /// How many more bytes of a stream may go now.
    #[inline]
    fn budget(&self, stream: Stream, now: u64) -> i64 {
        let window = self.flight.window.bytes as i64 - self.flight.bytes as i64;
        let budget = self.cap.as_ref().map_or(window, |cap| window.min(cap.level(now)));
        budget + if stream == Stream::Control { CONTROL_ALLOWANCE } else { 0 }
    }

    #[inline]
    pub fn unsent(&self, stream: Stream) -> usize {
        let loose = if stream == Stream::State { self.loose_bytes.len() } else { 0 };
        self.streams[stream as usize].unsent() + loose
    }

    /// Whether another item would start on its way at once. Loose items count as state.
    #[inline]
    fn has_room(&self, stream: Stream, now: u64) -> bool {
        (self.unsent(stream) as i64) < self.budget(stream, now).min(MAX_QUEUED)
    }

    /// Like [`Sending::has_room`]. If there is none, the application gets another turn once there is.
    #[inline]
    pub fn ask_for_room(&mut self, stream: Stream, now: u64) -> bool {
        let has_room = self.has_room(stream, now);
        self.is_room_awaited[stream as usize] |= !has_room;
        has_room
    }

    /// Whether room that was asked for in vain is there now. It forgets who has asked.
    #[inline]
    pub fn take_room_awaited(&mut self, now: u64) -> bool {
        let is_awaited = std::mem::take(&mut self.is_room_awaited);
        Stream::ALL.iter().any(|&stream| is_awaited[stream as usize] && self.has_room(stream, now))
    }

    /// Queues an item, and returns the offset of its end.
    #[inline]
    pub fn push(&mut self, stream: Stream, item: &Item<'_>) -> usize {
        let outbound = &mut self.streams[stream as usize];
        item.write_with_length(&mut outbound.buffer);
        outbound.end()
    }

    pub fn push_bytes(&mut self, stream: Stream, bytes: &[u8]) {
        self.streams[stream as usize].buffer.extend_from_slice(bytes);
    }

    pub fn has_arrived(&self, stream: Stream, offset: usize) -> bool {
        self.streams[stream as usize].arrived() >= offset
    }

    /// Asks to be told when the peer has had the stream of samples up to `offset`. Offsets must rise.
    pub fn await_samples(&mut self, offset: usize) {
        self.awaited.push_back((offset, None));
    }

    /// Whether the peer has acknowledged an [awaited](Self::await_samples) offset. On an ordered
    /// carrier that is later than [`Sending::has_arrived`], which counts what is still in the network.
    pub fn has_acknowledged_samples(&self, offset: usize) -> bool {
        self.has_arrived(Stream::Samples, offset)
            && (!self.is_ordered() || self.awaited.front().is_none_or(|&(first, _)| first > offset))
    }

    /// Notes the packet that reaches awaited offsets, and returns whether this one does.
    fn reach_awaited(&mut self, number: u64) -> bool {
        let samples = &self.streams[Stream::Samples as usize];
        let sent = samples.end() - samples.unsent();
        let reached = self.awaited.iter_mut().filter(|it| it.0 <= sent && it.1.is_none());
        reached.map(|(_, packet)| *packet = Some(number)).count() > 0
    }

    /// Queues an item that is sent only once, or returns false if no packet would hold it.
    pub fn push_loose(&mut self, id: LooseId, item: &[u8]) -> bool {
        let fits = item.len() <= self.room_in(&[]);
        if fits {
            self.loose.push_back((id, item.len()));
            self.loose_bytes.extend(item);
        }
        fits
    }

    /// Asks that what is queued be acknowledged at once.
    pub fn request_ack_now(&mut self) {
        self.asks_ack_now = true;
    }

    /// Whether anything is queued that may go now.
    #[inline]
    pub fn is_ready(&self, now: u64) -> bool {
        (self.streams[0].has_chunk() && self.budget(Stream::Control, now) > 0)
            || (self.has_bulk() && self.budget(Stream::State, now) > 0)
    }

    #[inline]
    fn has_bulk(&self) -> bool {
        !self.loose.is_empty() || self.streams[1..].iter().any(Outbound::has_chunk)
    }

    /// The longest chunk or loose item that `packet` can take. One byte stays for ACK_NOW.
    #[inline]
    fn room_in(&self, packet: &[u8]) -> usize {
        let longest = self.datagram_bytes.unwrap_or_else(|| {
            let burst = self.cap.as_ref().map_or(usize::MAX, |cap| cap.burst() as usize);
            burst.min(self.flight.window.bytes / 4).clamp(RECORD_BYTES.0, RECORD_BYTES.1)
        });
        longest.saturating_sub(packet.len() + LinkFrame::MAX_OVERHEAD_BYTES + 1)
    }

    #[inline]
    fn write_chunks(&mut self, stream: Stream, number: u64, packet: &mut Vec<u8>) {
        while self.streams[stream as usize].has_chunk() {
            let ordered = self.is_ordered();
            let room = self.room_in(packet);
            let Some(index) =
                self.streams[stream as usize].write_chunk(stream, ordered, room, packet)
            else {
                return;
            };
            self.flight.parts.extend((!ordered).then_some((number, Part::Chunk(stream, index))));
        }
    }

    fn write_loose(&mut self, number: u64, packet: &mut Vec<u8>) {
        while let Some(&(id, len)) = self.loose.front().filter(|it| it.1 <= self.room_in(packet)) {
            LinkFrame::Loose(&self.loose_bytes.make_contiguous()[..len]).write(packet);
            self.loose_bytes.drain(..len);
            self.loose.pop_front();
            self.flight.parts.push_back((number, Part::Loose(id)));
        }
    }

    /// Fills the rest of the packet that has this number.
    #[inline]
    pub fn fill(&mut self, number: u64, now: u64, packet: &mut Vec<u8>) {
        let start = packet.len();
        if self.streams[0].has_chunk() && self.budget(Stream::Control, now) > 0 {
            self.write_chunks(Stream::Control, number, packet);
        }
        if self.budget(Stream::State, now) > 0 {
            let first = self.turn;
            let before = packet.len();
            for sharer in (0..SHARERS).map(|step| (first + step) % SHARERS) {
                // The next packet starts after whoever is first in this one.
                if packet.len() == before {
                    self.turn = sharer + 1;
                }
                match Stream::ALL.get(sharer + 1) {
                    Some(&stream) if self.streams[stream as usize].has_chunk() => {
                        self.write_chunks(stream, number, packet)
                    }
                    None if !self.loose.is_empty() => self.write_loose(number, packet),
                    _ => {}
                }
            }
        }
        if packet.len() == start {
            return;
        }
        let bytes = packet.len() + HEADER_BYTES;
        self.flight.depart(number, bytes, now);
        if let Some(cap) = &mut self.cap {
            cap.spend(now, bytes as u64);
        }
        let asks_ack_now = self.asks_ack_now && self.unsent(Stream::State) == 0;
        self.asks_ack_now &= !asks_ack_now;
        let is_awaited = !self.awaited.is_empty() && self.reach_awaited(number);
        if asks_ack_now || is_awaited || 2 * self.flight.bytes >= self.flight.window.bytes {
            LinkFrame::AckNow.write(packet);
        }
    }

    pub fn acknowledge(&mut self, ack: Ack<'_>, now: u64) {
        while self.awaited.front().and_then(|it| it.1).is_some_and(|packet| packet <= ack.largest) {
            self.awaited.pop_front();
        }
        self.flight.acknowledge(ack, self.is_ordered(), now);
    }

    /// Acts on what has arrived or is lost, and returns how many packets are.
    #[inline]
    pub fn settle(&mut self, now: u64) -> u64 {
        self.flight.settle(self.datagram_bytes.is_none(), now, |part, arrived| match part {
            Part::Chunk(stream, index) => self.streams[stream as usize].settle(index, arrived),
            Part::Loose(id) => self.outcomes.push((id, arrived)),
        })
    }

    /// When time alone will next change what can be sent.
    #[inline]
    pub fn due_at(&self, now: u64) -> u64 {
        let loss_at = if self.is_ordered() { u64::MAX } else { self.flight.loss_at() };
        let capped = self.cap.as_ref().filter(|cap| cap.level(now) <= 0);
        capped.map_or(loss_at, |cap| loss_at.min(cap.ready_at()))
    }
}

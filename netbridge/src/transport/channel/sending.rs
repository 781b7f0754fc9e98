//! Queues items, and fills packets from the queues as far as the gate allows.

#[cfg(feature = "quic")]
mod quic;

use std::ops::Range;

use hivesync_codec::link::{Ack, Item, LinkFrame, Stream};

use super::flight::{Flight, Purpose, Sent};
use super::gate::{Gate, Opening};
use super::mtu::Mtu;
use super::outbound::{LooseId, Part, Room};
use super::queues::Queues;
use super::repeats::Repeats;
use super::stream::{Level, StreamId};
use crate::transport::congestion::Bbr;

/// About what sealing, and IP with TCP or with UDP, add to a packet.
const TCP_HEADER_BYTES: usize = 70;
const UDP_HEADER_BYTES: usize = 50;
/// The longest packet on an ordered carrier.
const MAX_RECORD_BYTES: usize = 32 << 10;
/// The end of a packet is left empty rather than filled with fewer bytes than this.
const MIN_CUT_BYTES: usize = 16;
/// An acknowledgement speaks of 1,024 packets at most, and each packet should be in eight of them.
const MAX_PACKETS_PER_ACK: usize = 128;
/// A time-out is followed by this many packets, whatever the window says.
const PROBES: u32 = 2;

#[derive(Debug)]
pub(crate) struct Sending {
    /// None on an ordered carrier.
    mtu: Option<Mtu>,
    /// What a datagram has besides its frames.
    sealing_bytes: usize,
    queues: Queues,
    gate: Gate,
    flight: Flight,
    repeats: Repeats<(StreamId, Range<usize>)>,
    /// Whether the packet that empties the queues asks to be acknowledged at once.
    asks_ack_now: bool,
    /// What has gone since the last packet that asked for that.
    bytes_since_ack_now: usize,
    packets_since_ack_now: usize,
    /// In this turn: the highest priority that has found no room, and whether anything has gone.
    refused: Option<Level>,
    has_sent: bool,
    /// Where QUIC is the carrier, this stands in for the gate and the flight.
    #[cfg(feature = "quic")]
    quic: Option<Box<super::handover::Handover>>,
    /// Whether each loose item has arrived. Its sender empties this.
    pub outcomes: Vec<(LooseId, bool)>,
}

/// For the application.
impl Sending {
    #[inline]
    pub fn is_ordered(&self) -> bool {
        self.mtu.is_none()
    }

    /// Whether [`Sending::open_stream`] gives streams that are not shared.
    #[inline]
    pub fn has_more_streams(&self) -> bool {
        self.queues.has_more_streams()
    }

    /// A stream for the caller alone. Towards a bridge that takes no more, it is `shared`.
    pub fn open_stream(&mut self, level: Level, shared: Stream) -> StreamId {
        self.queues.open(level, shared)
    }

    /// What is queued on it still goes.
    pub fn close_stream(&mut self, stream: StreamId) {
        self.queues.close(stream);
    }

    /// With loose items.
    #[inline]
    pub fn unsent(&self, stream: impl Into<StreamId>) -> usize {
        self.queues.get(stream.into()).unsent()
    }

    /// How many more bytes would start on their way at once. If none would, the application gets
    /// another turn once that has changed.
    #[inline]
    pub fn ask_for_room(&mut self, stream: StreamId) -> usize {
        let level = self.queues.level(stream);
        // Small urgent items still pass, on a stream that holds nothing.
        let is_held_back =
            self.queues.is_overfull() && !(level == Level::Urgent && self.has_all_arrived(stream));
        let room = self.gate.room(level);
        #[cfg(feature = "quic")]
        let room = self.quic.as_ref().map_or(room, |quic| quic.allowance.room(stream, level));
        let room = room.saturating_sub(self.unsent(stream));
        if room == 0 || is_held_back {
            self.refused = Some(self.refused.map_or(level, |other| other.min(level)));
            return 0;
        }
        room
    }

    /// Queues an item, and returns the offset of its end.
    #[inline]
    pub fn push(&mut self, stream: impl Into<StreamId>, item: &Item<'_>) -> usize {
        self.queues.push(stream.into(), |out| item.write_with_length(out))
    }

    /// Queues items that have their lengths before them.
    pub fn push_bytes(&mut self, stream: impl Into<StreamId>, bytes: &[u8]) {
        self.queues.push(stream.into(), |out| out.extend_from_slice(bytes));
    }

    pub fn has_arrived(&self, stream: StreamId, offset: usize) -> bool {
        #[cfg(feature = "quic")]
        if let Some(quic) = &self.quic {
            return quic.arrivals.borrow_mut().has_arrived(stream.0, offset as u64);
        }
        self.queues.get(stream).arrived() >= offset
    }

    /// Whether all that was queued on it has arrived.
    pub fn has_all_arrived(&self, stream: StreamId) -> bool {
        self.has_arrived(stream, self.queues.get(stream).end())
    }

    /// The longest item that can go loose.
    #[inline]
    pub fn max_loose_bytes(&self) -> usize {
        room_in(self.max_packet_bytes(), &[])
    }

    /// Queues an item that is sent only once. It has the stream's priority and share.
    pub fn push_loose(&mut self, stream: StreamId, id: LooseId, item: &[u8]) {
        debug_assert!(item.len() <= self.max_loose_bytes());
        self.queues.change(stream, |outbound| outbound.push_loose(id, item));
    }

    /// Asks that what is queued be acknowledged at once.
    pub fn request_ack_now(&mut self) {
        self.asks_ack_now = true;
    }

    /// Whether a packet with something that is queued may go now.
    #[inline]
    pub fn is_ready(&mut self) -> bool {
        #[cfg(feature = "quic")]
        if self.quic.is_some() {
            return self.is_ready_for_quic();
        }
        self.opening().is_some()
    }
}

/// The most that one more frame can carry in a packet of `limit`. One byte stays for ACK_NOW.
#[inline]
fn room_in(limit: usize, packet: &[u8]) -> usize {
    limit.saturating_sub(packet.len() + LinkFrame::MAX_OVERHEAD_BYTES + 1)
}

/// For the connection.
impl Sending {
    /// `datagrams` has their length, and what they have besides their frames. It is None on an
    /// ordered carrier. `round_trip` is the handshake's.
    pub fn new(datagrams: Option<(Mtu, usize)>, round_trip: u64, now: u64) -> Self {
        let is_ordered = datagrams.is_none();
        let (mtu, sealing_bytes) = datagrams.unzip();
        Self {
            mtu,
            sealing_bytes: sealing_bytes.unwrap_or(0),
            queues: Queues::new(is_ordered),
            gate: Gate::default(),
            flight: Flight::new(is_ordered, round_trip, now),
            repeats: Repeats::default(),
            asks_ack_now: false,
            bytes_since_ack_now: 0,
            packets_since_ack_now: 0,
            refused: None,
            has_sent: false,
            #[cfg(feature = "quic")]
            quic: None,
            outcomes: Vec::new(),
        }
    }

    pub fn set_peer_takes_segments(&mut self, takes_segments: bool) {
        self.queues.set_peer_takes_segments(takes_segments);
    }

    /// For a carrier of datagrams.
    pub fn set_mtu(&mut self, mtu: Mtu) {
        self.mtu = Some(mtu);
    }

    pub fn set_cap(&mut self, bytes_per_second: Option<u64>) {
        self.gate.set_cap(bytes_per_second);
        #[cfg(feature = "quic")]
        if let Some(quic) = &mut self.quic {
            quic.allowance.set_cap(self.gate.take_cap());
        }
    }

    pub fn round_trip(&self) -> u64 {
        self.flight.round_trip.smoothed
    }

    pub fn probe_timeout(&self) -> u64 {
        self.flight.round_trip.probe_timeout()
    }

    pub fn sample_round_trip(&mut self, round_trip: u64) {
        self.flight.round_trip.sample(round_trip);
    }

    pub fn acknowledge(&mut self, ack: Ack<'_>, now: u64) {
        self.flight.acknowledge(ack, now);
    }

    /// The peer has a new address, so what is on its way is lost. With only a new port, the path is
    /// the same, as after a NAT has forgotten the old one.
    pub fn change_path(&mut self, is_same_host: bool, next_number: u64, now: u64) {
        self.flight.abandon(next_number);
        self.gate.is_path_confirmed = false;
        if !is_same_host {
            self.flight.congestion = Bbr::new(None, now);
            self.mtu.iter_mut().for_each(Mtu::restart);
            self.give_up_queued_loose();
        }
    }

    /// The peer has shown that it is at its new address.
    pub fn confirm_path(&mut self) {
        self.gate.is_path_confirmed = true;
    }

    /// They may no longer fit a datagram.
    fn give_up_queued_loose(&mut self) {
        self.outcomes.extend(self.queues.drop_loose().map(|id| (id, false)));
    }

    /// The most that a packet's frames can be.
    #[inline]
    fn max_packet_bytes(&self) -> usize {
        self.mtu.as_ref().map_or(MAX_RECORD_BYTES, |mtu| mtu.current() - self.sealing_bytes)
    }

    #[inline]
    fn usual_packet_bytes(&self) -> usize {
        self.max_packet_bytes().min(self.gate.packet_bytes(&self.flight))
    }

    #[inline]
    fn update_gate(&mut self, now: u64) {
        self.gate.update(&self.flight, self.usual_packet_bytes(), now);
    }

    /// Acts on what has arrived, is lost or is overdue. Returns how many packets were lost.
    #[inline]
    pub fn begin_turn(&mut self, now: u64) -> u64 {
        let mut lost = 0;
        while let Some((sent, has_arrived)) = self.flight.settle_next(now) {
            lost += u64::from(!has_arrived && sent.purpose != Purpose::MtuProbe);
            self.settle(sent, has_arrived, now);
        }
        if lost > 0 {
            self.repeats.note_loss(now);
        }
        if let Some(mtu) = &mut self.mtu
            && let Some(bytes) = mtu.suspected_bytes()
            && !self.flight.has_arrived_as_long_as(bytes - self.sealing_bytes)
        {
            mtu.fall_back();
            self.give_up_queued_loose();
        }
        while let Some((stream, range)) = self.repeats.take_due(now) {
            self.queues.change(stream, |outbound| outbound.send_again(range));
        }
        if now >= self.flight.timeout_at() {
            self.flight.time_out(now, |id| self.outcomes.push((id, false)));
            self.queues.send_oldest_again();
            self.gate.owed_probes = PROBES;
        }
        self.update_gate(now);
        lost
    }

    #[inline]
    fn settle(&mut self, sent: Sent, has_arrived: bool, now: u64) {
        let Some(mtu) = &mut self.mtu else { return };
        match sent.purpose {
            Purpose::MtuProbe => {
                // What the black hole has swallowed said nothing of the path's rate.
                if mtu.settle_probe(sent.len + self.sealing_bytes, has_arrived, now) {
                    self.flight.congestion = Bbr::new(Some(self.flight.round_trip.smoothed), now);
                }
            }
            _ if self.flight.is_abandoned(sent.number) => {}
            _ => mtu.settle(sent.len + self.sealing_bytes, has_arrived),
        }
        while self.flight.parts.front().is_some_and(|(number, _)| *number == sent.number) {
            match self.flight.parts.pop_front().map(|(_, part)| part) {
                Some(Part::Loose(id)) => self.outcomes.push((id, has_arrived)),
                Some(Part::Bytes(stream, range)) if has_arrived => {
                    self.queues.change(stream, |outbound| outbound.confirm(range));
                }
                Some(Part::Bytes(stream, range)) => {
                    self.queues.change(stream, |outbound| outbound.send_again(range));
                }
                None => {}
            }
        }
    }

    #[inline]
    fn opening(&mut self) -> Option<Opening> {
        self.gate.opening(self.queues.next_level()?)
    }

    /// Whether a packet must go to draw an acknowledgement, even if nothing is queued.
    #[inline]
    pub fn owes_probe(&self) -> bool {
        self.gate.owed_probes == PROBES
    }

    /// Appends a frame that does nothing but need an acknowledgement. For a bridge that knows no padding,
    /// that is the first chunk again, once it has had that.
    fn write_filler(&self, packet: &mut Vec<u8>) {
        if self.has_more_streams() {
            LinkFrame::Padding(&[]).write(packet);
        } else if self.has_arrived(StreamId::CONTROL, 1) {
            LinkFrame::Chunk { stream: Stream::Control, index: Some(0), bytes: &[] }.write(packet);
        }
    }

    /// Fills an empty packet to a length that the path is not known to carry, if it is time for that.
    #[inline]
    pub fn fill_mtu_probe(&mut self, number: u64, now: u64, packet: &mut Vec<u8>) -> bool {
        if self.gate.opening(Level::Normal) != Some(Opening::Usual) {
            return false;
        }
        let Some(bytes) = self.mtu.as_mut().and_then(|mtu| mtu.take_probe(now)) else {
            return false;
        };
        // The frame's type and its length take three bytes.
        LinkFrame::Padding(&vec![0; bytes - self.sealing_bytes - 3]).write(packet);
        self.depart(number, packet.len(), Opening::Usual, Purpose::MtuProbe, now);
        true
    }

    /// Fills the rest of the packet that has this number. A heartbeat also serves as a probe, so that
    /// backing off does not prolong an outage.
    #[inline]
    pub fn fill(&mut self, number: u64, has_ping: bool, now: u64, packet: &mut Vec<u8>) {
        let start = packet.len();
        let mut opening = self.opening();
        if let Some(opening) = opening {
            self.write_frames(opening, number, now, packet);
        }
        let is_filler_due = || self.owes_probe() || (has_ping && self.flight.is_overdue(now));
        if packet.len() == start && is_filler_due() {
            self.write_filler(packet);
            opening = Some(Opening::Probe);
            self.gate.owed_probes = 0;
        }
        let Some(opening) = opening.filter(|_| packet.len() > start) else {
            return self.flight.depart_unawaited(number, now);
        };
        let is_asked = self.asks_ack_now && self.queues.next_level().is_none();
        self.asks_ack_now &= !is_asked;
        self.bytes_since_ack_now += packet.len();
        self.packets_since_ack_now += usize::from(!self.is_ordered());
        let is_pressing = 4 * self.bytes_since_ack_now >= self.flight.congestion.window()
            || self.packets_since_ack_now >= MAX_PACKETS_PER_ACK;
        if is_asked || is_pressing || matches!(opening, Opening::Trickle | Opening::Probe) {
            self.bytes_since_ack_now = 0;
            self.packets_since_ack_now = 0;
            LinkFrame::AckNow.write(packet);
        }
        let purpose = if opening == Opening::Trickle { Purpose::Trickle } else { Purpose::Data };
        self.depart(number, packet.len(), opening, purpose, now);
    }

    #[inline]
    fn write_frames(&mut self, opening: Opening, number: u64, now: u64, packet: &mut Vec<u8>) {
        let start = packet.len();
        let longest = self.max_packet_bytes();
        let limit = opening.packet_bytes(self.usual_packet_bytes());
        while let Some(level) = self.queues.next_level()
            && (opening != Opening::Urgent || level == Level::Urgent)
        {
            let preferred = room_in(limit, packet);
            if preferred < MIN_CUT_BYTES {
                self.mtu.iter_mut().filter(|_| limit == longest).for_each(Mtu::note_full_packet);
                return;
            }
            let most = if packet.len() == start { room_in(longest, packet) } else { preferred };
            let Some(part) = self.queues.write_frame(Room { preferred, most }, packet) else {
                return;
            };
            if !self.is_ordered() {
                self.plan_repeats(&part, now);
                self.flight.parts.push_back((number, part));
            }
        }
    }

    #[inline]
    fn plan_repeats(&mut self, part: &Part, now: u64) {
        if let Part::Bytes(stream, range) = part
            && self.repeats.is_worthwhile(range.len(), now)
            && self.queues.change(*stream, |outbound| outbound.is_newly_emptied_by(range))
        {
            let pace = (self.usual_packet_bytes() as u64, self.flight.congestion.pacing_rate());
            self.repeats.add((*stream, range.clone()), range.len(), pace, self.round_trip(), now);
        }
    }

    #[inline]
    fn depart(&mut self, number: u64, len: usize, opening: Opening, purpose: Purpose, now: u64) {
        let bytes = len + if self.is_ordered() { TCP_HEADER_BYTES } else { UDP_HEADER_BYTES };
        self.flight.depart(Sent { number, len, bytes, purpose }, now);
        self.gate.pass(opening, bytes, &self.flight, now);
        self.has_sent = true;
        self.update_gate(now);
    }

    /// Returns when there will be more to do, even if no packet comes.
    #[inline]
    pub fn end_turn(&mut self, now: u64) -> u64 {
        let refused = self.refused.take();
        let has_sent = std::mem::take(&mut self.has_sent);
        // A second probe goes only if there is something to put in it.
        if std::mem::take(&mut self.gate.owed_probes) > 0 {
            self.update_gate(now);
        }
        if has_sent && refused.is_some_and(|level| self.gate.room(level) > 0) {
            return now;
        }
        let is_waiting = refused.is_some() || self.queues.next_level().is_some();
        if !is_waiting || self.gate.is_capped() {
            self.flight.congestion.set_app_limited(self.flight.bytes);
        }
        let opens_at = if is_waiting { self.gate.opens_at(&self.flight) } else { u64::MAX };
        opens_at.min(self.flight.loss_at()).min(self.flight.timeout_at()).min(self.repeats.due_at())
    }
}

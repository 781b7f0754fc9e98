//! Empties the queues into QUIC's streams and datagrams, in place of packets.

use std::ops::Range;

use hivesync_codec::link::{Ack, LinkFrame};

use super::{Sending, room_in};
use crate::transport::channel::handover::Handover;
use crate::transport::channel::mtu::Mtu;
use crate::transport::channel::outbound::{Part, Room as FrameRoom};
use crate::transport::channel::queues::Queues;
use crate::transport::channel::stream::{Level, StreamId};
use crate::transport::quic::{ARRIVALS_STREAM, Arrivals, Order, Room};

/// Streams of one priority take turns in pieces of this length, or shorter if there is less room.
const PIECE_BYTES: usize = 4 << 10;
/// A piece is this long even if there is less room, so that its header stays a small part.
const MIN_PIECE_BYTES: usize = 128;

/// QUIC sends the highest number first. A stream that has had nothing waiting goes before its equals.
fn priority(level: Level, is_sparse: bool) -> i32 {
    2 * (Level::COUNT as i32 - level as i32) + i32::from(is_sparse)
}

impl Sending {
    /// `header_bytes` is what a datagram has besides its frames.
    pub fn over_quic(header_bytes: usize, round_trip: u64, now: u64) -> Self {
        let handover = Box::<Handover>::default();
        let mtu = Mtu::fixed(handover.allowance.datagram_bytes());
        // QUIC keeps each stream in order, so nothing is kept for sending again.
        let queues = Queues::new(true);
        Self {
            queues,
            quic: Some(handover),
            ..Self::new(Some((mtu, header_bytes)), round_trip, now)
        }
    }

    fn handover(&mut self) -> &mut Handover {
        self.quic.as_mut().expect("only a link over QUIC gets here")
    }

    pub fn set_quic_room(&mut self, room: Room) {
        let before = self.handover().allowance.datagram_bytes();
        self.handover().allowance.set_room(room);
        self.mtu = Some(Mtu::fixed(room.datagram_bytes.max(self.sealing_bytes)));
        if room.datagram_bytes < before {
            self.give_up_queued_loose();
        }
    }

    pub fn acknowledge_datagrams(&mut self, ack: Ack<'_>) {
        if let Some(handover) = &mut self.quic {
            handover.datagrams.acknowledge(ack, &mut self.outcomes);
        }
    }

    pub fn note_quic_loss(&mut self, now: u64) {
        self.handover().repeats.note_loss(now);
    }

    pub fn arrivals(&mut self) -> &mut Arrivals {
        self.handover().arrivals.get_mut()
    }

    pub fn begin_quic_turn(&mut self, now: u64) {
        let patience = self.probe_timeout();
        let Some(handover) = &mut self.quic else { return };
        handover.allowance.update(now);
        if now >= handover.datagrams.timeout_at(patience) || handover.datagrams.is_overfull() {
            handover.datagrams.give_up(&mut self.outcomes);
        }
        while let Some(frame) = handover.repeats.take_due(now) {
            handover.due_copies.push_back(frame);
        }
    }

    pub(super) fn is_ready_for_quic(&mut self) -> bool {
        !self.handover().due_copies.is_empty() || self.next_for_quic().is_some()
    }

    /// The stream that goes next, its priority and its room, unless it has none.
    fn next_for_quic(&mut self) -> Option<(StreamId, Level, usize)> {
        let level = self.queues.next_level()?;
        let stream = self.queues.next_stream()?;
        let room = self.handover().allowance.room(stream, level);
        (room > 0).then_some((stream, level, room))
    }

    /// Hands over what may go of the streams, and adds loose items to the datagram of this `number`.
    /// It stops early when that is full.
    pub fn fill_quic(
        &mut self,
        number: u64,
        now: u64,
        datagram: &mut Vec<u8>,
        order: &mut impl FnMut(Order),
    ) {
        self.write_due_copies(datagram);
        while let Some((stream, level, room)) = self.next_for_quic() {
            let start = datagram.len();
            let preferred = room.clamp(MIN_PIECE_BYTES, PIECE_BYTES);
            let most = room_in(self.max_packet_bytes(), datagram);
            let Some(part) = self.queues.write_frame(FrameRoom { preferred, most }, datagram)
            else {
                return;
            };
            self.has_sent = true;
            let Handover { allowance, datagrams, loose_bytes, .. } = self.handover();
            let range = match part {
                Part::Bytes(_, range) => range,
                Part::Loose(id) => {
                    datagrams.depart(number, id, now);
                    allowance.spend(stream, datagram.len() - start, now);
                    *loose_bytes += datagram.len() - start;
                    continue;
                }
            };
            if let Ok(LinkFrame::Chunk { bytes, .. } | LinkFrame::Segment { bytes, .. }) =
                LinkFrame::take(&mut &datagram[start..])
            {
                let priority = priority(level, allowance.is_sparse(stream));
                allowance.spend(stream, bytes.len(), now);
                order(Order::Write { stream: stream.0.into(), priority, bytes: bytes.into() });
                self.plan_copies(stream, range, bytes, now);
            }
            datagram.truncate(start);
        }
    }

    /// QUIC repeats a stream's bytes only once it knows of their loss, so spare copies go in datagrams.
    fn plan_copies(&mut self, stream: StreamId, range: Range<usize>, bytes: &[u8], now: u64) {
        if !(self.handover().repeats.is_worthwhile(bytes.len(), now)
            && self.queues.change(stream, |outbound| outbound.is_newly_emptied_by(&range)))
        {
            return;
        }
        let mut frame = Vec::new();
        let offset = Some(range.start as u64);
        LinkFrame::Segment { stream: stream.0.into(), offset, bytes }.write(&mut frame);
        let round_trip = self.round_trip();
        let Handover { repeats, allowance, .. } = self.handover();
        repeats.add(frame, bytes.len(), allowance.pace(), round_trip, now);
    }

    /// One that does not fit even an empty datagram is dropped.
    fn write_due_copies(&mut self, datagram: &mut Vec<u8>) {
        let limit = self.max_packet_bytes();
        let due = &mut self.handover().due_copies;
        while let Some(frame) = due.front() {
            if frame.len() <= room_in(limit, datagram) {
                datagram.extend(frame);
            } else if !datagram.is_empty() {
                return;
            }
            due.pop_front();
        }
    }

    /// Finishes the frames of a datagram that is about to go.
    pub fn finish_datagram(&mut self, datagram: &mut Vec<u8>) {
        let loose_bytes = std::mem::take(&mut self.handover().loose_bytes);
        if loose_bytes > 0 && std::mem::take(&mut self.asks_ack_now) {
            LinkFrame::AckNow.write(datagram);
        }
        let overhead = self.sealing_bytes + datagram.len() - loose_bytes;
        self.handover().allowance.add_overhead(overhead);
    }

    /// Returns when there will be more to do, even if the carrier has no news.
    pub fn end_quic_turn(&mut self, now: u64, order: &mut impl FnMut(Order)) -> u64 {
        if let Some(bytes) = self.arrivals().take_unsent() {
            self.handover().allowance.add_overhead(bytes.len());
            order(Order::Write { stream: ARRIVALS_STREAM, priority: i32::MAX, bytes });
        }
        let was_refused = self.refused.take().is_some();
        let has_sent = std::mem::take(&mut self.has_sent);
        let is_waiting = was_refused || self.queues.next_level().is_some();
        let patience = self.probe_timeout();
        let handover = self.handover();
        let capped_until = handover.allowance.capped_until().filter(|_| is_waiting);
        let is_backlogged = is_waiting && capped_until.is_none();
        if std::mem::replace(&mut handover.is_backlogged, is_backlogged) != is_backlogged {
            order(Order::Backlogged(is_backlogged));
        }
        // A stream that was refused for what it had queued may have room now.
        if was_refused && has_sent {
            return now;
        }
        let due_at = handover.datagrams.timeout_at(patience).min(handover.repeats.due_at());
        due_at.min(capped_until.unwrap_or(u64::MAX))
    }
}

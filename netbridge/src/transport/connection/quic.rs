//! A connection over QUIC. Its streams are QUIC's, and a datagram has a number and then frames.

use hivesync_codec::link::{LinkFrame, MAX_STREAMS};

use super::{Connection, ConnectionConfig};
use crate::error::{Violation, require};
use crate::transport::application::{Application, PeerId, Streams};
use crate::transport::channel::{Place, Sending};
use crate::transport::handshake::Secured;
use crate::transport::outbox::Outbox;
use crate::transport::path::Path;
use crate::transport::quic::{ARRIVALS_STREAM, Order};
use crate::{MILLISECOND, Url};

/// The low 24 bits of the datagram's number.
const HEADER_BYTES: usize = 3;
/// The most that an ACK, a PING and a PONG take.
const MAX_OWN_BYTES: usize = 200;
/// After such a pause a receipt goes at once, and so shares a packet with QUIC's own acknowledgement.
const SHARED_ACK_PAUSE: u64 = 15 * MILLISECOND;
/// A spare copy that is further ahead of its stream is not kept.
const MAX_COPY_LEAD: u64 = 64 << 10;

impl Connection {
    pub fn over_quic(
        path: Path,
        address: Url,
        peer: PeerId,
        secured: Secured,
        config: &ConnectionConfig,
        now: u64,
    ) -> Self {
        let out = Sending::over_quic(HEADER_BYTES, secured.round_trip, now);
        Self { out, ..Self::new(path, address, peer, secured, config, now) }
    }

    pub fn receive_datagram(
        &mut self,
        datagram: &[u8],
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Violation> {
        let (&[high, middle, low], mut frames) =
            datagram.split_first_chunk().ok_or(Violation::Rule("a datagram has no number"))?;
        let number = self.receipts.widen(u32::from_be_bytes([0, high, middle, low]));
        if !self.receipts.is_fresh(number) {
            return Ok(());
        }
        let mut needs_ack_now = now - self.heard_at >= SHARED_ACK_PAUSE;
        self.hear(now);
        let mut needs_ack = false;
        while !frames.is_empty() {
            match LinkFrame::take(&mut frames)? {
                LinkFrame::Ack(ack) => {
                    require(ack.largest < self.next_number, "it acknowledges what was not sent")?;
                    self.out.acknowledge_datagrams(ack);
                }
                LinkFrame::AckNow => needs_ack_now = true,
                LinkFrame::Ping(theirs) => self.clock.ping(theirs, now),
                LinkFrame::Pong { echo_ns, clock_ns } => {
                    if let Some(round_trip) = self.clock.pong(echo_ns, clock_ns, now) {
                        self.out.sample_round_trip(round_trip);
                    }
                }
                // What overtakes the greeting counts as lost.
                LinkFrame::Loose(_) | LinkFrame::Segment { .. } if !self.is_up => return Ok(()),
                LinkFrame::Loose(bytes) => {
                    needs_ack = true;
                    self.accept_loose(bytes, application)?;
                }
                LinkFrame::Segment { stream, offset: Some(offset), bytes } => {
                    if offset <= self.received(stream)? + MAX_COPY_LEAD {
                        self.read_stream(stream, Place::Offset(offset), bytes, application, now)?;
                    }
                }
                _ => return Err(Violation::Rule("a frame does not suit the carrier")),
            }
        }
        needs_ack_now |= self.receipts.record(number, now);
        if needs_ack {
            self.receipts.schedule_ack(needs_ack_now, now);
        }
        Ok(())
    }

    fn received(&mut self, stream: u64) -> Result<u64, Violation> {
        require(stream < MAX_STREAMS as u64, "it has too many streams")?;
        Ok(self.out.arrivals().received(stream as u16))
    }

    /// Until the connection is up, the carrier reads only the control stream.
    pub fn receive_stream(
        &mut self,
        stream: u64,
        bytes: &[u8],
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Violation> {
        self.hear(now);
        if stream == ARRIVALS_STREAM {
            return self.out.arrivals().receive(bytes);
        }
        // A spare copy may have brought some of these bytes already.
        let place = Place::Offset(self.received(stream)?);
        self.read_stream(stream, place, bytes, application, now)?;
        self.out.arrivals().count(stream as u16, bytes.len());
        Ok(())
    }

    pub(super) fn transmit_over_quic(
        &mut self,
        produce: impl FnOnce(Streams<'_>),
        frames: &mut Vec<u8>,
        outbox: &mut Outbox,
        now: u64,
    ) -> u64 {
        let path = self.path;
        let mut order = |order| outbox.orders.push((path, order));
        self.out.begin_quic_turn(now);
        if self.is_up {
            produce(self.streams());
        }
        self.ping_if_silent(now);
        while self.out.is_ready() || now >= self.frames_due_at() {
            frames.clear();
            self.out.fill_quic(self.next_number, now, frames, &mut order);
            let has_room = frames.len() + MAX_OWN_BYTES <= self.out.max_loose_bytes();
            if frames.is_empty() && now < self.frames_due_at() {
                break;
            }
            if has_room || frames.is_empty() {
                self.receipts.write(now, frames);
                self.clock.write(now, frames);
            }
            self.out.finish_datagram(frames);
            let number = self.next_number.to_be_bytes();
            order(Order::Datagram([&number[number.len() - HEADER_BYTES..], frames].concat()));
            self.next_number += 1;
        }
        let due_at = self.out.end_quic_turn(now, &mut order).min(self.frames_due_at());
        due_at.min(self.silence_due_at())
    }
}

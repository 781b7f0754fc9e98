//! Opens a connection's packets, and acts on their frames.

use hivesync_codec::link::{CloseReason, Item, LinkFrame, Packet, Stream};

use super::Connection;
use crate::error::{Violation, require};
use crate::transport::application::{Application, PacketCounts, Streams};
use crate::transport::channel::Place;
use crate::transport::ending::Ending;
use crate::transport::greeting::Greeted;
use crate::transport::records;

/// Whether a frame can only be acted on once the link is up.
#[inline]
fn needs_link(frame: &LinkFrame<'_>) -> bool {
    match *frame {
        LinkFrame::Chunk { stream, .. } => stream != Stream::Control,
        LinkFrame::Segment { stream, .. } => stream != Stream::Control as u64,
        LinkFrame::Loose(_) | LinkFrame::Rekey { .. } => true,
        _ => false,
    }
}

impl Connection {
    /// Decrypts a packet into `buffer`, and returns its frames and number. None if the packet is
    /// forged, damaged or a replay.
    #[inline]
    fn open<'a>(&mut self, packet: &[u8], buffer: &'a mut Vec<u8>) -> Option<(&'a [u8], u64)> {
        let (number, ciphertext) = if self.out.is_ordered() {
            (self.receipts.next(), packet)
        } else if let Ok(
            Packet::Sealed { number, ciphertext } | Packet::Identified { number, ciphertext, .. },
        ) = Packet::parse(packet)
        {
            (self.receipts.widen(number), ciphertext)
        } else {
            return None;
        };
        if !self.receipts.is_fresh(number) {
            return None;
        }
        Some((self.cipher.open(number, ciphertext, buffer)?, number))
    }

    /// Notes that something authentic has come from the peer.
    #[inline]
    pub(super) fn hear(&mut self, now: u64) {
        // A greeting that never comes must run into the time-out.
        if self.greeted.is_some() {
            self.heard_at = now;
        }
        if let Some(silence) = &mut self.silence {
            silence.hear(now);
        }
    }

    /// Takes a packet, and hands the items that it completes to the application.
    #[inline]
    pub fn receive(
        &mut self,
        packet: &[u8],
        buffer: &mut Vec<u8>,
        counts: &mut PacketCounts,
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Ending> {
        let framing = if self.out.is_ordered() { records::LENGTH_BYTES } else { 0 };
        counts.bytes_received += (packet.len() + framing) as u64;
        let Some((mut frames, number)) = self.open(packet, buffer) else {
            counts.packets_rejected += 1;
            if self.out.is_ordered() {
                return Err(Ending::telling(
                    CloseReason::VIOLATION,
                    "a packet was damaged or forged",
                ));
            }
            return Ok(());
        };
        self.proof = None;
        self.hear(now);
        let mut needs_ack = false;
        let mut needs_ack_now = false;
        while !frames.is_empty() {
            match LinkFrame::take(&mut frames).map_err(Violation::from)? {
                // What overtakes the greeting goes unacknowledged, and so comes again.
                frame if !self.is_up && needs_link(&frame) => return Ok(()),
                LinkFrame::Ack(ack) => {
                    require(ack.largest < self.next_number, "it acknowledges what was not sent")?;
                    self.out.acknowledge(ack, now);
                }
                LinkFrame::Padding(_) => needs_ack = true,
                LinkFrame::Challenge(random) => self.address_check.take_challenge(random),
                LinkFrame::Response(random) => {
                    if self.address_check.take_response(random) {
                        self.out.confirm_path();
                    }
                }
                LinkFrame::AckNow => needs_ack_now = true,
                LinkFrame::Ping(theirs) => self.clock.ping(theirs, now),
                LinkFrame::Pong { echo_ns, clock_ns } => {
                    if let Some(round_trip) = self.clock.pong(echo_ns, clock_ns, now) {
                        self.out.sample_round_trip(round_trip);
                    }
                }
                LinkFrame::Close(reason) => return Err(Ending::told(reason)),
                LinkFrame::Rekey { generation, noise } => {
                    self.rekeying.receive(generation, noise, &mut self.cipher, now)?;
                }
                LinkFrame::Chunk { stream, index, bytes } => {
                    needs_ack = true;
                    let place = index.map_or(Place::Next, Place::Index);
                    self.accept_bytes(stream as u64, place, bytes, application, now)?;
                }
                LinkFrame::Segment { stream, offset, bytes } => {
                    needs_ack = true;
                    let place = offset.map_or(Place::Next, Place::Offset);
                    self.accept_bytes(stream, place, bytes, application, now)?;
                }
                LinkFrame::Loose(bytes) => {
                    needs_ack = true;
                    self.accept_loose(bytes, application)?;
                }
            }
        }
        needs_ack_now |= self.receipts.record(number, now);
        if needs_ack {
            self.receipts.schedule_ack(needs_ack_now, now);
        }
        Ok(())
    }

    #[inline]
    fn accept_bytes(
        &mut self,
        stream: u64,
        place: Place,
        bytes: &[u8],
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Violation> {
        let suits_carrier = (place == Place::Next) == self.out.is_ordered();
        require(suits_carrier, "a chunk does not suit the carrier")?;
        self.read_stream(stream, place, bytes, application, now)
    }

    #[inline]
    pub(super) fn read_stream(
        &mut self,
        stream: u64,
        place: Place,
        bytes: &[u8],
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Violation> {
        let Self { inbound, greeted, cipher, out, clock, is_up, peer, .. } = self;
        inbound.accept(stream, place, bytes, &mut |item| {
            if *is_up {
                application.receive(*peer, item, Streams { out, clock })?;
            } else {
                let challenge = cipher.challenge(!cipher.dialled);
                *greeted = Some(Greeted::check(&item, !cipher.dialled, &challenge, clock, now)?);
            }
            // After the greeting, nothing is read until the endpoint has chosen this connection.
            Ok(*is_up)
        })
    }

    pub(super) fn accept_loose(
        &mut self,
        bytes: &[u8],
        application: &mut impl Application,
    ) -> Result<(), Violation> {
        let item = Item::parse(bytes)?;
        require(item.may_go_loose(), "only an update that builds on another may go loose")?;
        application.receive(self.peer, item, self.streams())
    }
}

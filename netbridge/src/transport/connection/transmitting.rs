//! Fills, seals and sends a connection's packets.

use hivesync_codec::link::{CloseReason, LinkFrame};

use super::{Connection, seal};
use crate::transport::application::{PacketCounts, Streams};
use crate::transport::handshake::Repeated;
use crate::transport::migration::Silence;
use crate::transport::outbox::Outbox;
#[cfg(feature = "quic")]
use crate::{Carrier, transport::quic::Order};

/// An unanswered CLOSE costs the other side a time-out, so a lossy carrier gets several.
const CLOSE_COPIES: usize = 3;

impl Connection {
    /// Lets `produce` queue items, and sends what may go. Returns when there will be more to do.
    #[inline]
    pub fn transmit(
        &mut self,
        produce: impl FnOnce(Streams<'_>),
        packet: &mut Vec<u8>,
        counts: &mut PacketCounts,
        outbox: &mut Outbox,
        now: u64,
    ) -> u64 {
        #[cfg(feature = "quic")]
        if self.path.carrier == Carrier::Quic {
            return self.transmit_over_quic(produce, packet, outbox, now);
        }
        if let Some(proof) = &mut self.proof {
            proof.send_if_due(self.path, outbox, now);
        }
        counts.packets_lost += self.out.begin_turn(now);
        if self.is_up {
            produce(self.streams());
        }
        self.ping_if_silent(now);
        packet.clear();
        if self.out.fill_mtu_probe(self.next_number, now, packet) {
            self.send_mtu_probe(packet, counts, outbox);
        }
        while self.out.is_ready() || self.out.owes_probe() || now >= self.frames_due_at() {
            packet.clear();
            self.receipts.write(now, packet);
            let has_ping = self.clock.write(now, packet);
            self.address_check.write(has_ping, packet);
            if now >= self.rekeying.due_at() {
                self.rekeying.write(&self.cipher, self.out.probe_timeout(), now, packet);
            }
            self.out.fill(self.next_number, has_ping, now, packet);
            let needs_id = self.silence.as_ref().is_some_and(|it| has_ping || it.calls_for_id(now));
            self.send_sealed(needs_id, packet, counts, outbox);
        }
        let proof_at = self.proof.as_ref().map_or(u64::MAX, Repeated::due_at);
        self.out.end_turn(now).min(self.frames_due_at()).min(proof_at).min(self.silence_due_at())
    }

    #[inline]
    pub(super) fn ping_if_silent(&mut self, now: u64) {
        if self.silence.as_mut().is_some_and(|silence| silence.take_ping(now)) {
            self.clock.ping_now();
        }
    }

    /// When hearing nothing calls for an extra PING, or ends the link.
    #[inline]
    pub(super) fn silence_due_at(&self) -> u64 {
        let ping_at = self.silence.as_ref().map_or(u64::MAX, Silence::ping_at);
        ping_at.min(self.heard_at + self.timeout)
    }

    /// When a packet must go even if no item waits.
    #[inline]
    pub(super) fn frames_due_at(&self) -> u64 {
        if self.address_check.owes_response() {
            return 0;
        }
        self.receipts.due_at().min(self.clock.due_at()).min(self.rekeying.due_at())
    }

    #[cold]
    fn send_mtu_probe(&mut self, frames: &[u8], counts: &mut PacketCounts, outbox: &mut Outbox) {
        // With the id, so that it is as long as any packet can get.
        let link_id = self.silence.is_some().then(|| self.link_id());
        let bytes = outbox.send_unfragmented(self.path, |out| {
            seal(&self.cipher, self.path.carrier, link_id, self.next_number, frames, out);
        });
        self.count_sent(bytes, counts);
    }

    #[inline]
    fn send_sealed(
        &mut self,
        with_id: bool,
        frames: &[u8],
        counts: &mut PacketCounts,
        outbox: &mut Outbox,
    ) {
        let link_id = with_id.then(|| self.link_id());
        let bytes = outbox.send(self.path, |out| {
            seal(&self.cipher, self.path.carrier, link_id, self.next_number, frames, out);
        });
        self.count_sent(bytes, counts);
    }

    #[inline]
    fn count_sent(&mut self, bytes: u64, counts: &mut PacketCounts) {
        counts.bytes_sent += bytes;
        counts.packets_sent += 1;
        self.next_number += 1;
    }

    pub fn send(&mut self, frames: &[u8], counts: &mut PacketCounts, outbox: &mut Outbox) {
        self.send_sealed(self.silence.is_some(), frames, counts, outbox);
    }

    pub fn send_close(
        &mut self,
        reason: CloseReason,
        counts: &mut PacketCounts,
        outbox: &mut Outbox,
    ) {
        #[cfg(feature = "quic")]
        if self.path.carrier == Carrier::Quic {
            return outbox.orders.push((self.path, Order::Close(reason)));
        }
        let mut frames = Vec::new();
        LinkFrame::Close(reason).write(&mut frames);
        let copies = if self.out.is_ordered() { 1 } else { CLOSE_COPIES };
        for _ in 0..copies {
            self.send(&frames, counts, outbox);
        }
    }
}

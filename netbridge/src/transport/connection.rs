//! A path whose handshake is done: its packets, and the greeting that must come first on it.
//!
//! A connection becomes its peer's *link* once both sides have greeted and the endpoint has chosen
//! it. Only then does the application hear of it.

#[cfg(feature = "quic")]
mod quic;

use hivesync_codec::link::{
    CloseReason, Item, LINK_ID_BYTES, LinkFrame, Packet, SEALED_HEADER_BYTES, Stream, capability,
};

use super::application::{Application, Introduction, PacketCounts, PeerId, Streams};
use super::channel::{Inbounds, Mtu, PeerClock, Place, Receipts, Sending};
use super::ending::Ending;
use super::greeting::{Greeted, HEARTBEATS_PER_TIMEOUT};
use super::handshake::{Repeated, Secured};
use super::migration::{AddressCheck, Silence};
use super::outbox::Outbox;
use super::path::{Path, PathId};
use super::records;
use super::rekey::Rekeying;
use super::secure::{Cipher, TAG_BYTES};
use crate::error::{Violation, require};
use crate::{Carrier, Url};

/// An unanswered CLOSE costs the other side a time-out, so a lossy carrier gets several.
const CLOSE_COPIES: usize = 3;
/// Zenoh cuts and joins packets to suit each hop.
const ZENOH_MTU: usize = 8 << 10;

/// What all of an endpoint's connections have in common.
#[derive(Debug, Clone, Copy)]
pub(super) struct ConnectionConfig {
    /// Differs each time that a bridge starts, so that a peer can tell a restart from a second path.
    pub incarnation: u64,
    pub timeout: u64,
    /// The longest UDP payload, if the user has set it.
    pub mtu: Option<usize>,
}

/// Encrypts a packet into `out`. `link_id` goes before it, if it is given.
#[inline]
pub(super) fn seal(
    cipher: &Cipher,
    carrier: Carrier,
    link_id: Option<u64>,
    number: u64,
    frames: &[u8],
    out: &mut Vec<u8>,
) {
    if let Some(link_id) = link_id {
        Packet::Identified { link_id, number: number as u32, ciphertext: &[] }.write(out);
    } else if carrier.has_datagrams() {
        Packet::Sealed { number: number as u32, ciphertext: &[] }.write(out);
    }
    cipher.seal(number, frames, out);
}

pub(super) struct Connection {
    path: Path,
    pub address: Url,
    pub peer: PeerId,
    cipher: Cipher,
    /// The dialler's last handshake packet, which it repeats until it hears the other side.
    proof: Option<Repeated>,
    pub rekeying: Rekeying,
    /// Whether the peer and the carrier let the link move to another address.
    pub may_migrate: bool,
    /// Only the dialler of such a link has this.
    silence: Option<Silence>,
    address_check: AddressCheck,
    max_mtu: Option<usize>,
    pub out: Sending,
    next_number: u64,
    receipts: Receipts,
    inbound: Inbounds,
    clock: PeerClock,
    timeout: u64,
    pub started: u64,
    heard_at: u64,
    /// When it last had something to carry, if it was opened on demand.
    pub used_at: u64,
    pub greeted: Option<Greeted>,
    /// Whether the endpoint has chosen it as its peer's link.
    pub is_up: bool,
}

impl Connection {
    pub fn new(
        path: Path,
        address: Url,
        peer: PeerId,
        secured: Secured,
        config: &ConnectionConfig,
        now: u64,
    ) -> Self {
        let is_lossy = path.carrier.has_datagrams();
        let mtu = match path.carrier {
            Carrier::Zenoh => Mtu::fixed(ZENOH_MTU),
            _ => Mtu::for_greeting(),
        };
        let id_bytes = if secured.cipher.dialled { LINK_ID_BYTES } else { 0 };
        let datagrams = is_lossy.then_some((mtu, SEALED_HEADER_BYTES + id_bytes + TAG_BYTES));
        let out = Sending::new(datagrams, secured.round_trip, now);
        let proof = secured.proof.filter(|_| is_lossy);
        Self {
            path,
            address,
            peer,
            cipher: secured.cipher,
            proof: proof.map(|proof| Repeated::new(proof, out.probe_timeout(), now)),
            rekeying: Rekeying::default(),
            may_migrate: false,
            silence: None,
            address_check: AddressCheck::default(),
            max_mtu: config.mtu,
            out,
            next_number: 0,
            receipts: Receipts::default(),
            inbound: Default::default(),
            clock: PeerClock::new(config.timeout / HEARTBEATS_PER_TIMEOUT),
            timeout: config.timeout,
            started: now,
            heard_at: now,
            used_at: now,
            greeted: None,
            is_up: false,
        }
    }

    pub fn is_dialler(&self) -> bool {
        self.cipher.dialled
    }

    /// Queues this side's greeting.
    pub fn greet(&mut self, incarnation: u64, application: &impl Application, now: u64) {
        let introduction = application.introduce(&self.cipher.challenge(self.is_dialler()));
        let ours = Greeted { incarnation, introduction };
        self.out.push(Stream::Control, &ours.to_item(self.is_dialler(), self.timeout, now));
    }

    pub fn link_id(&self) -> u64 {
        self.cipher.link_id()
    }

    /// It rises only with a packet that is authentic, and newer than all before.
    pub fn next_expected_number(&self) -> u64 {
        self.receipts.next()
    }

    /// Goes on along another path, or along the same one to another `address`.
    pub fn migrate(&mut self, path: Path, address: Url, now: u64) -> Result<(), Ending> {
        let is_same_host = address.host() == self.address.host()
            && match (self.path.id, path.id) {
                (PathId::Remote { local: old, .. }, PathId::Remote { local: new, .. }) => {
                    old == new
                }
                _ => true,
            };
        self.out.change_path(is_same_host, self.next_number, now);
        self.path = path;
        self.address = address;
        // So that the peer hears at once that the new path works.
        self.clock.ping_now();
        let begun = self.address_check.begin();
        begun.map_err(|cause| Ending::silent(format!("its new address cannot be checked: {cause}")))
    }

    #[inline]
    pub fn streams(&mut self) -> Streams<'_> {
        Streams { out: &mut self.out, clock: &self.clock }
    }

    pub fn clock_offset(&self, now: u64) -> Option<hivesync::clock::ClockOffset> {
        self.clock.measured_offset(now)
    }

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
        // A greeting that never comes must run into the time-out.
        if self.greeted.is_some() {
            self.heard_at = now;
        }
        if let Some(silence) = &mut self.silence {
            silence.hear(now);
        }
        let mut needs_ack = false;
        let mut needs_ack_now = false;
        while !frames.is_empty() {
            match LinkFrame::take(&mut frames).map_err(Violation::from)? {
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
                // What overtakes the greeting goes unacknowledged, and so comes again.
                LinkFrame::Chunk { stream, .. } if !self.is_up && stream != Stream::Control => {
                    return Ok(());
                }
                LinkFrame::Segment { stream: 1.., .. }
                | LinkFrame::Loose(_)
                | LinkFrame::Rekey { .. }
                    if !self.is_up =>
                {
                    return Ok(());
                }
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
    fn read_stream(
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

    fn accept_loose(
        &mut self,
        bytes: &[u8],
        application: &mut impl Application,
    ) -> Result<(), Violation> {
        let item = Item::parse(bytes)?;
        require(item.may_go_loose(), "only an update that builds on another may go loose")?;
        application.receive(self.peer, item, self.streams())
    }

    /// Makes it the peer's link, and hands over what has come since the greeting.
    pub fn bring_up<A: Application>(
        &mut self,
        theirs: &Introduction,
        permit: A::Permit,
        application: &mut A,
        now: u64,
    ) -> Result<(), Violation> {
        self.heard_at = now;
        self.is_up = true;
        self.adopt_capabilities(theirs.capabilities, now);
        application.link_up(self.peer, theirs, permit, self.streams());
        let Self { inbound, out, clock, peer, .. } = self;
        inbound.resume_control(&mut |item| {
            application.receive(*peer, item, Streams { out, clock }).map(|()| true)
        })
    }

    fn adopt_capabilities(&mut self, theirs: u64, now: u64) {
        let takes_segments = theirs & capability::STREAMS != 0;
        self.out.set_peer_takes_segments(takes_segments);
        if self.path.carrier == Carrier::Udp {
            self.out.set_mtu(Mtu::new(self.max_mtu, takes_segments));
            self.may_migrate = theirs & capability::MIGRATION != 0;
        }
        if self.is_dialler() {
            self.silence = self.may_migrate.then(|| Silence::new(now));
            if theirs & capability::REKEY != 0 && self.path.carrier != Carrier::Quic {
                self.rekeying.schedule(now);
            }
        }
    }

    #[inline]
    pub fn has_timed_out(&self, now: u64) -> bool {
        now - self.heard_at >= self.timeout
    }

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
        if self.silence.as_mut().is_some_and(|silence| silence.take_ping(now)) {
            self.clock.ping_now();
        }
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
        let ping_at = self.silence.as_ref().map_or(u64::MAX, Silence::ping_at);
        let proof_at = self.proof.as_ref().map_or(u64::MAX, Repeated::due_at);
        let due_at = self.out.end_turn(now).min(self.frames_due_at()).min(ping_at).min(proof_at);
        due_at.min(self.heard_at + self.timeout)
    }

    /// When a packet must go even if no item waits.
    #[inline]
    fn frames_due_at(&self) -> u64 {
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
            return outbox.orders.push((self.path, super::quic::Order::Close(reason)));
        }
        let mut frames = Vec::new();
        LinkFrame::Close(reason).write(&mut frames);
        let copies = if self.out.is_ordered() { 1 } else { CLOSE_COPIES };
        for _ in 0..copies {
            self.send(&frames, counts, outbox);
        }
    }
}

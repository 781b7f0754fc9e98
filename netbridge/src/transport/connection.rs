//! A path whose handshake is done: its packets, and the greeting that must come first on it.
//!
//! A connection becomes its peer's *link* once both sides have greeted and the endpoint has chosen
//! it. Only then does the application hear of it.

use hivesync::Key;
use hivesync_codec::link::{
    CloseReason, Greeting, Item, LinkFrame, Packet, SEALED_HEADER_BYTES, Stream, VERSION,
};

use super::application::{Application, Introduction, PacketCounts, PeerId, Streams};
use super::channel::{Inbound, PeerClock, Receipts, Sending};
use super::ending::Ending;
use super::handshake::{REPEAT_INTERVAL, Secured};
use super::outbox::Outbox;
use super::path::Path;
use super::records;
use super::secure::{Cipher, TAG_BYTES};
use crate::error::{Violation, require};
use crate::{Carrier, MILLISECOND, Url};

/// A link survives the loss of all but one of these in a time-out.
const HEARTBEATS_PER_TIMEOUT: u64 = 8;
/// An unanswered CLOSE costs the other side a time-out, so a lossy carrier gets several.
const CLOSE_COPIES: usize = 3;
/// Zenoh cuts and joins packets to suit each hop. This is half of the first congestion window.
const ZENOH_MTU: usize = 8 << 10;

/// What all of an endpoint's connections have in common.
#[derive(Debug, Clone, Copy)]
pub(super) struct ConnectionConfig {
    /// Differs each time that a bridge starts, so that a peer can tell a restart from a second path.
    pub incarnation: u64,
    pub timeout: u64,
    pub mtu: usize,
}

/// Encrypts and sends a packet, and returns how many bytes it takes on the path.
#[inline]
pub(super) fn seal(
    cipher: &Cipher,
    path: Path,
    number: u64,
    frames: &[u8],
    outbox: &mut Outbox,
) -> u64 {
    outbox.send(path, |out| {
        if path.carrier.has_datagrams() {
            Packet::Sealed { number: number as u32, ciphertext: &[] }.write(out);
        }
        cipher.seal(number, frames, out);
    })
}

/// What the other side has said in its greeting.
#[derive(Debug, Clone)]
pub(super) struct Greeted {
    pub incarnation: u64,
    pub introduction: Introduction,
}

fn check_greeting(
    item: &Item<'_>,
    cipher: &Cipher,
    clock: &mut PeerClock,
    now: u64,
) -> Result<Greeted, Violation> {
    let greeting = match (item, cipher.dialled) {
        (Item::Hello(greeting), false) | (Item::Welcome(greeting), true) => greeting,
        _ => return Err(Violation::Rule("it has not greeted")),
    };
    require(greeting.version == u64::from(VERSION), "it greets with another version")?;
    let key = Key::from_bytes(*greeting.hive_key);
    let is_proven = key.verifies(&cipher.challenge(!cipher.dialled), greeting.hive_proof);
    require(is_proven, "it claims a hive that it cannot prove")?;
    let timeout = greeting.timeout_ms.clamp(100, 600_000) * MILLISECOND;
    clock.limit_interval(timeout / HEARTBEATS_PER_TIMEOUT, now);
    clock.guess(greeting.clock_ns, now);
    let introduction = Introduction {
        key,
        proof: *greeting.hive_proof,
        token: greeting.token.into(),
        capabilities: greeting.capabilities,
    };
    Ok(Greeted { incarnation: greeting.incarnation, introduction })
}

pub(super) struct Connection {
    path: Path,
    pub address: Url,
    pub peer: PeerId,
    cipher: Cipher,
    /// The dialler's last handshake packet, which it repeats until it hears the other side.
    proof: Option<Vec<u8>>,
    repeat_proof_at: u64,
    pub out: Sending,
    next_number: u64,
    receipts: Receipts,
    inbound: [Inbound; 4],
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
        let mtu = if path.carrier == Carrier::Zenoh { ZENOH_MTU } else { config.mtu };
        Self {
            path,
            address,
            peer,
            cipher: secured.cipher,
            proof: secured.proof.filter(|_| is_lossy),
            repeat_proof_at: now + REPEAT_INTERVAL,
            out: Sending::new(is_lossy.then_some(mtu - SEALED_HEADER_BYTES - TAG_BYTES)),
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
        let ours = application.introduce(&self.cipher.challenge(self.is_dialler()));
        let greeting = Greeting {
            version: VERSION.into(),
            capabilities: ours.capabilities,
            incarnation,
            timeout_ms: self.timeout / MILLISECOND,
            clock_ns: now,
            hive_key: ours.key.as_bytes(),
            hive_proof: &ours.proof,
            token: &ours.token,
        };
        let item = if self.is_dialler() { Item::Hello(greeting) } else { Item::Welcome(greeting) };
        self.out.push(Stream::Control, &item);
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
    fn open<'a>(&self, packet: &[u8], buffer: &'a mut Vec<u8>) -> Option<(&'a [u8], u64)> {
        let (number, ciphertext) = if self.out.is_ordered() {
            (self.receipts.next(), packet)
        } else if let Ok(Packet::Sealed { number, ciphertext }) = Packet::parse(packet) {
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
        let mut needs_ack = false;
        let mut needs_ack_now = false;
        while !frames.is_empty() {
            match LinkFrame::take(&mut frames).map_err(Violation::from)? {
                LinkFrame::Ack(ack) => {
                    require(ack.largest < self.next_number, "it acknowledges what was not sent")?;
                    self.out.acknowledge(ack, now);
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
                LinkFrame::Loose(_) if !self.is_up => return Ok(()),
                LinkFrame::Chunk { stream, index, bytes } => {
                    needs_ack = true;
                    self.accept_chunk(stream, index, bytes, application, now)?;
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
    fn accept_chunk(
        &mut self,
        stream: Stream,
        index: Option<u64>,
        bytes: &[u8],
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Violation> {
        require(index.is_none() == self.out.is_ordered(), "a chunk does not suit the carrier")?;
        let Self { inbound, greeted, cipher, out, clock, is_up, peer, .. } = self;
        inbound[stream as usize].accept(index, bytes, stream.max_item_bytes(), &mut |item| {
            if *is_up {
                application.receive(*peer, item, Streams { out, clock })?;
            } else {
                *greeted = Some(check_greeting(&item, cipher, clock, now)?);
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
        application.link_up(self.peer, theirs, permit, self.streams());
        let Self { inbound, out, clock, peer, .. } = self;
        inbound[Stream::Control as usize].resume(Stream::Control.max_item_bytes(), &mut |item| {
            application.receive(*peer, item, Streams { out, clock }).map(|()| true)
        })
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
        if let Some(proof) = &self.proof
            && now >= self.repeat_proof_at
        {
            outbox.send(self.path, |out| out.extend_from_slice(proof));
            self.repeat_proof_at = now + REPEAT_INTERVAL;
        }
        counts.packets_lost += self.out.settle(now);
        if self.is_up {
            produce(self.streams());
        }
        while self.out.is_ready(now) || now >= self.receipts.due_at().min(self.clock.due_at()) {
            packet.clear();
            self.receipts.write(now, packet);
            self.clock.write(now, packet);
            self.out.fill(self.next_number, now, packet);
            self.send(packet, counts, outbox);
        }
        if self.out.take_room_awaited(now) {
            return now;
        }
        let due_at = self.receipts.due_at().min(self.clock.due_at()).min(self.out.due_at(now));
        due_at.min(self.heard_at + self.timeout)
    }

    #[inline]
    pub fn send(&mut self, frames: &[u8], counts: &mut PacketCounts, outbox: &mut Outbox) {
        counts.bytes_sent += seal(&self.cipher, self.path, self.next_number, frames, outbox);
        counts.packets_sent += 1;
        self.next_number += 1;
    }

    pub fn send_close(
        &mut self,
        reason: CloseReason,
        counts: &mut PacketCounts,
        outbox: &mut Outbox,
    ) {
        let mut frames = Vec::new();
        LinkFrame::Close(reason).write(&mut frames);
        let copies = if self.out.is_ordered() { 1 } else { CLOSE_COPIES };
        for _ in 0..copies {
            self.send(&frames, counts, outbox);
        }
    }
}

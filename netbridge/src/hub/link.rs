//! A secure wire: its packets, and the greeting that brings it up.

use hivesync::Key;
use hivesync::gateway::Bell;
use hivesync::policy::tokens::Token;
use hivesync_codec::link::{
    CloseReason, Frame, Greeting, Item, Packet, SEALED_HEADER_BYTES, Stream, VERSION, capability,
};

use super::calls::REPEAT;
use super::outbox::Outbox;
use super::peers::PeerState;
use super::{Ending, Hub, Wire};
use crate::channel::{Clock, Inbound, Receipts, Sending};
use crate::error::{Violation, require};
use crate::secure::{Cipher, TAG_BYTES};
use crate::session::{Imports, Session, Shared, Turn};
use crate::{Carrier, MILLISECOND, Url};

/// A link survives the loss of all but one of these in a time-out.
const HEARTBEATS_PER_TIMEOUT: u64 = 8;
/// An unanswered CLOSE costs the other side a time-out, so a lossy carrier gets several.
const CLOSE_COPIES: usize = 3;
/// Zenoh cuts and joins packets to suit each hop. This is half of the least window.
const ZENOH_MTU: usize = 8 << 10;

/// Returns the bytes that the packet takes.
#[inline]
pub(super) fn seal(
    cipher: &Cipher,
    (wire, carrier): (Wire, Carrier),
    number: u64,
    frames: &[u8],
    outbox: &mut Outbox,
) -> u64 {
    outbox.send(wire, carrier, |out| {
        if carrier.has_datagrams() {
            Packet::Sealed { number: number as u32, ciphertext: &[] }.write(out);
        }
        cipher.seal(number, frames, out);
    })
}

/// What the other side has said of itself.
#[derive(Debug, Clone)]
pub(super) struct Greeted {
    pub token: Vec<u8>,
    pub incarnation: u64,
    pub hive_key: Key,
    pub capabilities: u64,
}

pub(super) struct Link {
    wire: Wire,
    pub address: Url,
    pub peer: u64,
    pub cipher: Cipher,
    /// The dialler's last handshake packet and when to repeat it, until the other is heard.
    proof: Option<(Vec<u8>, u64)>,
    pub out: Sending,
    next_number: u64,
    receipts: Receipts,
    inbound: [Inbound; 4],
    clock: Clock,
    timeout: u64,
    pub started: u64,
    heard_at: u64,
    /// When it last had something to carry, if it was opened on demand.
    pub used_at: u64,
    pub greeted: Option<Greeted>,
    /// The other side's token, if one is required.
    pub pass: Option<Token>,
    /// From when the hub has chosen this link.
    pub session: Option<Session>,
}

fn turn<'a>(
    shared: &'a mut Shared,
    peer: &'a mut PeerState,
    (out, clock): (&'a mut Sending, &'a mut Clock),
    greeted: Option<&Greeted>,
) -> (&'a mut Imports, Turn<'a>) {
    let PeerState { config, pass, file, counts, imports, .. } = peer;
    (
        imports,
        Turn {
            shared,
            peer: config,
            pass,
            file,
            counts,
            out,
            clock,
            capabilities: greeted.map_or(0, |it| it.capabilities),
            bell: None,
            starved: [false; 4],
        },
    )
}

fn check_greeting(
    item: &Item<'_>,
    cipher: &Cipher,
    turn: &mut Turn<'_>,
) -> Result<Greeted, Violation> {
    let greeting = match (item, cipher.dialled) {
        (Item::Hello(greeting), false) | (Item::Welcome(greeting), true) => greeting,
        _ => return Err(Violation::Rule("it has not greeted")),
    };
    require(greeting.version == u64::from(VERSION), "it greets with another version")?;
    let hive_key = Key::from_bytes(*greeting.hive_key);
    let is_proven = hive_key.verifies(&cipher.challenge(!cipher.dialled), greeting.hive_proof);
    require(is_proven, "it claims a hive that it cannot prove")?;
    let timeout = greeting.timeout_ms.clamp(100, 600_000) * MILLISECOND;
    turn.clock.hasten(timeout / HEARTBEATS_PER_TIMEOUT, turn.shared.now);
    turn.clock.guess(greeting.clock_ns, turn.shared.now);
    Ok(Greeted {
        token: greeting.token.into(),
        incarnation: greeting.incarnation,
        hive_key,
        capabilities: greeting.capabilities,
    })
}

impl Link {
    pub fn new(
        hub: &Hub,
        (wire, address): (Wire, Url),
        peer: u64,
        (cipher, proof): (Cipher, Option<Vec<u8>>),
    ) -> Self {
        let (now, is_lossy) = (hub.shared.now, address.carrier().has_datagrams());
        let mtu = if address.carrier() == Carrier::Zenoh { ZENOH_MTU } else { hub.mtu };
        let mut out = Sending::new(is_lossy.then_some(mtu - SEALED_HEADER_BYTES - TAG_BYTES));
        out.set_cap(hub.peers[&peer].config.max_bytes_per_second);
        let hive_key = &hub.shared.gateway.hive_key;
        let (public, hive_proof) =
            (hive_key.public(), hive_key.sign(&cipher.challenge(cipher.dialled)));
        let greeting = Greeting {
            version: VERSION.into(),
            capabilities: capability::DEADLINES | capability::FAILURES,
            incarnation: hub.incarnation,
            timeout_ms: hub.timeout / MILLISECOND,
            clock_ns: now,
            hive_key: public.as_bytes(),
            hive_proof: &hive_proof,
            token: hub.token.as_ref().map_or(&[], Token::as_bytes),
        };
        out.push(
            Stream::Control,
            &if cipher.dialled { Item::Hello(greeting) } else { Item::Welcome(greeting) },
        );
        Self {
            wire,
            address,
            peer,
            cipher,
            proof: proof.filter(|_| is_lossy).map(|proof| (proof, now + REPEAT)),
            out,
            next_number: 0,
            receipts: Receipts::default(),
            inbound: Default::default(),
            clock: Clock::new(hub.timeout / HEARTBEATS_PER_TIMEOUT),
            timeout: hub.timeout,
            started: now,
            heard_at: now,
            used_at: now,
            greeted: None,
            pass: None,
            session: None,
        }
    }

    /// Runs `work` with the link's session, if it is up or coming up.
    #[inline]
    pub fn with<T>(
        &mut self,
        shared: &mut Shared,
        peer: &mut PeerState,
        work: impl FnOnce(&mut Option<Session>, &mut Imports, &mut Turn<'_>) -> T,
    ) -> T {
        let (imports, mut turn) =
            turn(shared, peer, (&mut self.out, &mut self.clock), self.greeted.as_ref());
        work(&mut self.session, imports, &mut turn)
    }

    /// Decrypts a packet into `buffer`, and returns its frames and number. None if it is not one
    /// that the other side has just sent.
    #[inline]
    fn open<'a>(&self, packet: &[u8], buffer: &'a mut Vec<u8>) -> Option<(&'a [u8], u64)> {
        let (number, ciphertext) = match self.address.carrier() {
            Carrier::Tcp => (self.receipts.next(), packet),
            Carrier::Udp | Carrier::Zenoh => match Packet::parse(packet) {
                Ok(Packet::Sealed { number, ciphertext }) => {
                    (self.receipts.widen(number), ciphertext)
                }
                _ => return None,
            },
        };
        self.receipts
            .is_fresh(number)
            .then(|| self.cipher.open(number, ciphertext, buffer))?
            .zip(Some(number))
    }

    /// Takes a packet.
    #[inline]
    pub fn receive(
        &mut self,
        packet: &[u8],
        buffer: &mut Vec<u8>,
        shared: &mut Shared,
        peer: &mut PeerState,
    ) -> Result<(), Ending> {
        let now = shared.now;
        peer.counts.bytes_received +=
            packet.len() as u64 + if self.out.is_ordered() { 2 } else { 0 };
        let Some((mut frames, number)) = self.open(packet, buffer) else {
            peer.counts.packets_rejected += 1;
            return match self.out.is_ordered() {
                true => {
                    Err(Ending::telling(CloseReason::VIOLATION, "a packet was damaged or forged"))
                }
                false => Ok(()),
            };
        };
        self.proof = None;
        // A greeting that never comes must run into the time-out.
        self.heard_at = if self.greeted.is_some() { now } else { self.heard_at };
        let (mut at_once, mut is_owed) = (false, false);
        while !frames.is_empty() {
            match Frame::take(&mut frames).map_err(Violation::from)? {
                Frame::Ack(ack) => {
                    require(ack.largest < self.next_number, "it acknowledges what was not sent")?;
                    self.out.acknowledge(ack, now);
                }
                Frame::AckNow => at_once = true,
                Frame::Ping(theirs) => self.clock.ping(theirs, now),
                Frame::Pong { echo_ns, clock_ns } => {
                    let round_trip = self.clock.pong(echo_ns, clock_ns, now);
                    round_trip.into_iter().for_each(|it| self.out.sample_round_trip(it));
                }
                Frame::Close(reason) => return Err(Ending::told(reason)),
                // What overtakes the greeting goes unacknowledged, and so comes again.
                Frame::Chunk { stream, .. }
                    if self.session.is_none() && stream != Stream::Control =>
                {
                    return Ok(());
                }
                Frame::Loose(_) if self.session.is_none() => return Ok(()),
                Frame::Chunk { stream, index, bytes } => {
                    is_owed = true;
                    self.accept_chunk((stream, index, bytes), shared, peer)?;
                }
                Frame::Loose(bytes) => {
                    is_owed = true;
                    self.accept_loose(bytes, shared, peer)?;
                }
            }
        }
        at_once |= self.receipts.record(number, now);
        if is_owed {
            self.receipts.owe(at_once, now);
        }
        Ok(())
    }

    #[inline]
    fn accept_chunk(
        &mut self,
        (stream, index, bytes): (Stream, Option<u64>, &[u8]),
        shared: &mut Shared,
        peer: &mut PeerState,
    ) -> Result<(), Violation> {
        require(index.is_none() == self.out.is_ordered(), "a chunk does not suit the carrier")?;
        let Self { inbound, session, greeted, cipher, out, clock, .. } = self;
        let (imports, mut turn) = turn(shared, peer, (out, clock), greeted.as_ref());
        inbound[stream as usize].accept(index, bytes, stream.max_item_bytes(), &mut |item| {
            match session {
                Some(session) => session.receive(item, imports, &mut turn).map(|()| true),
                // Nothing more is read until the hub has chosen between this link and any other.
                None => check_greeting(&item, cipher, &mut turn)
                    .map(|it| *greeted = Some(it))
                    .map(|()| false),
            }
        })
    }

    fn accept_loose(
        &mut self,
        bytes: &[u8],
        shared: &mut Shared,
        peer: &mut PeerState,
    ) -> Result<(), Violation> {
        let item = Item::parse(bytes)?;
        let builds =
            matches!(&item, Item::Update(it) if it.chain.is_some_and(|chain| chain.back > 0));
        require(builds, "only an update that builds on another may go loose")?;
        self.with(shared, peer, |session, imports, turn| {
            session.as_mut().map_or(Ok(()), |session| session.receive(item, imports, turn))
        })
    }

    /// Starts the session, and reads what has come since the greeting.
    pub fn begin(
        &mut self,
        hive_key: Key,
        shared: &mut Shared,
        peer: &mut PeerState,
    ) -> Result<(), Violation> {
        self.heard_at = shared.now;
        self.with(shared, peer, |session, imports, turn| {
            *session = Some(Session::begin(hive_key, imports, turn))
        });
        let Self { inbound, session: Some(session), greeted, out, clock, .. } = self else {
            return Ok(());
        };
        let (imports, mut turn) = turn(shared, peer, (out, clock), greeted.as_ref());
        let limit = Stream::Control.max_item_bytes();
        inbound[0]
            .resume(limit, &mut |item| session.receive(item, imports, &mut turn).map(|()| true))
    }

    /// Takes from the hive and sends what it can. Returns false if the other has been silent too long.
    #[inline]
    pub fn work(
        &mut self,
        (shared, peer): (&mut Shared, &mut PeerState),
        bell: Option<&Bell>,
        packet: &mut Vec<u8>,
        outbox: &mut Outbox,
    ) -> bool {
        let now = shared.now;
        if now - self.heard_at >= self.timeout {
            return false;
        }
        if let Some((proof, repeat_at)) = self.proof.as_mut().filter(|(_, at)| now >= *at) {
            outbox.send(self.wire, self.address.carrier(), |out| out.extend_from_slice(proof));
            *repeat_at = now + REPEAT;
        }
        peer.counts.packets_lost += self.out.settle(now);
        let (imports, mut turn) =
            turn(shared, peer, (&mut self.out, &mut self.clock), self.greeted.as_ref());
        turn.bell = bell;
        self.session.iter_mut().for_each(|session| session.pump(imports, &mut turn));
        let starved = turn.starved;
        while self.out.is_ready(now) || now >= self.receipts.due_at().min(self.clock.due_at()) {
            packet.clear();
            self.receipts.write(now, packet);
            self.clock.write(now, packet);
            self.out.fill(self.next_number, now, packet);
            self.send(packet, peer, outbox);
        }
        let can_go_on =
            Stream::ALL.iter().any(|&it| starved[it as usize] && self.out.has_room(it, now));
        let due_at = self.receipts.due_at().min(self.clock.due_at()).min(self.out.due_at(now));
        shared.wake_at(if can_go_on { now } else { due_at.min(self.heard_at + self.timeout) });
        true
    }

    #[inline]
    pub fn send(&mut self, frames: &[u8], peer: &mut PeerState, outbox: &mut Outbox) {
        let path = (self.wire, self.address.carrier());
        peer.counts.bytes_sent += seal(&self.cipher, path, self.next_number, frames, outbox);
        peer.counts.packets_sent += 1;
        self.next_number += 1;
    }

    pub fn say_goodbye(&mut self, reason: CloseReason, peer: &mut PeerState, outbox: &mut Outbox) {
        let mut frames = Vec::new();
        Frame::Close(reason).write(&mut frames);
        for _ in 0..if self.out.is_ordered() { 1 } else { CLOSE_COPIES } {
            self.send(&frames, peer, outbox);
        }
    }
}

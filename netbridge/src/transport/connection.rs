//! A path whose handshake is done: its packets, and the greeting that must come first on it.
//!
//! A connection becomes its peer's *link* once both sides have greeted and the endpoint has chosen
//! it. Only then does the application hear of it.

#[cfg(feature = "quic")]
mod quic;
mod receiving;
mod transmitting;

use hivesync_codec::link::{LINK_ID_BYTES, Packet, SEALED_HEADER_BYTES, Stream, capability};

use super::application::{Application, Introduction, PeerId, Streams};
use super::channel::{Inbounds, Mtu, PeerClock, Receipts, Sending};
use super::ending::Ending;
use super::greeting::{Greeted, HEARTBEATS_PER_TIMEOUT};
use super::handshake::{Repeated, Secured};
use super::migration::{AddressCheck, Silence};
use super::path::{Path, PathId};
use super::rekey::Rekeying;
use super::secure::{Cipher, TAG_BYTES};
use crate::error::Violation;
use crate::{Carrier, Url};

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
            // QUIC too follows a dialler only once a packet has come from its new address.
            let may_move = self.may_migrate || self.path.carrier == Carrier::Quic;
            self.silence = may_move.then(|| Silence::new(now));
            if theirs & capability::REKEY != 0 && self.path.carrier != Carrier::Quic {
                self.rekeying.schedule(now);
            }
        }
    }

    #[inline]
    pub fn has_timed_out(&self, now: u64) -> bool {
        now - self.heard_at >= self.timeout
    }
}

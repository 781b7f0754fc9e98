//! A path from its first byte until both sides know each other's key.

use std::net::SocketAddr;

use hivesync::Key;
use hivesync_codec::link::{Packet, VERSION};

use super::application::PeerId;
use super::ending::Ending;
use super::outbox::Outbox;
use super::path::Path;
use super::secure::{Cipher, Identity, KeyExchange};
use crate::{Carrier, Url};

/// A handshake ends after this many forged datagrams, each of which costs public-key operations.
const MAX_FORGERIES: u8 = 4;

pub(super) const NOT_OUR_HANDSHAKE: &str = "it does not make hivesync's handshake";

/// What a packet has done to a handshake.
pub(super) enum Progress {
    Pending,
    /// The other side has proved that it holds this key.
    Identified(Key),
    Failed(Ending),
}

/// What a finished handshake leaves.
pub(super) struct Secured {
    pub cipher: Cipher,
    /// The dialler's last handshake packet, which has yet to be sent.
    pub proof: Option<Vec<u8>>,
    /// From this side's last handshake packet until the answer. It is too short if that answers an
    /// earlier copy, which later samples mend.
    pub round_trip: u64,
}

/// A packet that the dialler repeats, after a pause that doubles each time. The listener only ever
/// answers.
pub(super) struct Repeated {
    packet: Vec<u8>,
    pause: u64,
    longest_pause: u64,
    due_at: u64,
}

impl Repeated {
    /// For a packet that is being sent for the first time.
    pub fn new(packet: Vec<u8>, pause: u64, now: u64) -> Self {
        Self { packet, pause, longest_pause: u64::MAX, due_at: now + pause }
    }

    pub fn due_at(&self) -> u64 {
        self.due_at
    }

    /// Returns whether it was due.
    pub fn send_if_due(&mut self, path: Path, outbox: &mut Outbox, now: u64) -> bool {
        let is_due = now >= self.due_at;
        if is_due {
            // Two, as RFC 9002 allows, so that one more loss does not cost another pause.
            for _ in 0..2 {
                outbox.send(path, |out| out.extend_from_slice(&self.packet));
            }
            self.pause = self.longest_pause.min(2 * self.pause);
            self.due_at = now + self.pause;
        }
        is_due
    }
}

pub(super) struct Handshake {
    path: Path,
    pub address: Url,
    /// The address that a dialled host name has resolved to.
    pub resolved: Option<SocketAddr>,
    /// The peer, if this side has dialled.
    pub dialled: Option<PeerId>,
    pub started: u64,
    exchange: Option<KeyExchange>,
    /// How long the dialler waits for an answer before it first repeats its opening.
    pub patience: u64,
    /// The most that it waits before any repeat.
    pub longest_pause: u64,
    opening: Option<Repeated>,
    /// The listener's packet.
    answer: Vec<u8>,
    /// When this side last sent its packet.
    sent_at: u64,
    forgeries: u8,
    /// The version that a datagram has claimed for the listener. Anyone may have sent it.
    claimed_version: Option<u16>,
}

fn other_version(theirs: u16) -> String {
    format!(
        "it has version {theirs} of the link protocol and this side has version {VERSION}; upgrade the older"
    )
}

impl Handshake {
    pub fn new(path: Path, address: Url, dialled: Option<PeerId>, now: u64) -> Self {
        Self {
            path,
            address,
            resolved: None,
            dialled,
            started: now,
            exchange: None,
            patience: 0,
            longest_pause: u64::MAX,
            opening: None,
            answer: Vec::new(),
            sent_at: now,
            forgeries: 0,
            claimed_version: None,
        }
    }

    /// Sends the dialler's first packet.
    pub fn open(&mut self, identity: &Identity, outbox: &mut Outbox, now: u64) {
        let Some((exchange, opening)) = identity.open() else { return };
        self.exchange = Some(exchange);
        self.sent_at = now;
        outbox.send(self.path, |out| out.extend_from_slice(&opening));
        if self.path.carrier.has_datagrams() {
            let first = Repeated::new(opening, self.patience.min(self.longest_pause), now);
            self.opening = Some(Repeated { longest_pause: self.longest_pause, ..first });
        }
    }

    fn send_answer(&self, outbox: &mut Outbox) {
        outbox.send(self.path, |out| out.extend_from_slice(&self.answer));
    }

    pub fn repeat_if_due(&mut self, outbox: &mut Outbox, now: u64) {
        if self.opening.as_mut().is_some_and(|it| it.send_if_due(self.path, outbox, now)) {
            self.sent_at = now;
        }
    }

    /// Why it has run out of time, with the likely remedy.
    pub fn why_stalled(&self) -> String {
        match self.claimed_version {
            Some(version) => other_version(version),
            None if self.dialled.is_none() => "the handshake was not finished in time".into(),
            None if self.path.carrier == Carrier::Zenoh => "no bridge with its key has answered in time; check that both are on one Zenoh network".into(),
            None if self.address == Url::quic() => "no bridge with its key has answered in time; check that both use the same QUIC relay or DHT".into(),
            None if self.exchange.is_none() && self.path.carrier != Carrier::Quic => {
                "the host was not found, or has not answered, in time".into()
            }
            None => "no bridge has answered in time; check the address, that it listens with this carrier, and any firewall".into(),
        }
    }

    pub fn receive(
        &mut self,
        bytes: &[u8],
        identity: &Identity,
        outbox: &mut Outbox,
        now: u64,
    ) -> Progress {
        let has_datagrams = self.path.carrier.has_datagrams();
        let is_dialler = self.dialled.is_some();
        let progress = match (Packet::parse(bytes), &mut self.exchange) {
            (Ok(Packet::Opening { version, .. }), None) if !is_dialler && version != VERSION => {
                outbox.send(self.path, |out| Packet::Mismatch { version: VERSION }.write(out));
                Some(Progress::Failed(Ending::silent(other_version(version))))
            }
            (Ok(Packet::Mismatch { version }), _) if is_dialler && has_datagrams => {
                self.claimed_version = Some(version);
                Some(Progress::Pending)
            }
            (Ok(Packet::Mismatch { version }), _) if is_dialler => {
                Some(Progress::Failed(Ending::silent(other_version(version))))
            }
            (Ok(Packet::Opening { noise, .. }), None) if !is_dialler => {
                self.sent_at = now;
                self.answer(noise, identity, outbox)
            }
            (Ok(Packet::Opening { .. }), Some(_)) if !is_dialler && has_datagrams => {
                self.sent_at = now;
                self.send_answer(outbox);
                Some(Progress::Pending)
            }
            (Ok(Packet::Answer(noise)), Some(exchange)) if is_dialler => {
                exchange.identify(noise).map(Progress::Identified)
            }
            (Ok(Packet::Proof(noise)), Some(exchange)) if !is_dialler => {
                exchange.identify(noise).map(Progress::Identified)
            }
            // Anyone can send a datagram, so one that costs nothing must not end a handshake.
            _ if has_datagrams => Some(Progress::Pending),
            _ => None,
        };
        progress.unwrap_or_else(|| self.count_forgery())
    }

    fn answer(
        &mut self,
        noise: &[u8],
        identity: &Identity,
        outbox: &mut Outbox,
    ) -> Option<Progress> {
        let (exchange, answer) = identity.answer(noise)?;
        self.exchange = Some(exchange);
        self.answer = answer;
        self.send_answer(outbox);
        Some(Progress::Pending)
    }

    fn count_forgery(&mut self) -> Progress {
        self.forgeries += 1;
        if self.path.carrier.has_datagrams() && self.forgeries < MAX_FORGERIES {
            Progress::Pending
        } else {
            Progress::Failed(Ending::silent(NOT_OUR_HANDSHAKE))
        }
    }

    /// The other end, by its number where a host name was dialled.
    pub fn exact_address(&self) -> Url {
        match self.resolved {
            Some(resolved) => Url::new(self.path.carrier, resolved),
            None => self.address.clone(),
        }
    }

    /// Derives the link's keys, after [`Progress::Identified`].
    pub fn finish(&mut self, identity: &Identity, now: u64) -> Option<Secured> {
        let mut exchange = self.exchange.take()?;
        let proof = self.dialled.and_then(|_| identity.prove(&mut exchange));
        Some(Secured { cipher: exchange.finish()?, proof, round_trip: now - self.sent_at })
    }
}

//! A path from its first byte until both sides know each other's key.

use std::net::SocketAddr;

use hivesync::Key;
use hivesync_codec::link::{Packet, VERSION};

use super::application::PeerId;
use super::ending::Ending;
use super::outbox::Outbox;
use super::path::Path;
use super::secure::{Cipher, Identity, KeyExchange};
use crate::{Carrier, MILLISECOND, Url};

/// With datagrams the dialler repeats its last packet this often. The listener only ever answers.
pub(super) const REPEAT_INTERVAL: u64 = 200 * MILLISECOND;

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
    /// The packet that this side has sent in the exchange.
    sent: Vec<u8>,
    repeat_at: u64,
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
            sent: Vec::new(),
            repeat_at: u64::MAX,
            forgeries: 0,
            claimed_version: None,
        }
    }

    /// Sends the dialler's first packet.
    pub fn open(&mut self, identity: &Identity, outbox: &mut Outbox, now: u64) {
        let Some((exchange, opening)) = identity.open() else { return };
        self.exchange = Some(exchange);
        self.sent = opening;
        self.send_again(outbox);
        if self.path.carrier.has_datagrams() {
            self.repeat_at = now + REPEAT_INTERVAL;
        }
    }

    fn send_again(&self, outbox: &mut Outbox) {
        outbox.send(self.path, |out| out.extend_from_slice(&self.sent));
    }

    pub fn repeat_if_due(&mut self, outbox: &mut Outbox, now: u64) {
        if now >= self.repeat_at {
            self.send_again(outbox);
            self.repeat_at = now + REPEAT_INTERVAL;
        }
    }

    /// Why it has run out of time, with the likely remedy.
    pub fn why_stalled(&self) -> String {
        match self.claimed_version {
            Some(version) => other_version(version),
            None if self.dialled.is_none() => "the handshake was not finished in time".into(),
            None if self.path.carrier == Carrier::Zenoh => "no bridge with its key has answered in time; check that both are on one Zenoh network".into(),
            None if self.exchange.is_none() => {
                "the host was not found, or has not answered, in time".into()
            }
            None => "no bridge has answered in time; check the address, that it listens with this carrier, and any firewall".into(),
        }
    }

    pub fn receive(&mut self, bytes: &[u8], identity: &Identity, outbox: &mut Outbox) -> Progress {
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
                self.answer(noise, identity, outbox)
            }
            (Ok(Packet::Opening { .. }), Some(_)) if !is_dialler && has_datagrams => {
                self.send_again(outbox);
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
        self.sent = answer;
        self.send_again(outbox);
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
    pub fn finish(&mut self, identity: &Identity) -> Option<Secured> {
        let mut exchange = self.exchange.take()?;
        let proof = self.dialled.and_then(|_| identity.prove(&mut exchange));
        Some(Secured { cipher: exchange.finish()?, proof })
    }
}

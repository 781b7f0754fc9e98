//! A wire from its first byte until it is secure.

use std::net::{IpAddr, SocketAddr};

use hivesync::Key;
use hivesync_codec::link::{CloseReason, Frame, Packet, VERSION};

use super::link::{Link, seal};
use super::{Ending, Hub, Wire};
use crate::limits::MAX_HANDSHAKES;
use crate::secure::Handshake;
use crate::{Carrier, MILLISECOND, Url};

/// With datagrams the dialler repeats its last packet this often. The listener only ever answers.
pub(super) const REPEAT: u64 = 200 * MILLISECOND;

/// A call ends after this many forged datagrams, each of which costs as much as a handshake.
const MAX_FORGERIES: u8 = 4;

pub(super) struct Call {
    pub address: Url,
    /// What a dialled name has stood for.
    found: Option<SocketAddr>,
    /// The peer, if this side has dialled.
    pub peer: Option<u64>,
    started: u64,
    /// The handshake, and the packet that this side has sent in it.
    handshake: Option<(Handshake, Vec<u8>)>,
    repeat_at: u64,
    /// How many packets have cost public-key operations and been wrong.
    forgeries: u8,
    /// The version that a datagram has claimed for the listener. Anyone may have sent it.
    claimed_version: Option<u16>,
}

impl Call {
    fn new(address: Url, peer: Option<u64>, started: u64) -> Self {
        Self {
            address,
            found: None,
            peer,
            started,
            handshake: None,
            repeat_at: u64::MAX,
            forgeries: 0,
            claimed_version: None,
        }
    }

    fn why_stalled(&self) -> String {
        match self.claimed_version {
            Some(version) => other_version(version),
            None if self.peer.is_none() => "the handshake was not finished in time".into(),
            None if self.address.carrier() == Carrier::Zenoh => "no bridge with its key has answered in time; check that both are on one Zenoh network".into(),
            None if self.handshake.is_none() => {
                "the host was not found, or has not answered, in time".into()
            }
            None => "no bridge has answered in time; check the address, that it listens with this carrier, and any firewall".into(),
        }
    }
}

fn other_version(theirs: u16) -> String {
    format!(
        "it has version {theirs} of the link protocol and this side has version {VERSION}; upgrade the older"
    )
}

impl Hub {
    /// Dials, repeats and gives up as the time asks.
    pub(super) fn tend_calls(&mut self) {
        let (now, mut stalled) = (self.shared.now, Vec::new());
        for (&id, peer) in &mut self.peers {
            let Some((address, attempt)) = peer.next_address() else { continue };
            if now < peer.dial_at {
                self.chores_at = self.chores_at.min(peer.dial_at);
                continue;
            }
            self.last_id += 2;
            let wire = Wire::of(self.last_id);
            self.outbox.dial(wire.socket, (peer.config.key, address.clone()), attempt);
            peer.has_zenoh_left = address.carrier() != Carrier::Zenoh;
            self.calls.insert(wire, Call::new(address, Some(id), now));
            peer.call = Some(wire);
        }
        for (&wire, call) in &mut self.calls {
            if now - call.started >= self.timeout {
                stalled.push((wire, call.why_stalled()));
            } else if let Some((_, opening)) =
                call.handshake.as_ref().filter(|_| now >= call.repeat_at)
            {
                self.outbox.send(wire, call.address.carrier(), |out| out.extend(opening));
                call.repeat_at = now + REPEAT;
            }
        }
        for (wire, why) in stalled {
            self.end(wire, Ending::silent(why));
        }
    }

    /// The address of a socket that the hub is dialling has been looked up.
    pub fn resolved(&mut self, socket: u64, address: SocketAddr) {
        self.calls.entry(Wire::of(socket)).and_modify(|call| call.found = Some(address));
    }

    /// A socket that the hub has dialled is ready.
    pub fn connected(&mut self, socket: u64, now: u64) {
        let wire = Wire::of(socket);
        self.shared.now = now;
        let Some(call) = self.calls.get_mut(&wire) else { return };
        call.handshake = self.identity.open();
        if let Some((_, opening)) = &call.handshake {
            self.outbox.send(wire, call.address.carrier(), |out| out.extend(opening));
        }
        if call.address.carrier().has_datagrams() {
            call.repeat_at = now + REPEAT;
        }
    }

    /// A listener has a new TCP connection.
    pub fn accepted(&mut self, socket: u64, from: SocketAddr, now: u64) {
        self.shared.now = now;
        if !self.admit(Wire::of(socket), Url::new(Carrier::Tcp, from), from.ip()) {
            self.outbox.close(Wire::of(socket));
        }
    }

    /// A call has come over Zenoh from one who claims `key`. Returns whether it is taken.
    #[cfg(feature = "zenoh")]
    pub fn called(&mut self, socket: u64, key: Key, now: u64) -> bool {
        self.shared.now = now;
        // The key stands in for an address, to limit each caller's rate.
        let host = key.as_bytes().first_chunk::<16>().copied().unwrap_or_default();
        self.admit(Wire::of(socket), Url::zenoh(), host.into())
    }

    fn admit(&mut self, wire: Wire, address: Url, from: IpAddr) -> bool {
        let now = self.shared.now;
        if !self.doorman.admits(from, now) {
            self.shared.events.push_refusal(now, address, "there are too many handshakes".into());
            return false;
        }
        // The oldest goes, so that callers who stall cannot keep a true one out.
        let callers = self.calls.iter().filter(|(_, call)| call.peer.is_none());
        if callers.clone().count() >= MAX_HANDSHAKES
            && let Some((&oldest, _)) = callers.min_by_key(|(_, call)| call.started)
        {
            self.end(oldest, Ending::silent("too many handshakes were unfinished"));
        }
        self.calls.insert(wire, Call::new(address, None, now));
        true
    }

    /// Takes a packet from a wire that has no link.
    pub(super) fn handshake(&mut self, wire: Wire, bytes: &[u8]) {
        let packet = Packet::parse(bytes);
        if let (Some(from), Ok(Packet::Opening { .. })) = (wire.remote, &packet)
            && !self.calls.contains_key(&wire)
        {
            self.admit(wire, Url::new(Carrier::Udp, from), from.ip());
        }
        let Some(call) = self.calls.get_mut(&wire) else { return };
        let (carrier, dialled) = (call.address.carrier(), call.peer.is_some());
        let understood = match (packet, &mut call.handshake) {
            (Ok(Packet::Opening { version, .. }), None) if !dialled && version != VERSION => {
                self.outbox
                    .send(wire, carrier, |out| Packet::Mismatch { version: VERSION }.write(out));
                return self.end(wire, Ending::silent(other_version(version)));
            }
            (Ok(Packet::Mismatch { version }), _) if dialled && carrier.has_datagrams() => {
                call.claimed_version = Some(version);
                return;
            }
            (Ok(Packet::Mismatch { version }), _) if dialled => {
                return self.end(wire, Ending::silent(other_version(version)));
            }
            (Ok(Packet::Opening { noise, .. }), answered)
                if !dialled && (answered.is_none() || carrier.has_datagrams()) =>
            {
                *answered = answered.take().or_else(|| self.identity.answer(noise));
                answered
                    .as_ref()
                    .map(|(_, answer)| self.outbox.send(wire, carrier, |out| out.extend(answer)))
                    .is_some()
            }
            (Ok(Packet::Answer(noise)), Some((handshake, _))) if dialled => {
                handshake.identify(noise).map(|key| self.secure(wire, key)).is_some()
            }
            (Ok(Packet::Proof(noise)), Some((handshake, _))) if !dialled => {
                handshake.identify(noise).map(|key| self.secure(wire, key)).is_some()
            }
            // Anyone can send a datagram, so one that costs nothing must not end a call.
            _ if carrier.has_datagrams() => return,
            _ => false,
        };
        if let Some(call) = self.calls.get_mut(&wire).filter(|_| !understood) {
            call.forgeries += 1;
            if carrier == Carrier::Tcp || call.forgeries == MAX_FORGERIES {
                self.end(wire, Ending::silent("it does not make hivesync's handshake"));
            }
        }
    }

    /// Turns a call into a link, if `key` is the one to expect.
    fn secure(&mut self, wire: Wire, key: Key) {
        let Some(call) = self.calls.get_mut(&wire) else { return };
        let Some((mut handshake, _)) = call.handshake.take() else { return };
        let found = call.found.map(|found| Url::new(call.address.carrier(), found));
        let (address, dialled) = (found.unwrap_or_else(|| call.address.clone()), call.peer);
        let peer = self.peer_with(key);
        if dialled.is_some() && dialled != peer {
            let why = format!(
                "it has the key {key}, which is not this peer's; check the address and the key"
            );
            return self.end(wire, Ending::silent(why));
        }
        let proof = dialled.and_then(|_| self.identity.prove(&mut handshake));
        let Some(cipher) = handshake.finish() else {
            return self.end(wire, Ending::silent("the handshake has failed"));
        };
        let Some(peer) = peer else {
            let mut refusal = Vec::new();
            Frame::Close(CloseReason::NOT_ALLOWED).write(&mut refusal);
            seal(&cipher, (wire, address.carrier()), 0, &refusal, &mut self.outbox);
            return self.end(
                wire,
                Ending::silent(format!(
                    "its key {key} is not allowed; add it as a peer if it is yours"
                )),
            );
        };
        if let Some(proof) = &proof {
            self.outbox.send(wire, address.carrier(), |out| out.extend(proof));
        }
        self.calls.remove(&wire);
        let link = Link::new(self, (wire, address), peer, (cipher, proof));
        self.links.insert(wire, Box::new(link));
    }
}

//! One bridge's end of all its links.

mod dialling;
mod following;
mod polling;
#[cfg(feature = "quic")]
mod quic;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::io;
use std::net::{IpAddr, SocketAddr};

use hivesync::{Key, SecretKey};
use hivesync_codec::link::{CloseReason, LinkFrame, OPENING_BYTES, Packet};

pub use self::dialling::Finding;
use super::agenda::Agenda;
use super::application::{Application, Links, OnDemand, PeerId, Streams};
use super::connection::{Connection, ConnectionConfig, seal};
use super::ending::{Ending, not_allowed};
use super::handshake::{Handshake, NOT_OUR_HANDSHAKE, Progress};
use super::limiter::HandshakeLimiter;
use super::outbox::Outbox;
use super::path::{Path, PathId};
use super::peer::{PeerConfig, PeerState};
use super::records;
use super::secure::Identity;
use crate::limits::MAX_HANDSHAKES;
use crate::{Event, SECOND, Url};

/// All times are in nanoseconds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EndpointConfig {
    /// How long a link or a handshake may be silent.
    pub timeout: u64,
    pub mtu: Option<usize>,
    /// How long a link that was opened on demand stays with nothing to carry. None if no carrier
    /// discovers peers.
    pub linger: Option<u64>,
    pub seed: u64,
}

pub(crate) struct Endpoint {
    key: Key,
    identity: Identity,
    config: ConnectionConfig,
    linger: Option<u64>,
    peers: BTreeMap<PeerId, PeerState>,
    handshakes: BTreeMap<Path, Handshake>,
    connections: BTreeMap<Path, Box<Connection>>,
    /// The paths of the UDP links that this side has not dialled, by their ids.
    link_ids: BTreeMap<u64, Path>,
    /// The start of the next packet, on each byte stream where that has not come whole.
    partial: BTreeMap<Path, Vec<u8>>,
    agenda: Agenda,
    /// The peers whose links this turn visits.
    due: Vec<PeerId>,
    /// Whether there may be a connection that is not a link yet. The agenda has none of those.
    is_greeting: bool,
    /// How many visits there have been.
    #[cfg(feature = "simulation")]
    pub visits: u64,
    limiter: HandshakeLimiter,
    outbox: Outbox,
    /// The plaintext of the packet that is being read or written.
    received: Vec<u8>,
    unsent: Vec<u8>,
    random: fastrand::Rng,
    dials: u64,
    /// The peers whose addresses are to be looked for.
    searches: BTreeSet<Key>,
    /// When [`Endpoint::run_timers`] has something to do.
    pub timers_at: u64,
}

/// Peers.
impl Endpoint {
    pub fn new(key: &SecretKey, config: EndpointConfig) -> io::Result<Self> {
        let EndpointConfig { timeout, mtu, linger, seed } = config;
        let mut random = fastrand::Rng::with_seed(seed);
        Ok(Self {
            key: key.public(),
            identity: Identity::new(key)?,
            config: ConnectionConfig { incarnation: random.u64(..), timeout, mtu },
            linger,
            peers: BTreeMap::new(),
            handshakes: BTreeMap::new(),
            connections: BTreeMap::new(),
            link_ids: BTreeMap::new(),
            partial: BTreeMap::new(),
            agenda: Agenda::default(),
            due: Vec::new(),
            is_greeting: false,
            #[cfg(feature = "simulation")]
            visits: 0,
            limiter: HandshakeLimiter::new(random.u64(..)),
            outbox: Outbox::default(),
            received: Vec::new(),
            unsent: Vec::new(),
            random,
            dials: 0,
            searches: BTreeSet::new(),
            timers_at: 0,
        })
    }

    pub fn key(&self) -> Key {
        self.key
    }

    /// Whether some carrier discovers peers, whose links then open on demand.
    pub fn has_discovery(&self) -> bool {
        self.linger.is_some()
    }

    pub fn peer_with(&self, key: Key) -> Option<PeerId> {
        self.peers.iter().find(|(_, peer)| peer.config.key == key).map(|(id, _)| *id)
    }

    /// Adds a peer, or changes its settings. A link that is up stays up.
    pub fn set_peer(&mut self, id: PeerId, config: PeerConfig, application: &mut impl Application) {
        self.timers_at = 0;
        let Some(peer) = self.peers.get_mut(&id) else {
            let peer = PeerState::new(config, self.has_discovery());
            application.show_status(id, &peer.status);
            self.peers.insert(id, peer);
            return;
        };
        if config.max_bytes_per_second != peer.config.max_bytes_per_second {
            for connection in self.connections.values_mut().filter(|it| it.peer == id) {
                connection.out.set_cap(config.max_bytes_per_second);
            }
        }
        peer.config = config;
        peer.reset_back_off();
    }

    /// Call [`Endpoint::disconnect`] first.
    pub fn remove_peer(&mut self, id: PeerId) {
        self.peers.remove(&id);
    }

    /// Ends a peer's link, and every attempt at one.
    pub fn disconnect(
        &mut self,
        id: PeerId,
        ending: &Ending,
        application: &mut impl Application,
        now: u64,
    ) {
        let connections = self.connections.iter().filter(|(_, it)| it.peer == id);
        let mut paths: Vec<_> = connections.map(|(path, _)| *path).collect();
        paths.extend(self.peers.get(&id).and_then(|peer| peer.dialling));
        for path in paths {
            self.end(path, ending.clone(), application, now);
        }
    }

    /// Takes the names and keys that are on the Zenoh network now, by their own word.
    #[cfg(feature = "zenoh")]
    pub fn set_discovered(&mut self, discovered: &[(String, Key)]) {
        let keys: BTreeSet<_> = discovered.iter().map(|(_, key)| *key).collect();
        let by_name: BTreeMap<_, _> = discovered.iter().map(|(name, key)| (name, *key)).collect();
        for peer in self.peers.values_mut() {
            let same_name = by_name.get(&peer.config.name).copied();
            peer.set_discovered(keys.contains(&peer.config.key), same_name);
        }
        self.timers_at = 0;
    }

    pub fn on_demand(&self, now: u64) -> impl Iterator<Item = (PeerId, OnDemand)> {
        self.peers.iter().map(move |(id, peer)| (*id, peer.on_demand(now)))
    }

    /// Brings the application's view of every peer up to date.
    pub fn show_statuses(&mut self, application: &mut impl Application, now: u64) {
        for (&id, peer) in &mut self.peers {
            let link = peer.link.and_then(|path| self.connections.get(&path));
            peer.status.round_trip_ns = link.map(|link| link.out.round_trip());
            peer.status.clock_offset = link.and_then(|link| link.clock_offset(now));
            application.show_status(id, &peer.status);
        }
    }
}

/// What the carriers report.
impl Endpoint {
    /// The host name of a path that is being dialled has been looked up.
    pub fn resolved(&mut self, path: Path, address: SocketAddr) {
        if let Some(handshake) = self.handshakes.get_mut(&path) {
            handshake.resolved = Some(address);
        }
    }

    /// A path that was dialled is ready.
    pub fn connected(&mut self, path: Path, now: u64) {
        if let Some(handshake) = self.handshakes.get_mut(&path) {
            handshake.open(&self.identity, &mut self.outbox, now);
        }
    }

    /// Someone at `address` has opened a path. The rate of handshakes is limited for each `source`.
    /// Returns whether the path is taken; if not, it is closed.
    pub fn accepted(
        &mut self,
        path: Path,
        address: Url,
        source: IpAddr,
        application: &mut impl Application,
        now: u64,
    ) -> bool {
        if !self.limiter.admits(source, now) {
            application.events().push_refusal(now, address, "there are too many handshakes".into());
            self.outbox.close(path);
            return false;
        }
        // The oldest goes, so that callers who stall cannot keep a true one out.
        let incoming = self.handshakes.iter().filter(|(_, it)| it.dialled.is_none());
        if incoming.clone().count() >= MAX_HANDSHAKES
            && let Some((&oldest, _)) = incoming.min_by_key(|(_, it)| it.started)
        {
            let ending = Ending::silent("too many handshakes were unfinished");
            self.end(oldest, ending, application, now);
        }
        self.handshakes.insert(path, Handshake::new(path, address, None, now));
        true
    }

    /// One whole packet has come.
    #[inline]
    pub fn packet(
        &mut self,
        path: Path,
        packet: &[u8],
        application: &mut impl Application,
        now: u64,
    ) {
        let Some(connection) = self.connections.get_mut(&path) else {
            return self.handshake_packet(path, packet, application, now);
        };
        let Some(peer) = self.peers.get_mut(&connection.peer) else { return };
        self.agenda.set_due(connection.peer);
        let counts = &mut peer.status.counts;
        match connection.receive(packet, &mut self.received, counts, application, now) {
            Err(ending) => self.end(path, ending, application, now),
            Ok(()) if !connection.is_up => self.choose_link(path, application, now),
            Ok(()) => {}
        }
    }

    /// The next bytes of a stream have come.
    #[inline]
    pub fn bytes(
        &mut self,
        path: Path,
        bytes: &[u8],
        application: &mut impl Application,
        now: u64,
    ) {
        let mut partial = self.partial.remove(&path);
        if let Some(partial) = &mut partial {
            partial.extend_from_slice(bytes);
        }
        let mut rest = partial.as_deref().unwrap_or(bytes);
        while let Some((len, body)) = records::split_length(rest) {
            // A later version's opening may be longer than ours, and deserves an answer.
            if len > 8 * OPENING_BYTES && !self.connections.contains_key(&path) {
                return self.end(path, Ending::silent(NOT_OUR_HANDSHAKE), application, now);
            }
            let Some((packet, after)) = body.split_at_checked(len) else { break };
            self.packet(path, packet, application, now);
            rest = after;
        }
        if rest.is_empty()
            || !(self.connections.contains_key(&path) || self.handshakes.contains_key(&path))
        {
            return;
        }
        // A long packet comes in many pieces, and is not copied again for each.
        let is_unchanged = partial.as_ref().is_some_and(|all| all.len() == rest.len());
        let kept = if is_unchanged { partial.unwrap_or_default() } else { rest.to_vec() };
        self.partial.insert(path, kept);
    }

    /// A path has failed, or its other end has closed it.
    pub fn closed(
        &mut self,
        path: Path,
        why: impl Display,
        application: &mut impl Application,
        now: u64,
    ) {
        let remedy = match self.handshakes.get(&path).map(|handshake| handshake.dialled) {
            Some(Some(_)) => "; check the address, and that it listens with this carrier",
            Some(None) => " in the handshake; it may expect another key of this bridge",
            None => "",
        };
        self.end(path, Ending::silent(format!("{why}{remedy}")), application, now);
    }
}

/// The life of a link.
impl Endpoint {
    #[cold]
    fn handshake_packet(
        &mut self,
        path: Path,
        packet: &[u8],
        application: &mut impl Application,
        now: u64,
    ) {
        if let Some(old_path) = self.link_that_may_have_moved(path, packet) {
            return self.follow_dialler(old_path, path, packet, application, now);
        }
        if let PathId::Remote { address, .. } = path.id
            && matches!(Packet::parse(packet), Ok(Packet::Opening { .. }))
            && !self.handshakes.contains_key(&path)
        {
            self.accepted(path, Url::new(path.carrier, address), address.ip(), application, now);
        }
        let Some(handshake) = self.handshakes.get_mut(&path) else { return };
        let outcome = match handshake.receive(packet, &self.identity, &mut self.outbox, now) {
            Progress::Pending => Ok(()),
            Progress::Identified(key) => self.finish_handshake(path, key, application, now),
            Progress::Failed(ending) => Err(ending),
        };
        if let Err(ending) = outcome {
            self.end(path, ending, application, now);
        }
    }

    /// Turns a handshake into a connection, if `key` is the one to expect.
    fn finish_handshake(
        &mut self,
        path: Path,
        key: Key,
        application: &impl Application,
        now: u64,
    ) -> Result<(), Ending> {
        let peer = self.peer_with(key);
        let Some(handshake) = self.handshakes.get_mut(&path) else { return Ok(()) };
        if handshake.dialled.is_some() && handshake.dialled != peer {
            return Err(Ending::silent(format!(
                "it has the key {key}, which is not this peer's; check the address and the key"
            )));
        }
        let secured = handshake.finish(&self.identity, now);
        let secured = secured.ok_or_else(|| Ending::silent("the handshake has failed"))?;
        let Some(peer) = peer else {
            let mut refusal = Vec::new();
            LinkFrame::Close(CloseReason::NOT_ALLOWED).write(&mut refusal);
            self.outbox
                .send(path, |out| seal(&secured.cipher, path.carrier, None, 0, &refusal, out));
            return Err(Ending::silent(not_allowed(key)));
        };
        if let Some(proof) = &secured.proof {
            self.outbox.send(path, |out| out.extend(proof));
        }
        let address = handshake.exact_address();
        let mut connection = Connection::new(path, address, peer, secured, &self.config, now);
        connection.out.set_cap(self.peers[&peer].config.max_bytes_per_second);
        connection.greet(self.config.incarnation, application, now);
        if matches!(path.id, PathId::Remote { .. }) {
            self.link_ids.insert(connection.link_id(), path);
        }
        self.handshakes.remove(&path);
        self.is_greeting = true;
        self.connections.insert(path, Box::new(connection));
        Ok(())
    }

    /// Makes a connection that has been greeted its peer's one link, unless a better one is.
    #[cold]
    fn choose_link(&mut self, path: Path, application: &mut impl Application, now: u64) {
        let new = &self.connections[&path];
        let Some(greeted) = new.greeted.clone() else { return };
        let id = new.peer;
        let permit = match application.admit(id, &greeted.introduction, &new.address) {
            Ok(permit) => permit,
            Err(ending) => return self.end(path, ending, application, now),
        };
        if let Some(old_path) = self.peers[&id].link {
            let old = &self.connections[&old_path];
            let is_same_bridge =
                old.greeted.as_ref().is_some_and(|it| it.incarnation == greeted.incarnation);
            if is_same_bridge && old.is_dialler() != new.is_dialler() {
                // Both sides keep what the lower key has dialled, whichever they hear of first.
                let keeps_new = new.is_dialler() == (self.key < self.peers[&id].config.key);
                let loser = if keeps_new { old_path } else { path };
                self.end(loser, Ending::duplicate(), application, now);
            } else {
                let why = "a newer link has come from its key";
                self.end(old_path, Ending::telling(CloseReason::REPLACED, why), application, now);
            }
        }
        let Some(link) = self.connections.get_mut(&path) else { return };
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.on_link_up(path, &link.address);
        let event = Event::Up { peer: peer.config.name.clone(), address: link.address.clone() };
        application.events().push(event);
        let outcome = link.bring_up(&greeted.introduction, permit, application, now);
        peer.status.round_trip_ns = Some(link.out.round_trip());
        application.show_status(id, &peer.status);
        if let Err(violation) = outcome {
            self.end(path, violation.into(), application, now);
        }
    }

    /// Ends a handshake or a connection.
    #[cold]
    fn end(&mut self, path: Path, ending: Ending, application: &mut impl Application, now: u64) {
        let (id, address) = if let Some(mut connection) = self.connections.remove(&path) {
            self.close_connection(&mut connection, &ending, application, now);
            (Some(connection.peer), connection.address)
        } else if let Some(handshake) = self.handshakes.remove(&path) {
            (handshake.dialled, handshake.address)
        } else {
            return;
        };
        self.outbox.close(path);
        self.partial.remove(&path);
        self.timers_at = 0;

        let peer = id.and_then(|id| self.peers.get_mut(&id));
        let peer = peer.filter(|peer| peer.link == Some(path) || peer.dialling == Some(path));
        let Some((id, peer)) = id.zip(peer) else {
            if !ending.is_routine {
                application.events().push_refusal(now, address, ending.why);
            }
            return;
        };
        if ending.is_idle {
            peer.reset_back_off();
        } else if !peer.search.on_path_ended(path) {
            peer.back_off(now, &mut self.random);
        }
        let name = peer.config.name.clone();
        if peer.link.take_if(|link| *link == path).is_some() {
            peer.status.problem.clone_from(&ending.why);
            application.events().push(Event::Down { peer: name, reason: ending.why });
        } else {
            peer.dialling = None;
            if ending.is_routine || peer.link.is_some() {
                return;
            }
            let reason = format!("{address}: {}", ending.why);
            if peer.on_dial_failed(reason.clone()) {
                application.events().push(Event::Unreachable { peer: name, reason });
            }
        }
        peer.status.round_trip_ns = None;
        peer.status.clock_offset = None;
        application.show_status(id, &peer.status);
    }

    fn close_connection(
        &mut self,
        connection: &mut Connection,
        ending: &Ending,
        application: &mut impl Application,
        now: u64,
    ) {
        self.link_ids.remove(&connection.link_id());
        let Some(peer) = self.peers.get_mut(&connection.peer) else { return };
        if connection.is_up {
            peer.last_timeout = Some(connection.out.probe_timeout());
            if connection.has_timed_out(now) {
                peer.fell_silent = Some((now, connection.out.probe_timeout()));
            }
            let reopens = ending.is_idle && peer.is_discovered;
            application.link_down(connection.peer, reopens, connection.streams());
        }
        if let Some(reason) = ending.goodbye {
            connection.send_close(reason, &mut peer.status.counts, &mut self.outbox);
        }
        if now - connection.started > self.config.timeout + SECOND {
            peer.failures = 0;
        }
    }
}

impl Links for Endpoint {
    fn streams(&mut self, peer: PeerId) -> Option<Streams<'_>> {
        let path = self.peers.get(&peer)?.link?;
        self.agenda.set_due(peer);
        Some(self.connections.get_mut(&path)?.streams())
    }

    #[inline]
    fn visit(&mut self, peer: PeerId) {
        self.agenda.set_due(peer);
    }
}

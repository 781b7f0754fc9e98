//! Joins the two halves of a bridge: the transport, and the replication that runs on it.
//!
//! A hub has no socket and reads no clock. Carriers tell it what has come and take its actions, so
//! a simulation can stand in for them. Its replication half does use the real hive.

use std::collections::BTreeSet;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use hivesync::Key;
use hivesync::bridge_support::{BridgeNode, Ticket, Waker};
use hivesync::policy::tokens::Token;
use hivesync_codec::link::CloseReason;

use crate::peer::{check_peers, check_quic_peers};
use crate::replication::{Clocks, Replicator};
#[cfg(feature = "quic")]
use crate::transport::quic;
use crate::transport::{
    Action, Application, Ending, Endpoint, EndpointConfig, Finding, Path, PeerConfig, PeerId,
};
use crate::{Config, Event, MILLISECOND, Peer, Result, Url};

/// How often the hub looks for what wakes nobody, such as a dead process or an expired token.
const AUDIT_INTERVAL: u64 = 50 * MILLISECOND;

/// A whole bridge but for its sockets. All times are nanoseconds on a clock that never goes back.
pub struct Hub {
    endpoint: Endpoint,
    replicator: Replicator,
    audit_at: u64,
    finds_quic_peers: bool,
}

impl fmt::Debug for Hub {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Hub({}, {} peers)", self.key(), self.replicator.peers().count())
    }
}

impl Hub {
    /// Joins the hive. `seed` decides all that is random but the keys of links, and must differ
    /// from one start to the next.
    pub fn new(config: &Config, seed: u64, clocks: Clocks) -> Result<Self> {
        config.check()?;
        let mut random = fastrand::Rng::with_seed(seed);
        let replicator = Replicator::new(config, random.u32(..), clocks)?;
        let endpoint_config = EndpointConfig {
            timeout: config.timeout.as_nanos() as u64,
            mtu: config.mtu,
            linger: config.linger().map(|linger| linger.as_nanos() as u64),
            seed: random.u64(..),
        };
        let endpoint = Endpoint::new(&config.key, endpoint_config)?;
        let finds_quic_peers = config.finds_quic_peers();
        let mut hub = Self { endpoint, replicator, audit_at: 0, finds_quic_peers };
        hub.set_peers(config.peers.clone())?;
        Ok(hub)
    }

    /// The key that its peers know it by.
    pub fn key(&self) -> Key {
        self.endpoint.key()
    }

    #[inline]
    pub(crate) fn bridge_node(&self) -> &BridgeNode {
        self.replicator.bridge_node()
    }

    /// What news from the hive notifies.
    #[inline]
    pub(crate) fn waker(&mut self) -> &mut Waker {
        self.replicator.waker()
    }

    /// Tells it the time of day. Call it often, since that clock can be set.
    pub fn set_clocks(&mut self, clocks: Clocks) {
        self.replicator.set_clocks(clocks);
    }

    /// Replaces the token that it shows, from the next link on.
    pub fn set_token(&mut self, token: Option<Token>) -> Result<()> {
        if let Some(token) = &token {
            token.check_holder(self.key())?;
        }
        self.replicator.token = token;
        Ok(())
    }

    /// Replaces the peers. A link stays up unless its peer's key, addresses or exports change.
    pub fn set_peers(&mut self, peers: Vec<Peer>) -> Result<()> {
        check_peers(&peers, self.key(), self.endpoint.has_discovery())?;
        check_quic_peers(&peers, self.finds_quic_peers)?;
        // The files come first, since making them can fail, and then nothing must have changed.
        let mut files = Vec::new();
        for peer in &peers {
            let is_new = self.replicator.peer_named(&peer.name).is_none();
            files.push(is_new.then(|| self.bridge_node().peer_file(&peer.name)).transpose()?);
        }
        let names: BTreeSet<_> = peers.iter().map(Peer::name).collect();
        let ending = Ending::telling(CloseReason::NOT_ALLOWED, "it is no longer a peer");
        self.remove_peers(&ending, |old| !names.contains(old.name()));
        for (peer, file) in peers.into_iter().zip(files) {
            let config = PeerConfig {
                name: peer.name.clone(),
                key: peer.key,
                urls: peer.urls.clone(),
                max_bytes_per_second: peer.max_bytes_per_second,
            };
            let is_searched_for = !peer.lookups.is_empty();
            let old = self.replicator.peer_named(&peer.name).map(|(_, old)| old);
            let keeps_search =
                old.is_some_and(|old| old.key == peer.key && old.lookups == peer.lookups);
            let id = match file {
                Some(file) => self.replicator.add_peer(peer, file),
                None => self.change_peer(peer),
            };
            self.endpoint.set_peer(id, config, &mut self.replicator);
            if !keeps_search {
                self.endpoint.reset_search(id, is_searched_for);
            }
        }
        Ok(())
    }

    fn change_peer(&mut self, new: Peer) -> PeerId {
        let (id, old) = self.replicator.peer_named(&new.name).expect("it got no new file");
        let has_moved = old.urls != new.urls || old.lookups != new.lookups;
        if old.key != new.key || has_moved || old.exports != new.exports {
            let why = "the settings for it have changed here";
            self.disconnect(id, &Ending::telling(CloseReason::RECONFIGURED, why));
        }
        self.replicator.change_peer(id, new);
        id
    }

    fn remove_peers(&mut self, ending: &Ending, goes: impl Fn(&Peer) -> bool) {
        let leaving = self.replicator.peers().filter(|(_, peer)| goes(peer));
        for id in Vec::from_iter(leaving.map(|(id, _)| id)) {
            self.disconnect(id, ending);
            self.endpoint.remove_peer(id);
            self.replicator.remove_peer(id);
        }
    }

    fn disconnect(&mut self, id: PeerId, ending: &Ending) {
        let now = self.replicator.now();
        self.endpoint.disconnect(id, ending, &mut self.replicator, now);
    }

    /// Keeps a link open to each peer that this node is exported to, in place of any earlier node.
    pub fn keep_links_for(&mut self, node: &str) {
        self.replicator.keep_links_for(node);
    }

    /// Whether the link to this peer is up.
    pub fn is_up(&self, peer: &str) -> bool {
        self.replicator.peer_named(peer).is_some_and(|(id, _)| self.replicator.is_up(id))
    }

    /// The peers whose link is up, and who may send to the node of this name.
    pub fn peers_reaching(&self, node: &str) -> Vec<String> {
        self.replicator.peers_reaching(node)
    }

    /// The oldest unread event.
    pub fn next_event(&mut self) -> Option<Event> {
        self.replicator.events().pop()
    }

    pub(crate) fn push_event(&mut self, event: Event) {
        self.replicator.events().push(event);
    }

    /// Does what the hive and the time ask for, and returns when there will be more to do. A caller
    /// that will sleep until then arms the hub's waker first, and gives the `ticket` from that.
    #[inline]
    pub fn turn(&mut self, now: u64, ticket: Option<Ticket>) -> Result<u64> {
        let is_audit = now >= self.audit_at;
        self.replicator.begin_turn(is_audit, ticket.is_some(), now)?;
        if is_audit {
            self.audit(now);
        }
        if now >= self.endpoint.timers_at {
            self.run_timers(now);
        }
        if self.replicator.follow_hive(&mut self.endpoint) && self.endpoint.has_discovery() {
            // A reader or a sender may be waiting for a peer whose link is idle.
            self.endpoint.timers_at = 0;
        }
        let due_at = self.endpoint.transmit(Replicator::produce, &mut self.replicator, now);
        Ok(due_at.min(self.replicator.end_turn()))
    }

    #[cold]
    fn audit(&mut self, now: u64) {
        self.audit_at = now + AUDIT_INTERVAL;
        self.replicator.audit(&mut self.endpoint);
        self.endpoint.show_statuses(&mut self.replicator, now);
        for (id, ending) in self.replicator.expired_tokens() {
            self.disconnect(id, &ending);
        }
        self.endpoint.close_idle_links(&mut self.replicator, now);
    }

    #[cold]
    fn run_timers(&mut self, now: u64) {
        self.endpoint.run_timers(self.audit_at, &mut self.replicator, now);
        if self.endpoint.has_discovery() {
            for (id, on_demand) in self.endpoint.on_demand(now) {
                self.replicator.show_on_demand(id, on_demand);
            }
        }
    }

    /// Closes every link, and leaves its mirrors stale.
    pub fn stop(&mut self) {
        let ending = Ending::telling(CloseReason::STOPPING, "this bridge is stopping");
        self.remove_peers(&ending, |_| true);
        self.replicator.finish_closing();
    }
}

/// For carriers.
impl Hub {
    /// Hands over what the carriers are to do.
    #[inline]
    pub fn take_actions(&mut self, each: impl FnMut(Action<&[u8]>)) {
        self.endpoint.take_actions(each);
    }

    /// The host name of a path that is being dialled has been looked up.
    pub fn resolved(&mut self, path: Path, address: SocketAddr) {
        self.endpoint.resolved(path, address);
    }

    /// A path that was dialled is ready.
    pub fn connected(&mut self, path: Path, now: u64) {
        self.replicator.set_now(now);
        self.endpoint.connected(path, now);
    }

    /// Someone at `address` has opened a path. The rate of handshakes is limited for each `source`.
    /// Returns whether the path is taken.
    pub fn accepted(&mut self, path: Path, address: Url, source: IpAddr, now: u64) -> bool {
        self.replicator.set_now(now);
        self.endpoint.accepted(path, address, source, &mut self.replicator, now)
    }

    /// One datagram has come.
    #[inline]
    pub fn datagram(&mut self, path: Path, packet: &[u8], now: u64) {
        self.replicator.set_now(now);
        self.endpoint.packet(path, packet, &mut self.replicator, now);
    }

    /// One datagram has come on a dialled path, but not from the address that the path sends to.
    pub fn datagram_from_elsewhere(
        &mut self,
        path: Path,
        from: SocketAddr,
        packet: &[u8],
        now: u64,
    ) {
        self.replicator.set_now(now);
        self.endpoint.packet_from_elsewhere(path, from, packet, &mut self.replicator, now);
    }

    /// The next bytes of a stream have come.
    #[inline]
    pub fn received(&mut self, path: Path, bytes: &[u8], now: u64) {
        self.replicator.set_now(now);
        self.endpoint.bytes(path, bytes, &mut self.replicator, now);
    }

    /// A path has failed, or its other end has closed it.
    pub fn closed(&mut self, path: Path, why: impl fmt::Display, now: u64) {
        self.replicator.set_now(now);
        self.endpoint.closed(path, why, &mut self.replicator, now);
    }

    /// The key of the next peer whose addresses are to be looked for.
    #[cfg_attr(not(feature = "discovery"), allow(dead_code))]
    pub fn next_search(&mut self) -> Option<Key> {
        self.endpoint.next_search()
    }

    /// A lookup has learned something of the peer that has `key`.
    #[cfg_attr(not(feature = "discovery"), allow(dead_code))]
    pub fn found(&mut self, key: Key, finding: Finding) {
        self.endpoint.found(key, finding, &mut self.replicator);
    }

    /// These names and keys are on the Zenoh network now, by their own word.
    #[cfg(feature = "zenoh")]
    pub(crate) fn set_discovered(&mut self, discovered: &[(String, Key)]) {
        self.endpoint.set_discovered(discovered);
    }

    #[cfg(feature = "zenoh")]
    pub(crate) fn is_peer(&self, key: Key) -> bool {
        self.endpoint.peer_with(key).is_some()
    }

    #[cfg(feature = "relay")]
    pub(crate) fn take_unrouted_lanes(&mut self) -> Vec<hivesync::bridge_support::OutboundLane> {
        self.replicator.take_unrouted()
    }

    /// How often the links that are up have begun to renew their keys.
    #[cfg(feature = "simulation")]
    pub fn key_renewals(&self) -> u64 {
        self.endpoint.key_renewals()
    }

    /// How often a turn has visited a link.
    #[cfg(feature = "simulation")]
    pub fn visits(&self) -> u64 {
        self.endpoint.visits
    }

    /// Plays a peer that breaks the rules: sends any bytes on a stream of each link or, with no
    /// stream, as the frames of a packet.
    #[cfg(feature = "simulation")]
    pub fn send_raw(&mut self, stream: Option<hivesync_codec::link::Stream>, bytes: &[u8]) {
        self.endpoint.send_raw(stream, bytes);
    }
}

/// For the QUIC carrier.
#[cfg(feature = "quic")]
impl Hub {
    /// Someone at `address` has begun a handshake.
    pub(crate) fn quic_answered(&mut self, path: Path, address: Url, now: u64) {
        self.endpoint.quic_answered(path, address, now);
    }

    pub(crate) fn quic_news(&mut self, path: Path, news: quic::News, now: u64) {
        self.replicator.set_now(now);
        self.endpoint.quic_news(path, news, &mut self.replicator, now);
    }

    pub(crate) fn take_quic_orders(&mut self, each: impl FnMut(Path, quic::Order)) {
        self.endpoint.take_quic_orders(each);
    }
}

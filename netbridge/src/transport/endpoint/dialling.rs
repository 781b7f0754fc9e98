//! Dials peers, at the addresses in their settings and at those that have been found for them.

use hivesync::Key;

use super::Endpoint;
use crate::transport::application::{Application, PeerId};
use crate::transport::ending::Ending;
use crate::transport::handshake::Handshake;
use crate::transport::path::{Path, PathId};
use crate::transport::search::Search;
use crate::{Carrier, Event, Url};

/// What a lookup has learned of a peer.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(not(feature = "discovery"), allow(dead_code))]
pub enum Finding {
    /// Some host on the local network has announced the peer's key at these addresses.
    Announced(Vec<Url>),
    /// DNS lists these addresses, the best first.
    Listed(Vec<Url>),
    /// Why nothing has been found.
    Problem(String),
}

impl Endpoint {
    /// Dials each peer whose time has come.
    pub(super) fn dial_peers(&mut self, application: &mut impl Application, now: u64) {
        let in_the_way = self.peers.values().filter_map(|peer| peer.search.dial_in_the_way(now));
        for path in Vec::from_iter(in_the_way.filter(|path| self.handshakes.contains_key(path))) {
            let why = "no bridge has answered, and another address has been announced";
            self.end(path, Ending::silent(why), application, now);
        }
        for (&id, peer) in &mut self.peers {
            if peer.link.is_some() || peer.dialling.is_some() {
                continue;
            }
            let mut configured = None;
            if now < peer.dial_at {
                self.timers_at = self.timers_at.min(peer.dial_at);
            } else if peer.search.is_round_over() {
                configured = peer.next_address(|| application.wants_link(id));
                if peer.search.is_on {
                    peer.search.begin_round();
                    self.searches.insert(peer.config.key);
                    // Otherwise the failure of the configured address will do this.
                    if configured.is_none() {
                        peer.back_off(now, &mut self.random);
                    }
                }
            }
            let is_found = configured.is_none();
            let next = configured.or_else(|| Some((peer.search.next_address(now)?, 0)));
            let Some((url, attempt)) = next else { continue };
            self.dials += 1;
            let path = Path { carrier: url.carrier(), id: PathId::Dialled(self.dials) };
            if is_found {
                peer.search.on_dial(path, url.clone(), now);
            }
            peer.dialling = Some(path);
            peer.has_zenoh_left = path.carrier != Carrier::Zenoh;
            self.outbox.dial(path, peer.config.key, url.clone(), attempt);
            let mut handshake = Handshake::new(path, url, Some(id), now);
            handshake.patience = peer.take_patience(path.carrier, now);
            handshake.longest_pause = peer.eager_pause(now).unwrap_or(u64::MAX);
            self.handshakes.insert(path, handshake);
        }
    }

    /// Forgets what has been found for a peer, and says whether it is to be looked for.
    pub fn reset_search(&mut self, id: PeerId, is_on: bool) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.search = Search::new(is_on);
        if is_on {
            peer.status.problem = "looking for its address".into();
        }
    }

    /// The next peer whose addresses are to be looked for, because a round of dials has begun.
    pub fn next_search(&mut self) -> Option<Key> {
        self.searches.pop_first()
    }

    pub fn found(&mut self, key: Key, finding: Finding, application: &mut impl Application) {
        let Some(peer) = self.peer_with(key).and_then(|id| self.peers.get_mut(&id)) else { return };
        self.timers_at = 0;
        match finding {
            Finding::Announced(urls) => peer.search.add_announced(&urls),
            Finding::Listed(urls) => peer.search.set_listed(urls),
            // Why an address has failed says more.
            Finding::Problem(_) if peer.link.is_some() || peer.search.has_addresses() => {}
            Finding::Problem(reason) => {
                if peer.on_dial_failed(reason.clone()) {
                    let peer = peer.config.name.clone();
                    application.events().push(Event::Unreachable { peer, reason });
                }
            }
        }
    }
}

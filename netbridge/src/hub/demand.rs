//! Links that are open only while they have something to carry, to peers that are sighted on a Zenoh network.

use super::peers::PeerState;
use super::{Ending, Hub};
use crate::{Carrier, Url};
use hivesync::gateway::Named;

pub(super) const NOT_SIGHTED: &str = "no hive with its key is on the Zenoh network";

impl PeerState {
    fn is_wanted(&self) -> bool {
        self.is_kept || !self.imports.is_empty() || self.file.has_knock()
    }

    /// Where to dial it next, if at all, and how often that address has failed.
    pub fn next_address(&self) -> Option<(Url, usize)> {
        if self.link.is_some() || self.call.is_some() {
            return None;
        }
        let urls = &self.config.urls;
        let on_demand = self.is_sighted && self.is_wanted() && !self.config.always_dials_zenoh();
        let count = urls.len() + usize::from(on_demand);
        let index = self.failures.checked_rem(count)?;
        Some((urls.get(index).cloned().unwrap_or_else(Url::zenoh), self.failures / count))
    }
}

impl Hub {
    /// Keeps a link open to each peer that this node is exported to, in place of any earlier node.
    pub fn keep_links_for(&mut self, node: &str) {
        self.kept_for = Some(node.into());
        self.review_kept();
    }

    pub(super) fn review_kept(&mut self) {
        for peer in self.peers.values_mut() {
            let is_exported = |node: &String| peer.config.may_reach(Named::Node, node, None);
            peer.is_kept = self.kept_for.as_ref().is_some_and(is_exported);
        }
    }

    /// These hives are on the Zenoh network now, by their own word.
    #[cfg(feature = "zenoh")]
    pub fn sighted(&mut self, hives: &[(String, hivesync::Key)]) {
        let keys: std::collections::HashSet<_> = hives.iter().map(|&(_, key)| key).collect();
        let named: std::collections::HashMap<_, _> =
            hives.iter().map(|(name, key)| (name, key)).collect();
        for peer in self.peers.values_mut() {
            let was_sighted =
                std::mem::replace(&mut peer.is_sighted, keys.contains(&peer.config.key));
            if peer.is_sighted && !was_sighted {
                (peer.dial_at, peer.failures) = (0, 0);
            }
            if peer.is_sighted || peer.link.is_some() || !peer.config.urls.is_empty() {
                continue;
            }
            peer.problem = match named.get(&peer.config.name) {
                Some(key) => format!(
                    "the hive of that name on the Zenoh network has the key {key}, which is not this peer's"
                ),
                None => NOT_SIGHTED.into(),
            };
        }
        self.chores_at = 0;
    }

    /// Tells senders whether to wait for a link. After a failure over Zenoh they do not, until the pause is over.
    pub(super) fn show_openings(&mut self) {
        for peer in self.peers.values_mut().filter(|_| self.linger.is_some()) {
            let session = peer.link.and_then(|wire| self.links.get(&wire)?.session.as_ref());
            let is_coming = match session {
                Some(session) => !session.is_listed(),
                None => self.shared.now >= peer.dial_at || peer.has_zenoh_left,
            };
            peer.file.set_opening(peer.is_sighted && is_coming);
        }
    }

    /// Only the dialler closes, as only it knows whether the link is to be open always.
    pub(super) fn close_idle_links(&mut self) {
        let (Some(linger), now, mut idle) = (self.linger, self.shared.now, Vec::new()) else {
            return;
        };
        for (&wire, link) in &mut self.links {
            let (Some(peer), Some(session)) = (self.peers.get(&link.peer), &link.session) else {
                continue;
            };
            let is_on_demand = link.address.carrier() == Carrier::Zenoh
                && link.cipher.dialled
                && !peer.config.always_dials_zenoh();
            if !is_on_demand || peer.is_wanted() || session.is_in_use() {
                link.used_at = now;
            } else if now - link.used_at >= linger {
                idle.push(wire);
            }
        }
        idle.into_iter().for_each(|wire| self.end(wire, Ending::idle()));
    }
}

//! Follows the peer of a UDP link to a new address.
//!
//! A link moves only for a packet that is authentic and newer than all before it. So an old packet
//! that someone sends again from elsewhere moves nothing.

use std::net::SocketAddr;

use hivesync_codec::link::Packet;

use super::Endpoint;
use crate::transport::application::Application;
use crate::transport::path::{Path, PathId};
use crate::{Event, Url};

impl Endpoint {
    /// The link that a sealed packet on an unknown path claims to be of.
    pub(super) fn link_that_may_have_moved(&self, path: Path, packet: &[u8]) -> Option<Path> {
        let PathId::Remote { listener, address, .. } = path.id else { return None };
        match Packet::parse(packet).ok()? {
            Packet::Identified { link_id, .. } => self.link_ids.get(&link_id).copied(),
            // The dialler is where it was, and has followed this side to another address.
            Packet::Sealed { .. } => {
                let first = Path { id: PathId::Remote { listener, address, local: None }, ..path };
                let (&found, _) = self.connections.range(first..).next()?;
                let PathId::Remote { listener: its_listener, address: its_address, .. } = found.id
                else {
                    return None;
                };
                ((its_listener, its_address) == (listener, address)).then_some(found)
            }
            _ => None,
        }
    }

    /// Takes a packet for the link on `path`, and returns whether the link is to move to its source.
    fn take_from_elsewhere(
        &mut self,
        path: Path,
        packet: &[u8],
        application: &mut impl Application,
        now: u64,
    ) -> bool {
        let before = self.connections.get(&path).map(|link| link.next_expected_number());
        self.packet(path, packet, application, now);
        let link = self.connections.get(&path).filter(|link| link.may_migrate);
        link.zip(before).is_some_and(|(link, before)| link.next_expected_number() > before)
    }

    pub(super) fn follow_dialler(
        &mut self,
        old_path: Path,
        path: Path,
        packet: &[u8],
        application: &mut impl Application,
        now: u64,
    ) {
        let PathId::Remote { address, .. } = path.id else { return };
        if self.take_from_elsewhere(old_path, packet, application, now)
            && let Some(link) = self.connections.remove(&old_path)
        {
            self.handshakes.remove(&path);
            self.link_ids.insert(link.link_id(), path);
            self.connections.insert(path, link);
            self.migrate(path, address, application, now);
        }
    }

    /// A datagram has come to the socket of a dialled path, but not from where that sends to.
    pub fn packet_from_elsewhere(
        &mut self,
        path: Path,
        from: SocketAddr,
        packet: &[u8],
        application: &mut impl Application,
        now: u64,
    ) {
        if self.take_from_elsewhere(path, packet, application, now) {
            self.outbox.redirect(path, from);
            self.migrate(path, from, application, now);
        }
    }

    fn migrate(
        &mut self,
        path: Path,
        to: SocketAddr,
        application: &mut impl Application,
        now: u64,
    ) {
        let Some(link) = self.connections.get_mut(&path) else { return };
        let Some(peer) = self.peers.get_mut(&link.peer) else { return };
        let address = Url::new(path.carrier, to);
        if address != link.address {
            let moved =
                || Event::Moved { peer: peer.config.name.clone(), address: address.clone() };
            application.events().push_rate_limited(now, moved);
        }
        peer.link = Some(path);
        peer.status.address = address.to_string();
        let id = link.peer;
        let moved = application.link_moved(id, &address).and(link.migrate(path, address, now));
        if let Err(ending) = moved {
            self.end(path, ending, application, now);
        }
    }
}

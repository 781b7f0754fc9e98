//! Finds the lane's other end for an address: the node itself, or the bridge that reaches it.

use hivesync_shm::hive::{FileName, Hive, News, NodeId, PeerView};

use crate::name::split_peer;
use crate::{Address, Key, Result};

/// A live node, here or at a peer.
#[derive(Debug)]
pub(super) struct Found {
    /// The node of this hive that reads the lane.
    pub reader: NodeId,
    /// How that knows the destination, if it is a bridge.
    pub route: Option<u64>,
    pub name: String,
    pub key: Key,
    pub advert: String,
}

/// Remembers a miss, so that sending to a node that stays offline touches no file.
#[derive(Debug, Default)]
pub(super) struct Finder {
    /// The hive's remote news when the peers were last searched in vain.
    missed_at: u64,
}

impl Finder {
    pub fn find(&mut self, hive: &Hive, address: Address<'_>) -> Result<Option<Found>> {
        if let Some(node) = hive.find(|name, key| address.means(name, key)) {
            let key = Key::from_bytes(node.key);
            return Ok(Some(Found {
                reader: node.id,
                route: None,
                name: node.name,
                key,
                advert: node.advert,
            }));
        }
        let news = hive.news(News::Remote);
        if news == self.missed_at {
            return Ok(None);
        }
        let found = match address {
            Address::Name(name) => split_peer(name)
                .map_or(Ok(None), |(peer, name)| at_peer(hive, peer, Address::Name(name)))?,
            Address::Key(_) => at_any_peer(hive, address)?,
        };
        if found.is_none() {
            self.missed_at = news;
        }
        Ok(found)
    }
}

fn at_any_peer(hive: &Hive, address: Address<'_>) -> Result<Option<Found>> {
    let files = hive.files()?;
    let mut searches = files.iter().filter_map(|file| match file {
        FileName::Peer(peer) => at_peer(hive, peer, address).transpose(),
        _ => None,
    });
    searches.next().transpose()
}

fn at_peer(hive: &Hive, peer: &str, address: Address<'_>) -> Result<Option<Found>> {
    let Some(view) = PeerView::open(hive, peer)?.filter(|view| hive.is_alive(view.bridge())) else {
        return Ok(None);
    };
    let matching = view.nodes_where(|name, key| address.means(name, key));
    // A node's successor can be listed a moment before its own leaving is heard of.
    Ok(matching.max_by_key(|node| node.route).map(|node| Found {
        reader: view.bridge(),
        route: Some(node.route),
        name: format!("{peer}:{}", node.name),
        key: Key::from_bytes(node.key),
        advert: node.advert,
    }))
}

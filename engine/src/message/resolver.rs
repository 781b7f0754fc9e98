//! Finds which node reads the lane for an address: the destination itself, or the bridge that
//! reaches it.

use std::time::{Duration, Instant};

use hivesync_shm::hive::{FileName, Hive, HiveChange, NodeId, PeerView};

use crate::name::split_peer;
use crate::{Address, Error, Key, Result};

/// A live node, here or at a peer.
#[derive(Debug)]
pub(super) struct Found {
    /// The node of this hive that reads the lane.
    pub reader: NodeId,
    /// If the reader is a bridge, the route by which it knows the destination.
    pub route: Option<u64>,
    pub name: String,
    pub key: Key,
    pub advert: String,
    /// Whether a message would keep its deadline all the way.
    pub keeps_deadlines: bool,
}

/// Remembers a miss, so that sending to a node that stays offline touches no file.
#[derive(Debug, Default)]
pub(super) struct Resolver {
    /// The hive's count of remote changes when a search of the peers last found nothing.
    missed_at: u64,
    /// Whether the last search failed only because a link is not open yet.
    pub is_linking: bool,
}

impl Resolver {
    pub fn find(&mut self, hive: &Hive, address: Address<'_>) -> Result<Option<Found>> {
        self.is_linking = false;
        if let Some(node) = hive.find(|name, key| address.means(name, key)) {
            let key = Key::from_bytes(node.key);
            return Ok(Some(Found {
                reader: node.id,
                route: None,
                name: node.name,
                key,
                advert: node.advert,
                keeps_deadlines: true,
            }));
        }
        let news = hive.change_count(HiveChange::Remote);
        if news == self.missed_at {
            return Ok(None);
        }
        let found = match address {
            Address::Name(name) => {
                split_peer(name).map_or(Ok(None), |(peer, name)| self.by_name(hive, peer, name))?
            }
            Address::Key(_) => at_any_peer(hive, address)?,
        };
        if found.is_none() && !self.is_linking {
            self.missed_at = news;
        }
        Ok(found)
    }

    fn by_name(&mut self, hive: &Hive, peer: &str, name: &str) -> Result<Option<Found>> {
        let Some(view) = view_of(hive, peer)? else { return Ok(None) };
        let is_opening = view.is_opening();
        let found = listed(&view, peer, Address::Name(name));
        if found.is_none() && is_opening {
            view.request_dial(hive);
            self.is_linking = true;
        } else if found.is_none() {
            // The file may have grown, or the link have closed for want of use, meanwhile.
            let Some(view) = view_of(hive, peer)? else { return Ok(None) };
            self.is_linking = view.is_opening();
            return Ok(listed(&view, peer, Address::Name(name)));
        }
        Ok(found)
    }
}

/// Repeats `attempt` with the remaining time, for as long as it fails only because a link is
/// opening.
#[inline]
pub(crate) fn when_linked<T>(
    timeout: Duration,
    mut attempt: impl FnMut(Duration) -> Result<T>,
) -> Result<T> {
    let mut left = timeout;
    let mut started = None;
    loop {
        match attempt(left) {
            Err(Error::Full { linking: true, .. }) if !left.is_zero() => {}
            outcome => return outcome,
        }
        let started = *started.get_or_insert_with(Instant::now);
        std::thread::sleep(left.min(Duration::from_millis(1)));
        if timeout != Duration::MAX {
            left = timeout.saturating_sub(started.elapsed());
        }
    }
}

fn view_of(hive: &Hive, peer: &str) -> Result<Option<PeerView>> {
    Ok(PeerView::open(hive, peer)?.filter(|view| hive.is_alive(view.bridge())))
}

fn at_any_peer(hive: &Hive, address: Address<'_>) -> Result<Option<Found>> {
    for file in hive.files()? {
        if let FileName::Peer(peer) = file
            && let Some(found) =
                view_of(hive, &peer)?.and_then(|view| listed(&view, &peer, address))
        {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

fn listed(view: &PeerView, peer: &str, address: Address<'_>) -> Option<Found> {
    let matching = view.nodes_where(|name, key| address.means(name, key));
    // A restarted node can be listed a moment before its predecessor is removed.
    matching.max_by_key(|node| node.route).map(|node| Found {
        reader: view.bridge(),
        route: Some(node.route),
        name: format!("{peer}:{}", node.name),
        key: Key::from_bytes(node.key),
        advert: node.advert,
        keeps_deadlines: view.carries_deadlines(),
    })
}

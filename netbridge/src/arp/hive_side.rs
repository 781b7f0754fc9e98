//! Messages between a relay's clients and the nodes of its hive.

use std::collections::HashMap;

use hivesync::Key;
use hivesync::gateway::{
    Conduit, Courier, Door, Gateway, MessageRecord, Named, NodeId, PeerFile, Profile,
};
use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::policy::relay::{PEER, Status};
use hivesync_codec::arp::ROUTE;

use crate::{Pattern, Result};

/// Anyone can be a client, so only this many lanes lead from clients into one node at once. The one
/// that has been idle longest makes way, once it has been read.
const MAX_COURIERS: usize = 64;

fn client_name(key: Key) -> String {
    format!("client-{key}")
}

#[derive(Debug)]
pub(super) struct HiveSide {
    exports: Vec<Pattern>,
    file: PeerFile,
    /// The exported nodes, and the hive's change counter when they were listed.
    nodes: HashMap<Key, NodeId>,
    listed_at: Option<u64>,
    routes: HashMap<Key, u64>,
    /// The last used is last. One stays until it is read, so that its client cannot pile lanes up.
    couriers: Vec<(Key, NodeId, Courier)>,
    conduits: Lanes,
}

/// Lanes to clients, each with its destination and how many of its messages have been queued.
#[derive(Debug, Default)]
pub(super) struct Lanes(Vec<(Conduit, Key, u64)>);

impl HiveSide {
    pub fn new(gateway: &Gateway, exports: Vec<Pattern>) -> Result<Self> {
        Ok(Self {
            exports,
            file: gateway.peer_file(PEER)?,
            nodes: HashMap::new(),
            listed_at: None,
            routes: HashMap::new(),
            couriers: Vec::new(),
            conduits: Lanes::default(),
        })
    }

    pub fn file(&self) -> &PeerFile {
        &self.file
    }

    /// A client that cannot be listed is offline to the hive.
    pub fn note_presence(&mut self, key: Key, is_there: bool) {
        if is_there {
            let route =
                self.file.add(Profile { name: &client_name(key), key: key.as_bytes(), advert: "" });
            self.routes.extend(route.map(|route| (key, route)));
        } else if let Some(route) = self.routes.remove(&key) {
            self.file.remove(route);
            self.conduits.0.retain(|(_, to, _)| *to != key);
        }
    }

    pub fn forward(&mut self, gateway: &Gateway, from: Key, to: Key, payload: &[u8]) -> Status {
        if !self.exports.is_empty() && self.listed_at.replace(gateway.news()) != self.listed_at {
            let is_exported =
                |name: &str| self.exports.iter().any(|it| it.matches(Named::Node, name));
            self.nodes = gateway
                .nodes()
                .into_iter()
                .filter(|it| is_exported(&it.name))
                .map(|it| (it.key, it.id))
                .collect();
        }
        let Some(&node) = self.nodes.get(&to).filter(|node| gateway.is_alive(**node)) else {
            return Status::Offline;
        };
        self.couriers.retain(|(.., courier)| courier.is_open());
        let courier = match self.couriers.iter().position(|it| (it.0, it.1) == (from, node)) {
            Some(index) => Some(self.couriers.remove(index).2),
            None => self.new_courier(gateway, from, node),
        };
        let Some(mut courier) = courier else { return Status::RateLimited };
        let delivered = courier.deliver(MessageRecord { payload, deadline: None });
        self.couriers.extend(delivered.is_ok().then_some((from, node, courier)));
        if matches!(delivered, Ok(true)) { Status::Delivered } else { Status::RateLimited }
    }

    fn new_courier(&mut self, gateway: &Gateway, from: Key, to: NodeId) -> Option<Courier> {
        if self.couriers.iter().filter(|it| it.1 == to).count() >= MAX_COURIERS {
            let idle = self.couriers.iter().position(|it| it.1 == to && it.2.backlog() == 0)?;
            self.couriers.remove(idle);
        }
        gateway.courier((&format!("{PEER}:{}", client_name(from)), from), to, Door::Front).ok()?
    }

    /// Lets go of the lanes of clients that have left, once they have been read.
    pub fn review(&mut self) {
        self.couriers.retain(|(from, _, it)| {
            it.is_open() && (it.backlog() > 0 || self.routes.contains_key(from))
        });
    }

    /// Takes a lane if it leads to a client. Otherwise it is closed, which tells its sender.
    pub fn adopt(&mut self, conduit: Conduit) {
        let route =
            conduit.label().onward.as_ref().filter(|it| it.door == Door::Front).map(|it| it.route);
        if let Some((&to, _)) = self.routes.iter().find(|(_, listed)| Some(**listed) == route) {
            self.conduits.0.push((conduit, to, 0));
        }
    }

    /// Lends out the lanes to clients, since delivering needs all the rest.
    pub fn take_lanes(&mut self) -> Lanes {
        std::mem::take(&mut self.conduits)
    }

    pub fn return_lanes(&mut self, lanes: Lanes) {
        self.conduits = lanes;
    }
}

impl Lanes {
    /// Gives `deliver` the hive's messages for clients. One for which there is no room stays in its lane.
    pub fn pump(&mut self, mut deliver: impl FnMut(Key, Key, &[u8]) -> Status) {
        self.0.retain_mut(|(conduit, to, queued)| {
            let (from, finished) = (Key::from_bytes(conduit.label().key), conduit.is_finished());
            loop {
                match (conduit.lane.poll(), conduit.lane.found()) {
                    (Ok(true), (ROUTE, ..=MAX_PAYLOAD_BYTES)) => {}
                    (found, _) => return matches!(found, Ok(false)) && !finished,
                }
                match deliver(from, *to, conduit.lane.payload()) {
                    Status::Delivered => conduit.lane.release(),
                    status => return status == Status::RateLimited,
                }
                *queued += 1;
                conduit.confirm(*queued);
            }
        });
    }
}

//! Messages between a relay's clients and the nodes of its hive.

use std::collections::HashMap;

use hivesync::Key;
use hivesync::bridge_support::{
    BridgeNode, InboundLane, LaneKind, MessageRecord, NameKind, NodeId, OutboundLane, PeerFile,
    Profile, is_param_server,
};
use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::policy::relay::{PEER, Status};
use hivesync_codec::arp::ROUTE;

use crate::{Pattern, Result};

/// Anyone can be a client, so at most this many lanes lead from clients into one node at once. The
/// lane that has been idle longest is closed to make room, once it has been read.
const MAX_INBOUND_LANES: usize = 64;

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
    /// Ordered by last use. A lane is kept until it has been read, so that a client cannot pile
    /// lanes up.
    inbound_lanes: Vec<(Key, NodeId, InboundLane)>,
    lanes: Lanes,
}

/// Lanes to clients, each with its destination and how many of its messages have been queued.
#[derive(Debug, Default)]
pub(super) struct Lanes(Vec<(OutboundLane, Key, u64)>);

impl HiveSide {
    pub fn new(bridge_node: &BridgeNode, exports: Vec<Pattern>) -> Result<Self> {
        Ok(Self {
            exports,
            file: bridge_node.peer_file(PEER)?,
            nodes: HashMap::new(),
            listed_at: None,
            routes: HashMap::new(),
            inbound_lanes: Vec::new(),
            lanes: Lanes::default(),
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
            self.lanes.0.retain(|(_, to, _)| *to != key);
        }
    }

    pub fn forward(
        &mut self,
        bridge_node: &BridgeNode,
        from: Key,
        to: Key,
        payload: &[u8],
    ) -> Status {
        if !self.exports.is_empty()
            && self.listed_at.replace(bridge_node.change_count()) != self.listed_at
        {
            let is_exported =
                |name: &str| self.exports.iter().any(|it| it.matches(NameKind::Node, name));
            self.nodes = bridge_node
                .nodes()
                .into_iter()
                // Nothing would check a client's requests to set parameters.
                .filter(|it| is_exported(&it.name) && !is_param_server(&it.name))
                .map(|it| (it.key, it.id))
                .collect();
        }
        let Some(&node) = self.nodes.get(&to).filter(|node| bridge_node.is_alive(**node)) else {
            return Status::Offline;
        };
        self.inbound_lanes.retain(|(.., inbound_lane)| inbound_lane.is_open());
        let inbound_lane =
            match self.inbound_lanes.iter().position(|it| (it.0, it.1) == (from, node)) {
                Some(index) => Some(self.inbound_lanes.remove(index).2),
                None => self.new_inbound_lane(bridge_node, from, node),
            };
        let Some(mut inbound_lane) = inbound_lane else { return Status::RateLimited };
        let delivered = inbound_lane.deliver(MessageRecord { payload, deadline: None });
        self.inbound_lanes.extend(delivered.is_ok().then_some((from, node, inbound_lane)));
        if matches!(delivered, Ok(true)) { Status::Delivered } else { Status::RateLimited }
    }

    fn new_inbound_lane(
        &mut self,
        bridge_node: &BridgeNode,
        from: Key,
        to: NodeId,
    ) -> Option<InboundLane> {
        if self.inbound_lanes.iter().filter(|it| it.1 == to).count() >= MAX_INBOUND_LANES {
            let idle =
                self.inbound_lanes.iter().position(|it| it.1 == to && it.2.backlog() == 0)?;
            self.inbound_lanes.remove(idle);
        }
        bridge_node
            .inbound_lane(&format!("{PEER}:{}", client_name(from)), from, to, LaneKind::Messages)
            .ok()?
    }

    /// Lets go of the lanes of clients that have left, once they have been read.
    pub fn review(&mut self) {
        self.inbound_lanes.retain(|(from, _, it)| {
            it.is_open() && (it.backlog() > 0 || self.routes.contains_key(from))
        });
    }

    /// Takes a lane if it leads to a client. Otherwise it is closed, which tells its sender.
    pub fn adopt(&mut self, lane: OutboundLane) {
        let route = lane
            .header()
            .remote_receiver
            .as_ref()
            .filter(|it| it.lane_kind == LaneKind::Messages)
            .map(|it| it.route);
        if let Some((&to, _)) = self.routes.iter().find(|(_, listed)| Some(**listed) == route) {
            self.lanes.0.push((lane, to, 0));
        }
    }

    /// Takes the lanes to clients out of this struct, since delivering needs to borrow the rest.
    pub fn take_lanes(&mut self) -> Lanes {
        std::mem::take(&mut self.lanes)
    }

    pub fn return_lanes(&mut self, lanes: Lanes) {
        self.lanes = lanes;
    }
}

impl Lanes {
    /// Gives `deliver` the hive's messages for clients. One for which there is no room stays in its lane.
    pub fn pump(&mut self, mut deliver: impl FnMut(Key, Key, &[u8]) -> Status) {
        self.0.retain_mut(|(lane, to, queued)| {
            let from = Key::from_bytes(lane.header().key);
            let finished = lane.is_finished();
            loop {
                match (lane.lane.poll(), lane.lane.found()) {
                    (Ok(true), (ROUTE, ..=MAX_PAYLOAD_BYTES)) => {}
                    (found, _) => return matches!(found, Ok(false)) && !finished,
                }
                match deliver(from, *to, lane.lane.payload()) {
                    Status::Delivered => lane.lane.release(),
                    status => return status == Status::RateLimited,
                }
                *queued += 1;
                lane.confirm(*queued);
            }
        });
    }
}

//! The nodes that each side may send to.

use std::collections::VecDeque;
use std::collections::btree_map::{BTreeMap, Entry};

use hivesync::Key;
use hivesync::bridge_support::{
    LaneHeader, LocalNode, MAX_ADVERT_BYTES, NameKind, NodeId, Profile, is_param_server,
    is_proof_valid,
};
use hivesync::limits::MAX_NODES;
use hivesync_codec::link::{Identity, Item, Stream, capability};

use super::{SlowTask, Turn};
use crate::SECOND;
use crate::error::{Violation, require};

/// The nodes of this hive that the peer knows of.
#[derive(Debug, Default)]
pub(super) struct LocalRoster {
    numbers: BTreeMap<NodeId, u64>,
    /// The nodes that have left, and when, until the peer has been told.
    departed: Vec<(NodeId, u64)>,
    last_number: u64,
    /// Those that it is yet to be told of.
    unannounced: VecDeque<NodeId>,
    has_sent_listed: bool,
}

impl LocalRoster {
    /// Tells the peer of those that are exported and new.
    pub fn announce(&mut self, nodes: &[LocalNode], turn: &mut Turn<'_>) {
        self.unannounced.clear();
        for node in nodes {
            // Each request to a server of parameters is checked, so that a refusal can say why.
            let is_exported = || match is_param_server(&node.name) {
                true => turn.peer_has(capability::TYPES),
                false => turn.exports(NameKind::Node, &node.name),
            };
            if !self.numbers.contains_key(&node.id) && is_exported() {
                self.unannounced.push_back(node.id);
            }
        }
        self.announce_some(turn);
    }

    /// Goes on with that, as far as this turn has time.
    #[inline]
    pub fn announce_some(&mut self, turn: &mut Turn<'_>) {
        while let Some(&id) = self.unannounced.front() {
            if !turn.shared.may(SlowTask::Announce) {
                return;
            }
            self.unannounced.pop_front();
            if let Some(node) = turn.shared.bridge_node.node(id) {
                self.number(&node, turn);
            }
        }
        if !self.has_sent_listed {
            self.has_sent_listed = true;
            turn.out.push(Stream::Control, &Item::Listed);
        }
    }

    /// Tells the peer of a sender, so that it can answer, and returns its number.
    pub fn introduce(&mut self, header: &LaneHeader, turn: &mut Turn<'_>) -> u64 {
        let node = turn.shared.bridge_node.node(header.sender);
        node.map_or(0, |node| self.number(&node, turn))
    }

    fn number(&mut self, node: &LocalNode, turn: &mut Turn<'_>) -> u64 {
        if let Some(&number) = self.numbers.get(&node.id) {
            return number;
        }
        // The peer would end the link over a record that a stray write has damaged.
        if node.advert.len() > MAX_ADVERT_BYTES
            || !turn.shared.bridge_node.is_valid_member(&node.name, &node.key, &node.proof)
        {
            return 0;
        }
        self.last_number += 1;
        let number = self.last_number;
        let key = node.key.as_bytes();
        let identity =
            Identity { number, key, proof: &node.proof, name: &node.name, advert: &node.advert };
        turn.out.push(Stream::Control, &Item::Node(identity));
        self.numbers.insert(node.id, number);
        turn.shared.announced.insert(node.id);
        number
    }

    pub fn node(&self, number: u64) -> Option<NodeId> {
        self.numbers.iter().find(|(_, other)| **other == number).map(|(node, _)| *node)
    }

    /// Notes those that have left.
    pub fn review(&mut self, turn: &mut Turn<'_>) {
        for &node in self.numbers.keys() {
            if !turn.shared.bridge_node.is_alive(node)
                && self.departed.iter().all(|(other, _)| *other != node)
            {
                self.departed.push((node, turn.now()));
            }
        }
    }

    /// Whether a node was found to have left in this very turn.
    #[inline]
    pub fn has_fresh_departure(&self, now: u64) -> bool {
        self.departed.last().is_some_and(|&(_, at)| at >= now)
    }

    /// Removes a node that had left before this turn, and returns it with its number. Its messages
    /// are sent first, or a caller would see the death before a reply that is in flight.
    #[inline]
    pub fn take_departed(
        &mut self,
        now: u64,
        is_sending: impl Fn(NodeId) -> bool,
    ) -> Option<(NodeId, u64)> {
        let is_over =
            |&(node, at): &(NodeId, u64)| now > at && (!is_sending(node) || now - at > SECOND);
        let index = self.departed.iter().position(is_over)?;
        self.numbers.remove_entry(&self.departed.remove(index).0)
    }
}

/// The peer's nodes.
#[derive(Debug)]
pub(super) struct PeerRoster {
    hive_key: Key,
    routes: BTreeMap<u64, u64>,
    /// The highest number that a NODE item has had.
    announced: u64,
}

impl PeerRoster {
    pub fn new(hive_key: Key) -> Self {
        Self { hive_key, routes: BTreeMap::new(), announced: 0 }
    }

    fn check(&self, node: &Identity<'_>) -> Result<(), Violation> {
        require(
            NameKind::Node.check(node.name).is_ok(),
            "one of its nodes has an impossible name",
        )?;
        require(node.advert.len() <= MAX_ADVERT_BYTES, "one of its nodes offers too much")?;
        let is_theirs = is_proof_valid(&Key::from_bytes(*node.key), &self.hive_key, node.proof);
        require(is_theirs, "it speaks as a node that is not of its hive")
    }

    fn list(&mut self, node: &Identity<'_>, turn: &mut Turn<'_>) -> Result<(), Violation> {
        // Twice the limit, since a node can be heard of before the one that it replaces has gone.
        require(self.routes.len() < 2 * MAX_NODES, "it has too many nodes")?;
        if let Entry::Vacant(entry) = self.routes.entry(node.number) {
            match turn.file.add(Profile { name: node.name, key: node.key, advert: node.advert }) {
                Ok(route) => _ = entry.insert(route),
                Err(error) => turn.shared.report(turn.peer, "cannot list a node", error),
            }
        }
        Ok(())
    }

    pub fn add_node(&mut self, node: &Identity<'_>, turn: &mut Turn<'_>) -> Result<(), Violation> {
        self.check(node)?;
        self.announced = self.announced.max(node.number);
        self.list(node, turn)
    }

    /// A sender's first message can overtake its NODE item, and its receiver must already be able
    /// to answer.
    pub fn add_sender(
        &mut self,
        node: &Identity<'_>,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        self.check(node)?;
        if node.number > self.announced { self.list(node, turn) } else { Ok(()) }
    }

    pub fn number_of(&self, route: u64) -> Option<u64> {
        self.routes.iter().find(|(_, other)| **other == route).map(|(number, _)| *number)
    }

    pub fn forget(&mut self, number: u64, turn: &mut Turn<'_>) {
        if let Some(route) = self.routes.remove(&number) {
            turn.file.remove(route);
        }
    }

    pub fn clear(&mut self, turn: &mut Turn<'_>) {
        std::mem::take(&mut self.routes).into_values().for_each(|route| turn.file.remove(route));
    }
}

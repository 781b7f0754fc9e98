//! The state machine of presence: lists of who is there go in, and notices come out.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use hivesync_shm::hive::NodeId;

use crate::Key;

/// A live node, of this hive or a peer's.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Its name, after its peer's if it has one.
    pub name: String,
    /// Its key.
    pub key: Key,
    /// What it can do.
    pub capabilities: Vec<String>,
    /// Whether it takes requests and streams.
    pub takes_requests: bool,
}

impl Member {
    /// Whether it has a capability.
    pub fn can(&self, capability: &str) -> bool {
        self.capabilities.iter().any(|own| own == capability)
    }
}

/// A change in who is there. A peer's nodes leave when its link goes down.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A node has come, or was there already.
    Joined(Member),
    /// A node has left or died.
    Left(Member),
}

/// Identifies one membership of a node: the local node that it depends on, and its route if that is
/// a bridge.
pub(super) type MembershipId = (NodeId, u64);

#[derive(Debug, Default)]
pub(super) struct MemberList {
    /// The nodes that are online, once all queued notices have been read.
    pub members: BTreeMap<MembershipId, Member>,
    pub notices: VecDeque<Notice>,
}

impl MemberList {
    /// Departures are reported first, so that a node that restarts ends up online. A peer's node
    /// can be listed before its predecessor is gone; its arrival is then reported later.
    pub fn update(&mut self, mut present: BTreeMap<MembershipId, Member>) {
        let remaining =
            self.members.iter().filter(|(membership, _)| present.contains_key(membership));
        let mut names: BTreeSet<_> = remaining.map(|(_, member)| member.name.clone()).collect();
        present.retain(|membership, it| {
            self.members.contains_key(membership) || names.insert(it.name.clone())
        });
        let left = self.members.iter().filter(|(membership, _)| !present.contains_key(membership));
        let joined =
            present.iter().filter(|(membership, _)| !self.members.contains_key(membership));
        self.notices.extend(left.map(|(_, member)| Notice::Left(member.clone())));
        self.notices.extend(joined.map(|(_, member)| Notice::Joined(member.clone())));
        self.members = present;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_successor_that_is_listed_early_joins_after_its_predecessor_has_left() {
        let member = |route: u8| Member {
            name: "rover:arm".into(),
            key: Key::from_bytes([route; 32]),
            capabilities: Vec::new(),
            takes_requests: false,
        };
        let mut members = MemberList::default();
        let bridge = NodeId::default();
        for routes in [&[1][..], &[1, 2], &[2]] {
            members.update(routes.iter().map(|&it| ((bridge, it.into()), member(it))).collect());
        }
        assert_eq!(
            members.notices,
            [Notice::Joined(member(1)), Notice::Left(member(1)), Notice::Joined(member(2))]
        );
    }
}

//! What the registry says of a node, and of the hive.

use super::{FileName, MAX_LANES, NodeId};

/// A signature that proves to other hives that a node belongs to this one.
pub type MembershipProof = [u8; 64];

/// What a node joins as.
#[derive(Debug, Clone, Copy)]
pub struct Profile<'a> {
    /// Its name.
    pub name: &'a str,
    /// Its public key.
    pub key: &'a [u8; 32],
    /// What it offers. This crate does not interpret it.
    pub advert: &'a str,
}

/// What a node says of itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NodeRecord {
    /// Identifies this membership. A node that rejoins gets a new id.
    pub id: NodeId,
    /// Its name. It comes from shared memory, so it may be any text.
    pub name: String,
    /// Its public key.
    pub key: [u8; 32],
    /// Its capabilities, which may also be any text.
    pub advert: String,
    /// Its process id, in its own namespace. Use it only for display, since containers reuse these
    /// numbers.
    pub process_id: u32,
}

/// Each node has two sets of lanes, so that reading requests does not consume the user's messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LaneKind {
    /// For messages.
    Messages,
    /// For requests and streams.
    Requests,
}

impl LaneKind {
    pub(super) fn lane(self, node: NodeId, number: usize) -> FileName {
        FileName::Lane(node, self as usize * MAX_LANES + number)
    }
}

/// What each node counts, for tools such as `ls`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Counter {
    /// Records that it has read from its message lanes.
    Received = 0,
    /// Records that it has read from its request lanes.
    ReceivedRequests = 1,
    /// Messages that its filter has dropped.
    Screened = 2,
    /// Messages and requests that it has dropped because their deadlines had passed.
    Expired = 3,
    /// Events that it has discarded because their times were too far from its clock.
    Untimely = 4,
    /// Its sends that were refused because a lane was full.
    Full = 8,
    /// Its sends that found nobody.
    Offline = 9,
    /// Its messages whose receiver left without reading them.
    Unread = 10,
    /// Lanes into it that it gave up as damaged.
    Damaged = 11,
    /// Its replies to callers that had left, given up or stopped reading.
    LostReplies = 12,
}

/// The kinds of change that a hive counts, so that processes know when to look at it again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HiveChange {
    /// A node has joined or left, or has begun to read something of another hive.
    Local,
    /// A node of another hive has become reachable or unreachable.
    Remote,
    /// A table or a publisher of this hive has appeared or gone.
    Contents,
}

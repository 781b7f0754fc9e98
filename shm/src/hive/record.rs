//! What the registry says of a node, and of the hive.

use super::{FileName, MAX_LANES, NodeId};

/// A node's proof to other hives that it is of this one.
pub type Voucher = [u8; 64];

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
    /// Its stay.
    pub id: NodeId,
    /// Its name. Shared memory gave it, so it may be any text.
    pub name: String,
    /// Its public key.
    pub key: [u8; 32],
    /// What it offers; any text too.
    pub advert: String,
    /// Its process, as that sees itself. It is for people only: containers share such numbers.
    pub process_id: u32,
}

/// Each node has two sets of lanes, so that a library's traffic need not mix with its user's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Door {
    /// For messages.
    Front,
    /// For requests and streams.
    Side,
}

impl Door {
    pub(super) fn lane(self, node: NodeId, number: usize) -> FileName {
        FileName::Lane(node, self as usize * MAX_LANES + number)
    }
}

/// What each node counts for onlookers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Counter {
    /// Records that it has read at its front door.
    Received = 0,
    /// And at its side door.
    ReceivedAtSide = 1,
    /// Messages that it has dropped by its own choice.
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

/// What is worth a new look at a hive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum News {
    /// A node has joined or left, or has begun to read something of another hive.
    Local,
    /// A node of another hive can be reached, or no longer.
    Remote,
}

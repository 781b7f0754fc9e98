//! The header of a lane's file. A lane is a queue from one sender to one receiver.
//!
//! ```text
//! word 0       the sender
//! word 1       a serial number, which orders a receiver's lanes by age
//! word 2       the sender's key
//! word 6       its name's length, then its name
//! word 20      for a lane that a bridge takes further: the route; 1 if urgent, plus 2 for
//!              requests; the membership proof
//! word 31      how many of such a lane's records have arrived; the bridge writes it
//! word 32...   the lane
//! ```

use super::{LaneKind, MembershipProof, NodeId};
use crate::region::APART;
use crate::{Error, Region, Result};

const SENDER: usize = 0;
const SERIAL: usize = 1;
const KEY: usize = 2;
const NAME_LEN: usize = 6;
const NAME: usize = 7;
const ROUTE: usize = 20;
const FLAGS: usize = 21;
const PROOF: usize = 22;
pub(super) const ARRIVED: usize = 31;
pub(super) const LANE: usize = 2 * APART;

/// Room for a hive's name before a node's.
const NAME_BYTES: usize = 8 * (ROUTE - NAME);

/// The node of another hive to which a bridge forwards a lane's records.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RemoteReceiver {
    /// The destination's route, from the peer's file. Never 0.
    pub route: u64,
    /// Whether the records overtake other traffic.
    pub urgent: bool,
    /// Whether the records are messages or requests.
    pub lane_kind: LaneKind,
    /// The sender's membership proof. It is copied here because the sender may exit before the
    /// bridge reads the lane.
    pub proof: MembershipProof,
}

/// Says who writes a lane, and for whom.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LaneHeader {
    /// The node that writes the lane.
    pub sender: NodeId,
    /// Lower for an older lane.
    pub serial: u64,
    /// The public key of whoever wrote the records.
    pub key: [u8; 32],
    /// The name of whoever wrote the records. It comes from shared memory, so it may be any text.
    pub name: String,
    /// None if the records are for the receiver itself.
    pub remote_receiver: Option<RemoteReceiver>,
}

impl LaneHeader {
    /// # Panics
    /// If the name is too long.
    pub(super) fn write(&self, words: &Region) {
        assert!(self.name.len() <= NAME_BYTES);
        words.store(SENDER, self.sender.to_bits());
        words.store(SERIAL, self.serial);
        words.write(KEY, &self.key);
        words.store(NAME_LEN, self.name.len() as u64);
        words.write(NAME, self.name.as_bytes());
        if let Some(remote_receiver) = &self.remote_receiver {
            words.store(ROUTE, remote_receiver.route);
            words.store(
                FLAGS,
                u64::from(remote_receiver.urgent) | (remote_receiver.lane_kind as u64) << 1,
            );
            words.write(PROOF, &remote_receiver.proof);
        }
    }

    /// Splits a lane's file into its header and the lane itself.
    pub(super) fn read(words: &Region) -> Result<(Self, Region)> {
        if words.word_count() < LANE {
            return Err(Error::Corrupt("a lane has an impossible size"));
        }
        let mut key = [0; 32];
        let mut name = [0; NAME_BYTES];
        let mut proof = [0; 64];
        words.read(KEY, &mut key);
        words.read(NAME, &mut name);
        words.read(PROOF, &mut proof);
        let name =
            name.get(..words.load(NAME_LEN) as usize).and_then(|name| str::from_utf8(name).ok());
        let name = name.ok_or(Error::Corrupt("a lane's sender has an impossible name"))?.into();
        let sender = NodeId::from_bits(words.load(SENDER));
        let serial = words.load(SERIAL);
        let lane_kind =
            if words.load(FLAGS) & 2 == 0 { LaneKind::Messages } else { LaneKind::Requests };
        let remote_receiver = RemoteReceiver {
            route: words.load(ROUTE),
            urgent: words.load(FLAGS) & 1 != 0,
            lane_kind,
            proof,
        };
        let remote_receiver =
            Some(remote_receiver).filter(|remote_receiver| remote_receiver.route != 0);
        Ok((Self { sender, serial, key, name, remote_receiver }, words.rest(LANE)))
    }
}

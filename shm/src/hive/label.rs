//! What a lane's file says of it.
//!
//! ```text
//! word 0       the sender
//! word 1       a serial number, which orders a receiver's lanes by age
//! word 2       the sender's key
//! word 6       its name's length, then its name
//! word 20      for a lane that a bridge takes further: the route; 1 if urgent, plus 2 for the
//!              side door; the voucher
//! word 31      how many of such a lane's records have arrived; the bridge writes it
//! word 32...   the lane
//! ```

use super::{Door, NodeId, Voucher};
use crate::region::APART;
use crate::{Error, Region, Result};

const SENDER: usize = 0;
const SERIAL: usize = 1;
const KEY: usize = 2;
const NAME_LEN: usize = 6;
const NAME: usize = 7;
const ROUTE: usize = 20;
const FLAGS: usize = 21;
const VOUCHER: usize = 22;
pub(super) const ARRIVED: usize = 31;
pub(super) const LANE: usize = 2 * APART;

/// Room for a hive's name before a node's.
const NAME_BYTES: usize = 8 * (ROUTE - NAME);

/// Where a bridge is to take a lane's records.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Onward {
    /// The destination's route, from the peer's file. Never 0.
    pub route: u64,
    /// Whether they pass other traffic.
    pub urgent: bool,
    /// The destination's door.
    pub door: Door,
    /// The sender's voucher, since it may be gone before the bridge looks.
    pub voucher: Voucher,
}

/// Who writes a lane.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Label {
    /// The node.
    pub sender: NodeId,
    /// Lower for an older lane.
    pub serial: u64,
    /// The public key of whoever wrote the records.
    pub key: [u8; 32],
    /// Their name. Shared memory gave it, so it may be any text.
    pub name: String,
    /// None if the records are for the receiver itself.
    pub onward: Option<Onward>,
}

impl Label {
    /// # Panics
    /// If the name is too long.
    pub(super) fn write(&self, words: &Region) {
        assert!(self.name.len() <= NAME_BYTES);
        words.store(SENDER, self.sender.to_bits());
        words.store(SERIAL, self.serial);
        words.write(KEY, &self.key);
        words.store(NAME_LEN, self.name.len() as u64);
        words.write(NAME, self.name.as_bytes());
        if let Some(onward) = &self.onward {
            words.store(ROUTE, onward.route);
            words.store(FLAGS, u64::from(onward.urgent) | (onward.door as u64) << 1);
            words.write(VOUCHER, &onward.voucher);
        }
    }

    /// Splits a lane's file into its label and the lane itself.
    pub(super) fn read(words: &Region) -> Result<(Self, Region)> {
        if words.word_count() < LANE {
            return Err(Error::Corrupt("a lane has an impossible size"));
        }
        let (mut key, mut name, mut voucher) = ([0; 32], [0; NAME_BYTES], [0; 64]);
        words.read(KEY, &mut key);
        words.read(NAME, &mut name);
        words.read(VOUCHER, &mut voucher);
        let name =
            name.get(..words.load(NAME_LEN) as usize).and_then(|name| str::from_utf8(name).ok());
        let name = name.ok_or(Error::Corrupt("a lane's sender has an impossible name"))?.into();
        let (sender, serial) = (NodeId::from_bits(words.load(SENDER)), words.load(SERIAL));
        let door = if words.load(FLAGS) & 2 == 0 { Door::Front } else { Door::Side };
        let onward =
            Onward { route: words.load(ROUTE), urgent: words.load(FLAGS) & 1 != 0, door, voucher };
        let onward = Some(onward).filter(|onward| onward.route != 0);
        Ok((Self { sender, serial, key, name, onward }, words.rest(LANE)))
    }
}

//! How a node shows other hives which hive it is of.

use hivesync_shm::hive::{Hive, Voucher};

use crate::{Key, SecretKey};

fn membership(hive_key: &Key) -> Vec<u8> {
    [b"hivesync: this node is of the hive ", &hive_key.as_bytes()[..]].concat()
}

/// A node's signature of its hive's key. No other hive can prove that key, so none can speak as
/// this node.
pub(crate) fn vouch(node: &SecretKey, hive: &Hive) -> Voucher {
    node.sign(&membership(&SecretKey::from_seed(&hive.seed()).public()))
}

/// Whether `voucher` shows that `node` has joined the hive that has `hive_key`.
pub fn is_vouched_for(node: &Key, hive_key: &Key, voucher: &Voucher) -> bool {
    node.verifies(&membership(hive_key), voucher)
}

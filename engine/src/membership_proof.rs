//! How a node proves to other hives which hive it belongs to.

use hivesync_shm::hive::{Hive, MembershipProof};

use crate::{Key, SecretKey};

fn membership(hive_key: &Key) -> Vec<u8> {
    [b"hivesync: this node is of the hive ", &hive_key.as_bytes()[..]].concat()
}

/// A node's signature of its hive's key. Only this hive holds that key, so no other hive can speak
/// as this node.
pub(crate) fn prove_membership(node: &SecretKey, hive: &Hive) -> MembershipProof {
    node.sign(&membership(&SecretKey::from_seed(&hive.seed()).public()))
}

/// Whether `proof` shows that `node` has joined the hive that has `hive_key`.
pub fn is_proof_valid(node: &Key, hive_key: &Key, proof: &MembershipProof) -> bool {
    node.verifies(&membership(hive_key), proof)
}

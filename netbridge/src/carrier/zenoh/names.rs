//! Key expressions.

use hivesync::bridge_support::NameKind;
use hivesync::{Key, KeyFormat};

use crate::Peer;

const ROOT: &str = "hivesync/1";
/// A robot with a few peers must not be told of a whole fleet. For more, one filter is cheaper than many.
const FEW_PEERS: usize = 32;

/// A hive on a Zenoh network, as it describes itself. Only a link proves that it has the key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Sighting {
    /// What it calls itself.
    pub name: String,
    /// Its bridge's key.
    pub key: Key,
}

impl Sighting {
    pub(super) fn parse(token: &str) -> Option<Self> {
        let (key, name) = token.strip_prefix(ROOT)?.strip_prefix("/at/")?.split_once('/')?;
        NameKind::Hive.check(name).ok()?;
        Some(Self { name: name.into(), key: key.parse().ok()? })
    }

    pub(super) fn token(&self) -> String {
        format!("{ROOT}/at/{}/{}", self.key.to_text(KeyFormat::Base58), self.name)
    }
}

pub(super) fn address(key: Key) -> String {
    format!("{ROOT}/to/{}", key.to_text(KeyFormat::Base58))
}

pub(super) fn everyone() -> String {
    format!("{ROOT}/at/*/*")
}

/// What matches the tokens that have a peer's key or its name.
pub(super) fn filters(peers: &[Peer]) -> Vec<String> {
    if peers.len() > FEW_PEERS {
        return vec![everyone()];
    }
    let by_key = peers.iter().map(|peer| Sighting { name: "*".into(), key: peer.key }.token());
    by_key.chain(peers.iter().map(|peer| format!("{ROOT}/at/*/{}", peer.name))).collect()
}

//! Lists what this hive has, together with what its linked peers export.

use std::collections::HashMap;

use hivesync::dynamic::{Directory, Entry};
use hivesync::{Hive, Node, Result};

#[derive(Debug)]
pub struct Listing {
    node: Node,
    hive: Hive,
    local: Directory,
    peers: HashMap<String, Directory>,
}

impl Listing {
    pub fn new(node: &Node, hive: &Hive) -> Result<Self> {
        let local = node.directory()?;
        Ok(Self { node: node.clone(), hive: hive.clone(), local, peers: HashMap::new() })
    }

    /// This hive's come first. A peer whose list cannot be had adds nothing.
    pub fn entries(&mut self) -> Result<Vec<Entry>> {
        let mut entries = self.local.entries()?;
        let mut before = std::mem::take(&mut self.peers);
        // A link that opens on demand is left closed.
        for link in self.hive.links()?.into_iter().filter(|link| link.round_trip.is_some()) {
            let mut directory = match before.remove(&link.name) {
                Some(directory) => directory,
                None => self.node.peer_directory(&link.name)?,
            };
            entries.extend(directory.entries().unwrap_or_default());
            self.peers.insert(link.name, directory);
        }
        Ok(entries)
    }
}

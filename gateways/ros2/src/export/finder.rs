//! Lists the tables and topics of the hive, and of the peers that the patterns name.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use hivesync::dynamic::{Directory, Entry, EntryKind};
use hivesync::{Hive, Node};
use hivesync_recording::Pattern;
use hivesync_recording::stream::StreamKind;

use crate::config::Config;

pub fn stream_kind(entry: &Entry) -> Option<StreamKind> {
    match entry.kind {
        EntryKind::Table => Some(StreamKind::Table),
        EntryKind::Topic => Some(StreamKind::Topic),
        EntryKind::BulkTopic => Some(StreamKind::Bulk),
        _ => None,
    }
}

#[derive(Debug)]
pub struct Finder {
    node: Node,
    hive: Hive,
    local: Directory,
    peer_patterns: Vec<Pattern>,
    peers: BTreeMap<String, Directory>,
    /// The peers whose lists have not arrived, as while a link is down.
    unheard: BTreeSet<String>,
}

impl Finder {
    pub fn new(node: &Node, hive: &Hive, config: &Config) -> Result<Self> {
        let in_patterns = config.exports.iter().filter_map(Pattern::peer);
        let in_rules = config.topic_rules.keys().filter_map(|name| Some(name.split_once(':')?.0));
        Ok(Self {
            node: node.clone(),
            hive: hive.clone(),
            local: node.directory()?,
            peer_patterns: in_patterns.chain(in_rules).map(Pattern::new).collect(),
            peers: BTreeMap::new(),
            unheard: BTreeSet::new(),
        })
    }

    fn open_peers(&mut self) -> Result<()> {
        let named = self.peer_patterns.iter().filter_map(Pattern::exact_name);
        let mut wanted: Vec<String> = named.map(Into::into).collect();
        if wanted.len() < self.peer_patterns.len() {
            // A wild card leaves a link closed that opens on demand.
            let linked = self.hive.links()?.into_iter().filter(|link| link.round_trip.is_some());
            let matches = |name: &String| {
                self.peer_patterns.iter().any(|it| it.matches(name, StreamKind::Topic))
            };
            wanted.extend(linked.map(|link| link.name).filter(matches));
        }
        for peer in wanted {
            if !self.peers.contains_key(&peer) {
                self.peers.insert(peer.clone(), self.node.peer_directory(&peer)?);
            }
        }
        Ok(())
    }

    pub fn entries(&mut self) -> Result<Vec<Entry>> {
        self.open_peers()?;
        let mut entries = self.local.entries()?;
        self.unheard.clear();
        for (peer, directory) in &mut self.peers {
            match directory.entries() {
                Ok(listed) if !listed.is_empty() => entries.extend(listed),
                _ => drop(self.unheard.insert(peer.clone())),
            }
        }
        Ok(entries)
    }

    /// Whether the entry may be missing only because its peer cannot be heard. Its route then stays,
    /// so that ROS nodes keep their publisher and data flows as soon as the link is back.
    pub fn is_unheard(&self, entry: &Entry) -> bool {
        entry.name.split_once(':').is_some_and(|(peer, _)| self.unheard.contains(peer))
    }
}

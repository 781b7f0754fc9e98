//! Finds the nodes, the tables and the typed topics, each with its schema, without reading any data.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use hivesync::data::Schema;
use hivesync::dynamic::{Description, Entry, EntryKind};
use hivesync::{Hive, Node};
use hivesync_recording::table_schema;

use crate::listing::Listing;

const PEER_TIMEOUT: Duration = Duration::from_secs(2);
/// How soon something that has no schema is looked at again.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub enum Change {
    /// All but a node have a schema.
    Added(Entry, Option<Schema>),
    Removed(Entry),
}

#[derive(Debug)]
pub struct Discovery {
    node: Node,
    listing: Listing,
    added: HashSet<Entry>,
    /// When each entry that has no schema was last described.
    untyped: HashMap<Entry, Instant>,
}

impl Discovery {
    pub fn new(node: &Node, hive: &Hive) -> hivesync::Result<Self> {
        let listing = Listing::new(node, hive)?;
        Ok(Self { node: node.clone(), listing, added: HashSet::new(), untyped: HashMap::new() })
    }

    fn schema_of(&self, entry: &Entry) -> Option<Schema> {
        match self.node.describe(entry, PEER_TIMEOUT).ok()? {
            Description::Table(fields) => table_schema(&entry.name, &fields).ok(),
            Description::Topic(publishers) => publishers.into_iter().find_map(|(_, schema)| schema),
            _ => None,
        }
    }

    /// Reports what has come and gone, for as long as `report` returns true.
    pub fn look(&mut self, mut report: impl FnMut(Change) -> bool) {
        let entries = match self.listing.entries() {
            Ok(entries) => entries,
            Err(error) => return tracing::debug!("cannot list the hive for a viewer: {error}"),
        };
        let present: HashSet<_> = entries.iter().collect();
        self.untyped.retain(|entry, at| present.contains(entry) && at.elapsed() < RETRY_INTERVAL);
        for entry in self.added.extract_if(|entry| !present.contains(entry)) {
            report(Change::Removed(entry));
        }
        for entry in entries.iter().filter(|entry| entry.kind != EntryKind::Param) {
            if self.added.contains(entry) || self.untyped.contains_key(entry) {
                continue;
            }
            let schema = (entry.kind != EntryKind::Node).then(|| self.schema_of(entry));
            if schema == Some(None) {
                self.untyped.insert(entry.clone(), Instant::now());
                continue;
            }
            self.added.insert(entry.clone());
            if !report(Change::Added(entry.clone(), schema.flatten())) {
                return;
            }
        }
    }
}

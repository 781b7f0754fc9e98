//! Finds what this hive has, one file at a time, so that a bridge can do other work in between.

use std::collections::BTreeSet;

use hivesync_shm::hive::{ControlView, FileName, Hive, HiveChange, Listing, LockTarget, NodeId};

use super::entry::{Entry, EntryKind};
use crate::document::{DocumentName, read_once};
use crate::name::{is_internal_node, split_peer};
use crate::{Error, Result, topic};

#[derive(Debug, Default)]
pub(super) struct Scanner {
    /// Whether a topic stays listed after its last publisher has left.
    lists_idle_topics: bool,
    /// The hive's change counts before the last scan. None before the first.
    scanned_at: Option<[u64; 2]>,
    /// The nodes whose death would change the list.
    nodes: Vec<NodeId>,
    /// The scan that is going on: the files that are left, and what has been found.
    scan: Option<(Listing, BTreeSet<Entry>)>,
}

fn change_counts(hive: &Hive) -> [u64; 2] {
    [HiveChange::Local, HiveChange::Contents].map(|change| hive.change_count(change))
}

fn params_in(hive: &Hive, document: &str) -> Result<Vec<Entry>> {
    let Some(DocumentName::Params(node)) = DocumentName::parse(document) else {
        return Ok(Vec::new());
    };
    let names = read_once(hive, document)?.unwrap_or_default().0.into_keys();
    Ok(names.map(|name| Entry::new(EntryKind::Param, format!("{node}/{name}"))).collect())
}

/// The live entries that a file stands for. Mirrors of peers' data are left out.
fn entries_in(hive: &Hive, file: &FileName, lists_idle_topics: bool) -> Result<Vec<Entry>> {
    let (kind, name) = match file {
        FileName::Table(name) => (EntryKind::Table, name),
        FileName::Topic(name) => (EntryKind::Topic, name),
        FileName::Bulk(name) => (EntryKind::BulkTopic, name),
        FileName::Document(name) => return params_in(hive, name),
        _ => return Ok(Vec::new()),
    };
    if split_peer(name).is_some() {
        return Ok(Vec::new());
    }
    let Some(control) = ControlView::open(hive, file)? else { return Ok(Vec::new()) };
    let generation = control.generation();
    let is_live = match kind {
        EntryKind::Topic if !lists_idle_topics => topic::slots(generation).any(|slot| {
            hive.is_locked(LockTarget::Write(&FileName::PublisherSlot(name.clone(), slot)))
        }),
        EntryKind::BulkTopic if lists_idle_topics && control.frames()[0] > 0 => true,
        EntryKind::BulkTopic => topic::bulk_publishers(hive, name) > 0,
        _ => generation != 0,
    };
    Ok(Vec::from_iter(is_live.then(|| Entry::new(kind, name))))
}

impl Scanner {
    pub fn list_idle_topics(&mut self) {
        *self = Self { lists_idle_topics: true, ..Self::default() };
    }

    /// Whether the last scan is out of date. Looking for deaths takes a system call for each node.
    pub fn is_outdated(&self, hive: &Hive, looks_for_deaths: bool) -> bool {
        self.scan.is_some()
            || self.scanned_at != Some(change_counts(hive))
            || (looks_for_deaths && self.nodes.iter().any(|&node| hive.is_gone(node)))
    }

    fn begin(&mut self, hive: &Hive) -> Result<(Listing, BTreeSet<Entry>)> {
        let counts = change_counts(hive);
        let files = hive.listing()?;
        self.scanned_at = Some(counts);
        let mut entries = BTreeSet::new();
        // A node that is dying may still hold its locks, so it is watched until they are released.
        self.nodes.retain(|&node| !hive.is_alive(node) && !hive.is_gone(node));
        for node in hive.nodes() {
            self.nodes.push(node.id);
            if !is_internal_node(&node.name) {
                entries.insert(Entry::new(EntryKind::Node, node.name));
            }
        }
        Ok((files, entries))
    }

    /// Scans for as long as `may_go_on` allows another file, and returns the entries once it is done.
    pub fn advance(
        &mut self,
        hive: &Hive,
        mut may_go_on: impl FnMut() -> bool,
    ) -> Result<Option<BTreeSet<Entry>>> {
        let (mut files, mut entries) = self.scan.take().map_or_else(|| self.begin(hive), Ok)?;
        while may_go_on() {
            let Some(file) = files.next() else { return Ok(Some(entries)) };
            // One damaged file must not hide the others. Opening that entry reports the damage.
            let found = file
                .map_err(Error::from)
                .and_then(|file| entries_in(hive, &file, self.lists_idle_topics));
            let found = found.or_else(Error::unless_corrupt);
            entries.extend(found.inspect_err(|_| self.scanned_at = None)?);
        }
        self.scan = Some((files, entries));
        Ok(None)
    }
}

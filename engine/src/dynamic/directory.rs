//! Lists what a hive has, and reports what comes and goes.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{
    AuditTimer, ControlView, FileName, Hive, HiveChange, LockTarget, Member, NodeId, Phase,
    WaitQueue, WaitStrategy,
};

use crate::membership::Core;
use crate::name::{is_internal_node, split_peer};
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source, topic};

/// What an [`Entry`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EntryKind {
    /// A live node.
    Node,
    /// A table that has a tick. It stays listed after its writer has left, as its values do.
    Table,
    /// A topic that has a live publisher.
    Topic,
    /// A bulk topic that has a live publisher.
    BulkTopic,
}

/// Something that a hive has.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Entry {
    /// What it is.
    pub kind: EntryKind,
    /// The name by which it is opened or sent to.
    pub name: String,
}

/// A change to a [`Directory`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum DirectoryChange {
    /// The entry has appeared.
    Added(Entry),
    /// The entry has gone.
    Removed(Entry),
}

/// A live list of a hive's nodes, tables and topics. [`Node::directory`](crate::Node::directory)
/// makes one. Its first changes add everything that is already there.
///
/// An entry that comes and goes between two reads is not reported. A killed process's entries are
/// removed within the node's [liveness interval](crate::NodeBuilder::liveness_interval).
#[derive(Debug)]
pub struct Directory {
    listing: Listing,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

#[derive(Debug)]
struct Listing {
    member: Arc<Member>,
    entries: BTreeSet<Entry>,
    unreported: VecDeque<Result<DirectoryChange>>,
    /// The hive's change counts before the last scan. None before the first.
    scanned_at: Option<[u64; 2]>,
    /// The nodes whose death would change the list.
    nodes: Vec<NodeId>,
    audits: AuditTimer,
}

/// The entry that a file stands for, if that is live. Mirrors of peers' data are left out.
fn entry_of(hive: &Hive, file: &FileName) -> Result<Option<Entry>> {
    let (kind, name) = match file {
        FileName::Table(name) => (EntryKind::Table, name),
        FileName::Topic(name) => (EntryKind::Topic, name),
        FileName::Bulk(name) => (EntryKind::BulkTopic, name),
        _ => return Ok(None),
    };
    if split_peer(name).is_some() {
        return Ok(None);
    }
    let generation = ControlView::open(hive, file)?.map_or(0, |control| control.generation());
    let is_live = match kind {
        EntryKind::Topic => topic::slots(generation).any(|slot| {
            hive.is_locked(LockTarget::Write(&FileName::PublisherSlot(name.clone(), slot)))
        }),
        EntryKind::BulkTopic => topic::bulk_publishers(hive, name) > 0,
        _ => generation != 0,
    };
    Ok(is_live.then(|| Entry { kind, name: name.clone() }))
}

impl Listing {
    fn look(&mut self, phase: Phase) -> bool {
        if self.unreported.is_empty()
            && let Err(error) = self.refresh(phase)
        {
            self.unreported.push_back(Err(error));
        }
        !self.unreported.is_empty()
    }

    fn refresh(&mut self, phase: Phase) -> Result<()> {
        self.member.check()?;
        let hive = self.member.hive();
        let counts = [HiveChange::Local, HiveChange::Contents].map(|it| hive.change_count(it));
        let has_died = |&node: &NodeId| hive.is_gone(node);
        if self.scanned_at != Some(counts)
            || (self.audits.is_due(phase) && self.nodes.iter().any(has_died))
        {
            self.scan()?;
            self.scanned_at = Some(counts);
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<()> {
        let hive = self.member.hive();
        let mut entries = BTreeSet::new();
        // A node that is dying may still hold its locks, so it is watched until they are released.
        self.nodes.retain(|&node| !hive.is_alive(node) && !hive.is_gone(node));
        for node in hive.nodes() {
            self.nodes.push(node.id);
            if !is_internal_node(&node.name) {
                entries.insert(Entry { kind: EntryKind::Node, name: node.name });
            }
        }
        for file in hive.files()? {
            // One damaged file must not hide the others. Opening that entry reports the damage.
            entries.extend(entry_of(hive, &file).or_else(Error::unless_corrupt)?);
        }
        let removed = self.entries.difference(&entries).cloned().map(DirectoryChange::Removed);
        let added = entries.difference(&self.entries).cloned().map(DirectoryChange::Added);
        self.unreported.extend(removed.chain(added).map(Ok));
        self.entries = entries;
        Ok(())
    }
}

impl Directory {
    pub(crate) fn open(core: &Core) -> Result<Self> {
        let mut listing = Listing {
            member: core.member.clone(),
            entries: BTreeSet::new(),
            unreported: VecDeque::new(),
            scanned_at: None,
            nodes: Vec::new(),
            audits: AuditTimer::default(),
        };
        listing.refresh(Phase::Poll)?;
        let wait_queue = core.member.hive().change_queue();
        Ok(Self { listing, wait_queue, wait_strategy: core.wait_strategy.clone() })
    }

    /// What the hive has now, by kind and then by name. Changes that were waiting are dropped, so
    /// the next one is relative to this list.
    pub fn entries(&mut self) -> Result<Vec<Entry>> {
        self.listing.refresh(Phase::Audit)?;
        self.listing.unreported.clear();
        Ok(self.listing.entries.iter().cloned().collect())
    }

    /// Waits for the next change.
    pub fn next(&mut self, timeout: Duration) -> Result<DirectoryChange> {
        let Self { listing, wait_queue, wait_strategy } = self;
        wait_strategy.wait(wait_queue.signal(), timeout, |phase| listing.look(phase).then_some(()));
        listing.unreported.pop_front().unwrap_or(Err(Error::TimedOut))
    }

    /// As [`Directory::next`], without waiting.
    pub fn try_next(&mut self) -> Result<Option<DirectoryChange>> {
        self.listing.look(Phase::Poll);
        self.listing.unreported.pop_front().transpose()
    }
}

impl Source for Directory {}

impl Sealed for Directory {
    fn member(&self) -> &Member {
        &self.listing.member
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.listing.look(phase)
    }
}

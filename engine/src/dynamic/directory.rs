//! Lists what a hive has, and reports what comes and goes.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{
    AuditTimer, FileName, Keep, LockGuard, Member, Phase, WaitQueue, WaitStrategy,
};

use super::entry::{Entry, EntryKind};
use super::scanner::Scanner;
use crate::document::{DocumentName, DocumentReader};
use crate::membership::Core;
use crate::name::NameKind;
use crate::refusal::RefusalNotice;
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source};

/// A change to a [`Directory`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum DirectoryChange {
    /// The entry has appeared.
    Added(Entry),
    /// The entry has gone.
    Removed(Entry),
}

/// A live list of a hive's nodes, tables, topics and parameters.
/// [`Node::directory`](crate::Node::directory) makes one for this hive, and
/// [`Node::peer_directory`](crate::Node::peer_directory) for what a peer exports. Its first changes
/// add everything that is already there.
///
/// An entry that comes and goes between two reads is not reported. A killed process's entries are
/// removed within the node's [liveness interval](crate::NodeBuilder::liveness_interval). A peer's
/// entries are all removed while its link is down.
#[derive(Debug)]
pub struct Directory {
    listing: Listing,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
    keeps_topics: Option<LockGuard>,
}

#[derive(Debug)]
enum Origin {
    Local { scanner: Scanner, audits: AuditTimer },
    Peer { name: String, reader: Box<DocumentReader>, refusal: RefusalNotice },
}

#[derive(Debug)]
struct Listing {
    member: Arc<Member>,
    origin: Origin,
    entries: BTreeSet<Entry>,
    unreported: VecDeque<Result<DirectoryChange>>,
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

    /// The entries, unless they are known to be unchanged.
    fn read_anew(&mut self, phase: Phase) -> Result<Option<BTreeSet<Entry>>> {
        self.member.check()?;
        let hive = self.member.hive();
        match &mut self.origin {
            Origin::Local { scanner, audits } => {
                if !scanner.is_outdated(hive, audits.is_due(phase)) {
                    return Ok(None);
                }
                scanner.advance(hive, || true)
            }
            Origin::Peer { name, reader, refusal } => {
                if !(refusal.take(&reader.control) || reader.has_changed()) {
                    return Ok(None);
                }
                let keys = reader.read(name)?.unwrap_or_default().0.into_keys();
                Ok(Some(keys.filter_map(|key| Entry::from_key(name, &key)).collect()))
            }
        }
    }

    fn refresh(&mut self, phase: Phase) -> Result<()> {
        let Some(entries) = self.read_anew(phase)? else { return Ok(()) };
        let removed = self.entries.difference(&entries).cloned().map(DirectoryChange::Removed);
        let added = entries.difference(&self.entries).cloned().map(DirectoryChange::Added);
        self.unreported.extend(removed.chain(added).map(Ok));
        self.entries = entries;
        Ok(())
    }

    fn is_settled(&self) -> bool {
        match &self.origin {
            Origin::Local { .. } => true,
            Origin::Peer { reader, .. } => reader.is_settled(),
        }
    }
}

impl Directory {
    fn new(core: &Core, origin: Origin, wait_queue: WaitQueue) -> Self {
        let member = core.member.clone();
        let listing =
            Listing { member, origin, entries: BTreeSet::new(), unreported: VecDeque::new() };
        Self { listing, wait_queue, wait_strategy: core.wait_strategy.clone(), keeps_topics: None }
    }

    pub(crate) fn open(core: &Core) -> Result<Self> {
        let origin = Origin::Local { scanner: Scanner::default(), audits: AuditTimer::default() };
        let mut directory = Self::new(core, origin, core.member.hive().change_queue());
        directory.listing.refresh(Phase::Poll).map(|()| directory)
    }

    pub(crate) fn open_peer(core: &Core, peer: &str) -> Result<Self> {
        NameKind::Hive.check(peer)?;
        let reader = DocumentReader::open(&core.member, &DocumentName::Listing.at(Some(peer)))?;
        let wait_queue = reader.control.wait_queue().clone();
        let refusal = RefusalNotice::default();
        let origin = Origin::Peer { name: peer.into(), reader: reader.into(), refusal };
        Ok(Self::new(core, origin, wait_queue))
    }

    /// Has the hive keep each topic after its last publisher has left, and lists those too. A recorder
    /// needs that, since a publisher may come and go between two reads. It changes nothing for a
    /// peer's directory.
    ///
    /// Such topics take memory until [`Directory::release_idle_topics`] is called, or this is dropped.
    pub fn keep_idle_topics(&mut self) -> Result<()> {
        if let Origin::Local { scanner, .. } = &mut self.listing.origin {
            self.keeps_topics = self.listing.member.keep_topics()?;
            scanner.list_idle_topics();
        }
        Ok(())
    }

    /// Lets go of the [kept](Directory::keep_idle_topics) topics that have been listed so far, unless
    /// someone has them open.
    pub fn release_idle_topics(&self) {
        let Listing { member, entries, .. } = &self.listing;
        if self.keeps_topics.is_none() || !member.is_ours() {
            return;
        }
        for entry in entries {
            let file = match entry.kind {
                EntryKind::Topic => FileName::Topic(entry.name.clone()),
                EntryKind::BulkTopic => FileName::Bulk(entry.name.clone()),
                _ => continue,
            };
            member.hive().discard(&file, Keep::Values);
        }
    }

    /// What the hive has now, by kind and then by name. Changes that were waiting are dropped, so
    /// the next one is relative to this list. A peer's list is empty until it has arrived.
    pub fn entries(&mut self) -> Result<Vec<Entry>> {
        if let Origin::Peer { refusal, .. } = &mut self.listing.origin {
            *refusal = RefusalNotice::default();
        }
        self.listing.refresh(Phase::Audit)?;
        self.listing.unreported.clear();
        Ok(self.listing.entries.iter().cloned().collect())
    }

    /// As [`Directory::entries`], but waits until a peer's list has arrived.
    pub fn list(&mut self, timeout: Duration) -> Result<Vec<Entry>> {
        let Self { listing, wait_queue, wait_strategy, .. } = self;
        let settled = |_| listing.is_settled().then_some(());
        wait_strategy
            .wait_for_condition(wait_queue.signal(), timeout, settled)
            .ok_or(Error::TimedOut)?;
        self.entries()
    }

    /// Waits for the next change.
    pub fn next(&mut self, timeout: Duration) -> Result<DirectoryChange> {
        let Self { listing, wait_queue, wait_strategy, .. } = self;
        wait_strategy.wait(wait_queue.signal(), timeout, |phase| listing.look(phase).then_some(()));
        listing.unreported.pop_front().unwrap_or(Err(Error::TimedOut))
    }

    /// As [`Directory::next`], without waiting.
    pub fn try_next(&mut self) -> Result<Option<DirectoryChange>> {
        self.listing.look(Phase::Poll);
        self.listing.unreported.pop_front().transpose()
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        if self.keeps_topics.is_some() {
            let _ = self.listing.refresh(Phase::Poll);
            self.release_idle_topics();
        }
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

//! Keeps the peers' imports in step with what the hive reads, a little in each turn.

use std::collections::BTreeMap;
use std::iter::Peekable;

use hivesync::bridge_support::{RemoteName, RemoteNames};
use hivesync_codec::link::{Item, Stream};

use super::imports::Imports;
use super::replica::Replica;
use super::{Shared, SlowTask};
use crate::transport::{Links, PeerId};
use crate::{Peer, SECOND};

/// Every peer's [`Replica`].
#[derive(Debug, Default)]
pub(super) struct Replicas {
    pub by_id: BTreeMap<PeerId, Replica>,
    pub ids: BTreeMap<String, PeerId>,
}

/// How far that work has come.
#[derive(Debug, Default)]
pub(super) struct MirrorWork {
    /// Whether the hive's files must be gone through, from the start.
    pub needs_scan: bool,
    /// When to do that regardless, after a failure.
    retry_at: Option<u64>,
    scan: Option<Peekable<RemoteNames>>,
    /// While imports are being reviewed: the peer that this has come to.
    reviewing: Option<PeerId>,
    /// The imports of those that are no longer peers.
    pub retired: Vec<(Peer, Imports)>,
    /// Whether a new reader has been found, which may be a reason to dial.
    pub has_new_reader: bool,
}

impl MirrorWork {
    /// Starts to look for imports that nobody reads.
    pub fn begin_review(&mut self, now: u64) {
        self.reviewing.get_or_insert(PeerId(0));
        self.needs_scan |= self.retry_at.take_if(|at| now >= *at).is_some();
    }

    /// Does as much as this turn has time for.
    #[inline]
    pub fn advance(
        &mut self,
        replicas: &mut Replicas,
        shared: &mut Shared,
        links: &mut impl Links,
    ) {
        if self.reviewing.is_some() {
            self.review(replicas, shared, links);
        }
        // First, since a peer that has come back would find its mirrors taken.
        if !self.retired.is_empty() {
            self.end_retired(shared);
        } else if self.needs_scan || self.scan.is_some() {
            self.scan_for_readers(replicas, shared, links);
        }
    }

    #[cold]
    fn review(&mut self, replicas: &mut Replicas, shared: &mut Shared, links: &mut impl Links) {
        let Some(first) = self.reviewing.take() else { return };
        for (&id, replica) in replicas.by_id.range_mut(first..) {
            let unsubscribe = |import| {
                if let Some(streams) = links.streams(id) {
                    streams.out.push(Stream::Control, &Item::Unsubscribe(import));
                }
            };
            replica.imports.begin_review();
            self.needs_scan |= replica.imports.review(&replica.config, shared, unsubscribe);
            if replica.imports.is_reviewing() {
                self.reviewing = Some(id);
                return;
            }
        }
    }

    #[cold]
    fn end_retired(&mut self, shared: &mut Shared) {
        while let Some((peer, imports)) = self.retired.last_mut() {
            if imports.is_empty() {
                self.retired.pop();
            } else if shared.may(SlowTask::Close) {
                imports.end_one(peer, &shared.bridge_node);
            } else {
                return;
            }
        }
        shared.wake_at(shared.now);
    }

    /// Ends the retired imports at once, for a bridge that is stopping.
    pub fn end_all_retired(&mut self, shared: &Shared) {
        for (peer, mut imports) in self.retired.drain(..) {
            while !imports.is_empty() {
                imports.end_one(&peer, &shared.bridge_node);
            }
        }
    }

    /// Goes on through the hive's files, and imports what has a new reader.
    #[cold]
    fn scan_for_readers(
        &mut self,
        replicas: &mut Replicas,
        shared: &mut Shared,
        links: &mut impl Links,
    ) {
        let scan = self.scan.take().or_else(|| {
            self.needs_scan = false;
            shared.bridge_node.remote_names().ok().map(Iterator::peekable)
        });
        let Some(mut scan) = scan else { return self.scan_again_later(shared.now) };
        while let Some(entry) = scan.peek() {
            let is_done = shared.may(SlowTask::ListFile)
                && match entry {
                    Ok(Some(remote)) => self.import_if_read(remote, replicas, shared, links),
                    Ok(None) => true,
                    Err(_) => return self.scan_again_later(shared.now),
                };
            if !is_done {
                self.scan = Some(scan);
                return;
            }
            scan.next();
        }
        if self.needs_scan {
            shared.wake_at(shared.now);
        }
    }

    fn scan_again_later(&mut self, now: u64) {
        self.retry_at.get_or_insert(now + SECOND);
    }

    /// Returns false if this turn has no time for it.
    fn import_if_read(
        &mut self,
        remote: &RemoteName,
        replicas: &mut Replicas,
        shared: &mut Shared,
        links: &mut impl Links,
    ) -> bool {
        let Some(&id) = replicas.ids.get(&remote.peer) else { return true };
        let Some(Replica { imports, config, .. }) = replicas.by_id.get_mut(&id) else {
            return true;
        };
        if imports.has(&(remote.subject, remote.name.clone())) {
            return true;
        }
        if !shared.may(SlowTask::Open) {
            return false;
        }
        let out = links.streams(id).map(|streams| streams.out);
        if !imports.import_if_read(remote.subject, remote.name.clone(), config, shared, out) {
            self.scan_again_later(shared.now);
        }
        self.has_new_reader = true;
        true
    }
}

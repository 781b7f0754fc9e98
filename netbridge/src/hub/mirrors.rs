//! Keeps the peers' imports in step with what the hive reads, a little in each turn.

use std::iter::Peekable;

use hivesync::gateway::{RemoteName, RemoteNames};

use super::Hub;
use crate::session::{Chore, Imports};
use crate::{Peer, SECOND};

/// How far the hub has come with that.
#[derive(Debug, Default)]
pub(super) struct MirrorWork {
    /// Whether the hive's files must be gone through, from the start.
    pub needs_scan: bool,
    /// When to do that regardless, after a failure.
    retry_at: Option<u64>,
    scan: Option<Peekable<RemoteNames>>,
    /// Whether any peer's imports are being reviewed.
    is_reviewing: bool,
    /// The imports of those that are no longer peers.
    pub retired: Vec<(Peer, Imports)>,
}

impl Hub {
    /// Starts to look for imports that nobody reads.
    pub(super) fn audit_mirrors(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.imports.begin_review());
        let work = &mut self.mirrors;
        work.is_reviewing = true;
        work.needs_scan |= work.retry_at.take_if(|at| self.shared.now >= *at).is_some();
    }

    #[inline]
    pub(super) fn tend_mirrors(&mut self) {
        if self.mirrors.is_reviewing {
            self.review_imports();
        }
        // First, since a peer that has come back would find its mirrors taken.
        if !self.mirrors.retired.is_empty() {
            self.end_retired_imports();
        } else if self.mirrors.needs_scan || self.mirrors.scan.is_some() {
            self.scan_for_readers();
        }
    }

    #[cold]
    fn review_imports(&mut self) {
        self.mirrors.is_reviewing = false;
        for peer in self.peers.values_mut().filter(|peer| peer.imports.is_reviewing()) {
            let out = peer.link.and_then(|wire| self.links.get_mut(&wire)).map(|it| &mut it.out);
            self.mirrors.needs_scan |= peer.imports.review(&peer.config, &mut self.shared, out);
            self.mirrors.is_reviewing |= peer.imports.is_reviewing();
        }
    }

    #[cold]
    fn end_retired_imports(&mut self) {
        while let Some((peer, imports)) = self.mirrors.retired.last_mut() {
            if imports.is_empty() {
                self.mirrors.retired.pop();
            } else if self.shared.may(Chore::Close) {
                imports.end_one(peer, &self.shared.gateway);
            } else {
                return;
            }
        }
        self.shared.wake_at(self.shared.now);
    }

    /// Ends the retired imports at once, for a bridge that is stopping.
    pub(super) fn end_all_retired_imports(&mut self) {
        for (peer, mut imports) in self.mirrors.retired.drain(..) {
            while !imports.is_empty() {
                imports.end_one(&peer, &self.shared.gateway);
            }
        }
    }

    /// Goes on through the hive's files, and imports what has a new reader.
    #[cold]
    fn scan_for_readers(&mut self) {
        let scan = self.mirrors.scan.take().or_else(|| {
            self.mirrors.needs_scan = false;
            self.shared.gateway.remote_names().ok().map(Iterator::peekable)
        });
        let Some(mut scan) = scan else { return self.scan_again_later() };
        while let Some(entry) = scan.peek() {
            let is_done = self.shared.may(Chore::ListFile)
                && match entry {
                    Ok(Some(remote)) => self.import_if_read(remote),
                    Ok(None) => true,
                    Err(_) => return self.scan_again_later(),
                };
            if !is_done {
                self.mirrors.scan = Some(scan);
                return;
            }
            scan.next();
        }
        if self.mirrors.needs_scan {
            self.shared.wake_at(self.shared.now);
        }
    }

    fn scan_again_later(&mut self) {
        self.mirrors.retry_at.get_or_insert(self.shared.now + SECOND);
    }

    /// Returns false if this turn has no time for it.
    fn import_if_read(&mut self, remote: &RemoteName) -> bool {
        let id = self.peer_ids.get(&remote.peer);
        let Some(peer) = id.and_then(|id| self.peers.get_mut(id)) else { return true };
        let wanted = (remote.subject, remote.name.clone());
        if peer.imports.has(&wanted) {
            return true;
        }
        if !self.shared.may(Chore::Open) {
            return false;
        }
        let out = peer.link.and_then(|wire| self.links.get_mut(&wire)).map(|it| &mut it.out);
        if !peer.imports.consider(wanted, &peer.config, &mut self.shared, out) {
            self.scan_again_later();
        }
        if self.linger.is_some() {
            // A reader is a reason to dial.
            self.chores_at = 0;
        }
        true
    }
}

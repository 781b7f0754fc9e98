//! The peer's tables and topics that someone here reads. They outlive a link.

use std::collections::{BTreeMap, BTreeSet};

use hivesync::gateway::{Anchor, Repeater};
use hivesync_codec::link::{Item, Stream, Subject, Update};

#[cfg(feature = "bulk")]
use super::frames::FrameImport;
use super::table_import::TableImport;
use super::{Shared, Turn};
use crate::channel::Sending;
use crate::error::Violation;
use crate::limits::MAX_SUBSCRIPTIONS;
use crate::{Peer, SECOND};

/// How long an import outlasts its last reader, so that one that restarts finds it running.
const LINGER: u64 = SECOND;

#[derive(Debug)]
enum Target {
    Table(Box<TableImport>),
    Topic(Box<Repeater>),
    #[cfg(feature = "bulk")]
    Bulk(Box<FrameImport>),
}

#[derive(Debug)]
struct Import {
    subject: Subject,
    /// Its name over there.
    name: String,
    target: Target,
    read_at: u64,
}

impl Import {
    fn anchor(&self) -> &Anchor {
        match &self.target {
            Target::Table(table) => table.mirror.anchor(),
            Target::Topic(repeater) => repeater.anchor(),
            #[cfg(feature = "bulk")]
            Target::Bulk(frames) => &frames.anchor,
        }
    }

    fn subscribe(&mut self, id: u64, out: &mut Sending) {
        self.anchor().set_refused(false);
        let known =
            if let Target::Table(table) = &mut self.target { table.restart() } else { None };
        out.push(
            Stream::Control,
            &Item::Subscribe { id, subject: self.subject, name: &self.name, known },
        );
    }
}

#[derive(Debug, Default)]
pub(crate) struct Imports {
    by_id: BTreeMap<u64, Import>,
    names: BTreeSet<(Subject, String)>,
    last_id: u64,
}

impl Imports {
    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    /// Imports a table or topic if someone reads it. `out` is the link's, if that is up. Returns
    /// false if it must be tried again.
    pub fn consider(
        &mut self,
        wanted: (Subject, String),
        peer: &Peer,
        shared: &mut Shared,
        out: Option<&mut Sending>,
    ) -> bool {
        if self.names.contains(&wanted) {
            return true;
        }
        let ((subject, name), gateway) = (wanted, &shared.gateway);
        let here = format!("{}:{name}", peer.name);
        let target = gateway.is_read(subject, &here).and_then(|is_read| match subject {
            _ if !is_read => Ok(None),
            _ if self.by_id.len() >= MAX_SUBSCRIPTIONS => Err(hivesync::HiveError::limit(
                "tables and topics from one peer",
                MAX_SUBSCRIPTIONS,
            )
            .into()),
            Subject::Table => {
                Ok(Some(Target::Table(TableImport::new(gateway.mirror(&here)?).into())))
            }
            Subject::Topic => Ok(Some(Target::Topic(gateway.repeater(&here)?.into()))),
            #[cfg(feature = "bulk")]
            Subject::Bulk => Ok(Some(Target::Bulk(FrameImport::open(gateway, &here)?.into()))),
            #[cfg(not(feature = "bulk"))]
            Subject::Bulk => {
                Err(hivesync::Error::Misuse("this bridge was built without its feature `bulk`"))
            }
        });
        match target {
            Ok(None) => gateway.discard(subject, &here),
            Ok(Some(target)) => {
                self.names.insert((subject, name.clone()));
                self.last_id += 1;
                let mut import = Import { subject, name, target, read_at: shared.now };
                out.into_iter().for_each(|out| import.subscribe(self.last_id, out));
                self.by_id.insert(self.last_id, import);
            }
            Err(error) => {
                shared.report(peer, format_args!("cannot mirror {name:?}"), error);
                return false;
            }
        }
        true
    }

    /// Ends those that nobody reads, and those that have failed. Returns whether there were any, in
    /// which case all must be considered again: a reader may just have come.
    pub fn review(&mut self, now: u64, mut out: Option<&mut Sending>) -> bool {
        let before = self.by_id.len();
        self.by_id.retain(|&id, import| {
            let anchor = import.anchor();
            let has_failed = matches!(&import.target, Target::Table(table) if table.has_failed);
            if !has_failed && anchor.readers(anchor.member().hive()).next().is_some() {
                import.read_at = now;
            }
            let stays = now - import.read_at < LINGER;
            if !stays {
                self.names.remove(&(import.subject, std::mem::take(&mut import.name)));
                out.iter_mut()
                    .for_each(|out| _ = out.push(Stream::Control, &Item::Unsubscribe(id)));
            }
            stays
        });
        self.by_id.len() != before
    }

    /// Ends all, and removes the mirrors that nobody reads.
    pub fn close(&mut self, peer: &Peer, shared: &Shared) {
        self.by_id.clear();
        for (subject, name) in std::mem::take(&mut self.names) {
            shared.gateway.discard(subject, &format!("{}:{name}", peer.name));
        }
    }

    pub(super) fn subscribe_all(&mut self, turn: &mut Turn<'_>) {
        self.by_id.iter_mut().for_each(|(&id, import)| import.subscribe(id, turn.out));
    }

    pub(super) fn go_stale(&mut self) {
        for import in self.by_id.values_mut() {
            import.anchor().set_refused(false);
            match &mut import.target {
                Target::Table(table) => table.go_stale(),
                #[cfg(feature = "bulk")]
                Target::Bulk(frames) => frames.abandon(),
                Target::Topic(_) => {}
            }
        }
    }

    #[cfg(feature = "bulk")]
    pub(super) fn piece(
        &mut self,
        id: u64,
        missed: u64,
        place: (usize, usize),
        payload: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        match self.by_id.get_mut(&id) {
            Some(Import { target: Target::Bulk(frames), .. }) => {
                frames.piece(missed, place, payload, turn)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn stale(&mut self, id: u64) {
        if let Some(Import { target: Target::Table(table), .. }) = self.by_id.get_mut(&id) {
            table.go_stale();
        }
    }

    pub(super) fn refused(&mut self, id: u64) {
        self.by_id.get(&id).into_iter().for_each(|import| import.anchor().set_refused(true));
    }

    /// What comes for an unknown number was on its way when the subscription ended.
    #[inline]
    pub(super) fn update(
        &mut self,
        update: &Update<'_>,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        match self.by_id.get_mut(&update.id) {
            Some(Import { target: Target::Table(table), .. }) => table.update(update, turn),
            _ => Ok(()),
        }
    }

    pub(super) fn sample(&mut self, id: u64, missed: u64, payload: &[u8], turn: &mut Turn<'_>) {
        if let Some(Import { target: Target::Topic(repeater), .. }) = self.by_id.get_mut(&id) {
            turn.counts.samples_received += 1;
            turn.counts.samples_missed = turn.counts.samples_missed.saturating_add(missed);
            if let Err(error) = repeater.publish(missed, payload) {
                turn.shared.report(turn.peer, "cannot publish its samples", error);
            }
        }
    }
}

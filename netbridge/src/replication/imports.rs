//! The peer's tables and topics that someone here reads. They outlive a link.

use std::collections::{BTreeMap, BTreeSet};

use hivesync::bridge_support::{BridgeNode, ControlBlock, EVENTS, Refusal, TopicMirror};
use hivesync_codec::link::{Item, SampleStamp, Stream, Subject, Update, capability};
use hivesync_codec::publisher::{MAX_PUBLISHER_BYTES, PublisherRecord};

use super::documents::DocumentImport;
#[cfg(feature = "bulk")]
use super::frames::FrameImport;
use super::parts::IncomingParts;
use super::table_import::TableImport;
use super::{Shared, SlowTask, Turn, short_cause};
use crate::error::Violation;
use crate::limits::MAX_SUBSCRIPTIONS;
use crate::transport::Sending;
use crate::{Peer, SECOND};

/// How long an import outlasts its last reader, so that one that restarts finds it running.
const LINGER: u64 = SECOND;

#[derive(Debug)]
enum Target {
    Table(Box<TableImport>),
    Topic(Box<TopicMirror>),
    Document(Box<DocumentImport>),
    #[cfg(feature = "bulk")]
    Bulk(Box<FrameImport>),
}

#[derive(Debug)]
struct Import {
    subject: Subject,
    /// Its name over there.
    name: String,
    target: Target,
    /// The description of a publisher, while it is coming.
    description: IncomingParts,
    read_at: u64,
}

impl Import {
    fn control(&self) -> &ControlBlock {
        match &self.target {
            Target::Table(table) => table.mirror.control(),
            Target::Topic(topic_mirror) => topic_mirror.control(),
            Target::Document(document) => document.writer.control(),
            #[cfg(feature = "bulk")]
            Target::Bulk(frames) => &frames.control,
        }
    }

    fn is_of_use(&self) -> bool {
        let control = self.control();
        let has_failed = matches!(&self.target, Target::Table(table) if table.has_failed);
        !has_failed && control.readers(control.member().hive()).next().is_some()
    }

    fn subscribe(&mut self, id: u64, capabilities: u64, out: &mut Sending) {
        if self.subject == Subject::Document && capabilities & capability::TYPES == 0 {
            let cause = "the peer's bridge is too old for listings and parameters; upgrade it";
            return self.control().set_refusal(Some(&Refusal::Failed(cause.into())));
        }
        self.control().set_refusal(None);
        let known =
            if let Target::Table(table) = &mut self.target { table.restart() } else { None };
        out.push(
            Stream::Control,
            &Item::Subscribe { id, subject: self.subject, name: &self.name, known },
        );
    }
}

#[derive(Debug, Default)]
pub(super) struct Imports {
    by_id: BTreeMap<u64, Import>,
    names: BTreeSet<(Subject, String)>,
    last_id: u64,
    /// Those of the peer's bridge, while the link is up.
    capabilities: u64,
    /// While a review goes on: the id that it has come to.
    reviewing: Option<u64>,
    /// Documents, and tables with a first tick, that wait for a turn that has time.
    delayed: BTreeSet<u64>,
}

impl Imports {
    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    pub fn has(&self, wanted: &(Subject, String)) -> bool {
        self.names.contains(wanted)
    }

    /// None if nobody reads it.
    fn open(
        &self,
        subject: Subject,
        here: &str,
        bridge_node: &BridgeNode,
    ) -> hivesync::Result<Option<Target>> {
        if !bridge_node.is_read(subject, here)? {
            return Ok(None);
        }
        if self.by_id.len() >= MAX_SUBSCRIPTIONS {
            let what = "tables and topics from one peer";
            return Err(hivesync::HiveError::limit(what, MAX_SUBSCRIPTIONS).into());
        }
        Ok(Some(match subject {
            Subject::Table => Target::Table(TableImport::new(bridge_node.mirror(here)?).into()),
            Subject::Topic => Target::Topic(bridge_node.topic_mirror(here)?.into()),
            Subject::Document => {
                Target::Document(DocumentImport::new(bridge_node.document_mirror(here)?).into())
            }
            #[cfg(feature = "bulk")]
            Subject::Bulk => Target::Bulk(FrameImport::open(bridge_node, here)?.into()),
            #[cfg(not(feature = "bulk"))]
            Subject::Bulk => {
                let problem = "this bridge was built without its feature `bulk`";
                return Err(hivesync::Error::Misuse(problem));
            }
        }))
    }

    /// Imports a new table or topic if someone reads it. `out` is the link's, if that is up.
    /// Returns false if it must be tried again.
    pub fn import_if_read(
        &mut self,
        subject: Subject,
        name: String,
        peer: &Peer,
        shared: &mut Shared,
        out: Option<&mut Sending>,
    ) -> bool {
        let here = format!("{}:{name}", peer.name);
        let bridge_node = &shared.bridge_node;
        match self.open(subject, &here, bridge_node) {
            Ok(None) => bridge_node.discard(subject, &here),
            Ok(Some(target)) => {
                self.names.insert((subject, name.clone()));
                self.last_id += 1;
                let mut import = Import {
                    subject,
                    name,
                    target,
                    description: Default::default(),
                    read_at: shared.now,
                };
                import.control().set_refusal(None);
                if let Some(out) = out {
                    import.subscribe(self.last_id, self.capabilities, out);
                }
                self.by_id.insert(self.last_id, import);
            }
            Err(error) => {
                if let Ok(control) = bridge_node.control(subject, &here) {
                    control.set_refusal(Some(&Refusal::Failed(short_cause(&error))));
                }
                shared.report(peer, format_args!("cannot mirror {name:?}"), error);
                return false;
            }
        }
        true
    }

    /// Makes [`Imports::review`] go through all imports, unless it is still doing so.
    pub fn begin_review(&mut self) {
        if !self.by_id.is_empty() {
            self.reviewing.get_or_insert(0);
        }
    }

    pub fn is_reviewing(&self) -> bool {
        self.reviewing.is_some()
    }

    /// Ends the imports that nobody reads or that have failed, as far as this turn has time.
    /// Returns whether it ended any. If so, the hive must be scanned again, since a reader may just
    /// have come.
    pub fn review(
        &mut self,
        peer: &Peer,
        shared: &mut Shared,
        mut unsubscribe: impl FnMut(u64),
    ) -> bool {
        let mut has_ended_any = false;
        while let Some(next) = self.reviewing {
            let Some((&id, import)) = self.by_id.range_mut(next..).next() else {
                self.reviewing = None;
                break;
            };
            if !shared.may(SlowTask::CheckImport) {
                break;
            }
            if import.is_of_use() {
                import.read_at = shared.now;
            } else if shared.now - import.read_at >= LINGER {
                if !shared.may(SlowTask::Close) {
                    break;
                }
                self.end(id, peer, &shared.bridge_node);
                unsubscribe(id);
                has_ended_any = true;
            }
            self.reviewing = Some(id + 1);
        }
        has_ended_any
    }

    /// Also removes the mirror, if nobody reads it.
    fn end(&mut self, id: u64, peer: &Peer, bridge_node: &BridgeNode) {
        let Some(Import { subject, name, target, .. }) = self.by_id.remove(&id) else { return };
        drop(target);
        bridge_node.discard(subject, &format!("{}:{name}", peer.name));
        self.names.remove(&(subject, name));
    }

    /// Ends one, if there is any.
    pub fn end_one(&mut self, peer: &Peer, bridge_node: &BridgeNode) {
        if let Some(&id) = self.by_id.keys().next() {
            self.end(id, peer, bridge_node);
        }
    }

    /// Shows the ticks that have waited, as far as this turn has time.
    #[inline]
    pub(super) fn show_delayed(&mut self, turn: &mut Turn<'_>) {
        while let Some(id) = self.delayed.first() {
            if !turn.shared.may(SlowTask::MakeFile) {
                return;
            }
            match self.by_id.get_mut(id).map(|import| &mut import.target) {
                Some(Target::Table(table)) => table.show_delayed(turn),
                Some(Target::Document(document)) if document.is_delayed => document.show(turn),
                _ => {}
            }
            self.delayed.pop_first();
        }
    }

    pub(super) fn subscribe_all(&mut self, turn: &mut Turn<'_>) {
        self.capabilities = turn.capabilities;
        let mut imports = Vec::from_iter(&mut self.by_id);
        // Urgent events must not wait until thousands of other subscriptions have crossed.
        imports.sort_by_key(|(_, import)| import.name != EVENTS);
        for (&id, import) in imports {
            import.subscribe(id, turn.capabilities, turn.out);
        }
    }

    pub(super) fn go_stale(&mut self) {
        for import in self.by_id.values_mut() {
            import.control().set_refusal(None);
            import.description = IncomingParts::default();
            match &mut import.target {
                Target::Document(document) => document.go_stale(),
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
        len: usize,
        offset: usize,
        payload: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        match self.by_id.get_mut(&id) {
            Some(Import { target: Target::Bulk(frames), .. }) => {
                frames.piece(missed, len, offset, payload, turn)
            }
            _ => Ok(()),
        }
    }

    #[cfg(feature = "bulk")]
    pub(super) fn frame_stamp(&mut self, id: u64, stamp: SampleStamp) {
        if let Some(Import { target: Target::Bulk(frames), .. }) = self.by_id.get_mut(&id) {
            frames.next_stamp = Some(stamp);
        }
    }

    pub(super) fn part(&mut self, id: u64, payload: &[u8], is_last: bool) -> Result<(), Violation> {
        let Some(import) = self.by_id.get_mut(&id) else { return Ok(()) };
        if let Target::Document(document) = &mut import.target {
            self.delayed.extend(is_last.then_some(id));
            return document.part(payload, is_last);
        }
        let Some(bytes) = import.description.add(payload, is_last, MAX_PUBLISHER_BYTES)? else {
            return Ok(());
        };
        match &mut import.target {
            Target::Topic(mirror) => mirror.describe(PublisherRecord::parse(&bytes)?),
            #[cfg(feature = "bulk")]
            Target::Bulk(frames) => frames.mirror.describe(PublisherRecord::parse(&bytes)?),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn stale(&mut self, id: u64) {
        if let Some(Import { target: Target::Table(table), .. }) = self.by_id.get_mut(&id) {
            table.go_stale();
        }
    }

    pub(super) fn refused(&mut self, id: u64) {
        if let Some(import) = self.by_id.get(&id) {
            import.control().set_refusal(Some(&Refusal::NotExported));
        }
    }

    /// With no cause, the failure is over.
    pub(super) fn failed(&mut self, id: u64, cause: &str) {
        if let Some(import) = self.by_id.get(&id) {
            let printable: String = cause.chars().filter(|it| !it.is_control()).take(80).collect();
            let failure = Refusal::Failed(format!("at the peer, {printable}"));
            import.control().set_refusal((!cause.is_empty()).then_some(&failure));
        }
    }

    /// Takes an update, the ticks that follow the last one, or both. One for an unknown subscription was in flight when that subscription ended.
    #[inline]
    pub(super) fn update(
        &mut self,
        id: u64,
        update: Option<&Update<'_>>,
        ticks: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        if let Some(Import { target: Target::Table(table), .. }) = self.by_id.get_mut(&id) {
            table.update(id, update, ticks, turn)?;
            if table.is_delayed() {
                self.delayed.insert(id);
            }
        }
        Ok(())
    }

    pub(super) fn sample(
        &mut self,
        id: u64,
        missed: u64,
        stamp: Option<SampleStamp>,
        payload: &[u8],
        turn: &mut Turn<'_>,
    ) {
        if let Some(Import { target: Target::Topic(topic_mirror), .. }) = self.by_id.get_mut(&id) {
            turn.counts.samples_received += 1;
            turn.counts.samples_missed = turn.counts.samples_missed.saturating_add(missed);
            if let Err(error) = topic_mirror.publish(missed, stamp, payload) {
                turn.shared.report(turn.peer, "cannot publish its samples", error);
            }
        }
    }
}

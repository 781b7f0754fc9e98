//! Carries documents: listings, descriptions and parameters. The first changes build the whole
//! document, and later ones say only what differs.

use hivesync::bridge_support::{DocumentSource, DocumentWriter, Refusal, WaitQueue};
use hivesync::dynamic::Entry;
use hivesync_codec::document::{Document, MAX_DOCUMENT_BYTES};

use super::parts::{IncomingParts, OutgoingParts};
use super::{SlowTask, Turn, short_cause};
use crate::error::Violation;
use crate::transport::StreamId;
use crate::{MILLISECOND, SECOND};

/// The least time between two readings of a document that says when it changes, and of one that does not.
const MIN_PERIOD: u64 = 20 * MILLISECOND;
const POLL_PERIOD: u64 = 500 * MILLISECOND;

#[derive(Debug)]
pub(super) struct DocumentFeed {
    source: DocumentSource,
    wait_queue: Option<WaitQueue>,
    /// What the peer has once the parts have arrived. None before the first reading.
    sent: Option<Document>,
    parts: OutgoingParts,
    pub stream: StreamId,
    /// Whether it must be read again. A death shows only in an audit, so this remembers one.
    is_outdated: bool,
    read_at: u64,
}

impl DocumentFeed {
    pub fn new(source: DocumentSource, stream: StreamId) -> Self {
        Self {
            wait_queue: source.wait_queue(),
            source,
            sent: None,
            parts: OutgoingParts::default(),
            stream,
            is_outdated: true,
            read_at: 0,
        }
    }

    fn read(&mut self, turn: &mut Turn<'_>) {
        let Turn { shared, peer, token, .. } = turn;
        let is_exported = |entry: &Entry| peer.may_see(entry, *token);
        let document = match self.source.read(is_exported, || shared.may(SlowTask::ReadEntry)) {
            Ok(Some(document)) => document,
            Ok(None) => return,
            Err(error) => {
                shared.report(peer, "cannot list or describe something for it", error);
                self.read_at = shared.now + SECOND;
                return shared.wake_at(self.read_at);
            }
        };
        let changes = document.changes_since(self.sent.as_ref().unwrap_or(&Document::default()));
        if self.sent.is_none() || !changes.is_empty() {
            self.parts.begin(changes);
        }
        self.sent = Some(document);
        self.is_outdated = false;
        self.read_at =
            shared.now + if self.wait_queue.is_some() { MIN_PERIOD } else { POLL_PERIOD };
    }

    fn read_if_due(&mut self, turn: &mut Turn<'_>) {
        if !self.is_outdated {
            self.wait_queue.iter().for_each(|wait_queue| turn.listen(wait_queue));
            self.is_outdated = self.source.may_have_changed(turn.shared.is_audit);
        }
        if self.is_outdated && turn.now() >= self.read_at {
            self.read(turn);
            // Another turn, to listen for the next change.
            turn.shared.wake_at(self.read_at);
        } else if self.is_outdated {
            turn.shared.wake_at(self.read_at);
        }
    }

    /// Returns whether it has sent anything.
    pub fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        let unsent = turn.out.unsent(self.stream);
        // It is read only when that could go at once, so that what goes is fresh.
        if self.parts.flush(id, self.stream, turn) && turn.has_room(self.stream) {
            self.read_if_due(turn);
            self.parts.flush(id, self.stream, turn);
        }
        turn.out.unsent(self.stream) > unsent
    }
}

#[derive(Debug)]
pub(super) struct DocumentImport {
    pub writer: DocumentWriter,
    document: Document,
    parts: IncomingParts,
    /// Whether the document waits for a turn that has time to write it.
    pub is_delayed: bool,
}

impl DocumentImport {
    pub fn new(writer: DocumentWriter) -> Self {
        let parts = IncomingParts::default();
        Self { writer, document: Document::default(), parts, is_delayed: false }
    }

    /// Forgets the document, which a new link sends anew.
    pub fn go_stale(&mut self) {
        self.writer.withdraw();
        self.document = Document::default();
        self.parts = IncomingParts::default();
        self.is_delayed = false;
    }

    pub fn part(&mut self, payload: &[u8], is_last: bool) -> Result<(), Violation> {
        // A set of changes may remove every entry, and add as many.
        if let Some(changes) = self.parts.add(payload, is_last, 2 * MAX_DOCUMENT_BYTES)? {
            self.document.apply(&changes)?;
            self.is_delayed = true;
        }
        Ok(())
    }

    pub fn show(&mut self, turn: &mut Turn<'_>) {
        self.is_delayed = false;
        let written = self.writer.write(&self.document);
        let failure = written.as_ref().err().map(|error| Refusal::Failed(short_cause(error)));
        self.writer.control().set_refusal(failure.as_ref());
        if let Err(error) = written {
            turn.shared.report(turn.peer, "cannot show a listing or a description", error);
        }
    }
}

//! Documents: small maps that one process writes and any may read, also across a link. They hold a
//! node's parameters, and a peer's listing and descriptions.
//!
//! A document is a control block and a blob. The blob is replaced for each change, which is slow but
//! simple, and right for what changes rarely.

mod name;

use std::sync::Arc;

use hivesync_codec::document::{Document, MAX_DOCUMENT_BYTES};
use hivesync_shm::hive::{
    ControlBlock, ControlView, FileName, Hive, HiveChange, LockGuard, LockTarget, Member, NodeId,
    ReaderCounts, ReaderSlot,
};
pub use name::DocumentName;

use crate::name::split_peer;
use crate::{Error, Result, refusal};

/// The one writer of a document. The document counts as absent while it has no live writer.
#[derive(Debug)]
pub struct DocumentWriter {
    body: FileName,
    is_current: bool,
    _lock: LockGuard,
    control: ControlBlock,
}

impl DocumentWriter {
    pub(crate) fn open(member: &Arc<Member>, name: &str) -> Result<Self> {
        let file = FileName::Document(name.into());
        let control = ControlBlock::open(member, file.clone())?;
        let what = || format!("the right to write {name:?}");
        let lock = member.lock(LockTarget::Write(&file), what, || control.writer().1)?;
        let body = FileName::DocumentBody(name.into());
        Ok(Self { body, is_current: false, _lock: lock, control })
    }

    /// Replaces the document.
    pub fn write(&mut self, document: &Document) -> Result<()> {
        let member = self.control.member();
        let bytes = document.to_bytes();
        Error::check_size("a listing or a description", bytes.len(), MAX_DOCUMENT_BYTES)?;
        member.write_blob(&self.body, &bytes)?;
        self.control.set_generation(member.hive().next_serial());
        if !std::mem::replace(&mut self.is_current, true) {
            self.control.begin_writing();
        }
        self.control.notify();
        Ok(())
    }

    /// Makes the document absent until it is written again.
    pub fn withdraw(&mut self) {
        if std::mem::take(&mut self.is_current) {
            self.control.end_writing();
        }
    }

    /// Where its readers are counted, and told of a refusal.
    pub fn control(&self) -> &ControlBlock {
        &self.control
    }
}

impl Drop for DocumentWriter {
    fn drop(&mut self) {
        self.withdraw();
    }
}

/// The writer, if it lives.
fn live_writer(hive: &Hive, control: &ControlView) -> Option<NodeId> {
    Some(control.writer().1).filter(|&writer| hive.is_alive(writer))
}

fn read_body(hive: &Hive, name: &str) -> Result<Document> {
    let bytes = hive.read_blob(&FileName::DocumentBody(name.into()))?.unwrap_or_default();
    Document::parse(&bytes).map_err(|_| Error::corrupt("a listing or a description is damaged"))
}

/// Reads a document of this hive once. None if it is absent.
pub(crate) fn read_once(hive: &Hive, name: &str) -> Result<Option<Document>> {
    let control = ControlView::open(hive, &FileName::Document(name.into()))?;
    let writer = control.and_then(|control| live_writer(hive, &control));
    writer.map(|_| read_body(hive, name)).transpose()
}

/// Follows a document. A bridge mirrors a peer's for as long as it has such a reader.
#[derive(Debug)]
pub(crate) struct DocumentReader {
    name: String,
    /// The generation that was last read; None if the document was absent then.
    seen: Option<u64>,
    _slot: ReaderSlot,
    pub control: ControlBlock,
}

impl DocumentReader {
    pub fn open(member: &Arc<Member>, name: &str) -> Result<Self> {
        let control = ControlBlock::open(member, FileName::Document(name.into()))?;
        let slot = control.register_reader(ReaderCounts::default())?;
        if split_peer(name).is_some() {
            member.hive().notify_change(HiveChange::Local);
        }
        Ok(Self { name: name.into(), seen: None, _slot: slot, control })
    }

    fn version(&self) -> Option<u64> {
        // The writer first, since a new one announces itself after its generation.
        live_writer(self.control.member().hive(), &self.control).map(|_| self.control.generation())
    }

    /// Whether a read would give something new.
    pub fn has_changed(&self) -> bool {
        self.version() != self.seen
    }

    /// Whether a read would give a document or an error.
    pub fn is_settled(&self) -> bool {
        self.version().is_some() || self.control.is_refused()
    }

    /// The document as it is now, or None while it is absent. `subject` is its name in errors.
    pub fn read(&mut self, subject: &str) -> Result<Option<Document>> {
        let member = self.control.member();
        self.seen = self.version();
        member.check()?;
        refusal::check(&self.control, subject)?;
        self.seen.map(|_| read_body(member.hive(), &self.name)).transpose()
    }
}

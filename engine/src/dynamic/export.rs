//! Makes the documents that a bridge sends to a peer.

use std::sync::Arc;

use hivesync_codec::document::Document;
use hivesync_shm::hive::{Member, WaitQueue};

use super::description::describe_local;
use super::entry::{Entry, EntryKind};
use super::peer_health::HealthScanner;
use super::scanner::Scanner;
use crate::Result;
use crate::document::{DocumentName, DocumentReader};

#[derive(Debug)]
enum Origin {
    Listing(Scanner),
    Health(Box<HealthScanner>),
    Params {
        node: String,
        reader: Box<DocumentReader>,
        is_new: bool,
    },
    /// A table's or a topic's, by the name of its document.
    Description(String),
}

/// One document of this hive, limited to what a peer may see.
#[derive(Debug)]
pub struct DocumentSource {
    member: Arc<Member>,
    origin: Origin,
}

impl DocumentSource {
    pub(crate) fn open(member: &Arc<Member>, name: DocumentName<'_>) -> Result<Self> {
        let origin = match name {
            DocumentName::Listing => Origin::Listing(Scanner::default()),
            DocumentName::Health => Origin::Health(Box::default()),
            DocumentName::Params(node) => {
                let reader = DocumentReader::open(member, &name.to_string())?.into();
                Origin::Params { node: node.into(), reader, is_new: true }
            }
            _ => Origin::Description(name.to_string()),
        };
        Ok(Self { member: member.clone(), origin })
    }

    /// Where to sleep until it changes. None if nothing says when it does, so that it must be polled.
    pub fn wait_queue(&self) -> Option<WaitQueue> {
        match &self.origin {
            Origin::Listing(_) => Some(self.member.hive().change_queue()),
            Origin::Params { reader, .. } => Some(reader.control.wait_queue().clone()),
            Origin::Health(_) | Origin::Description(_) => None,
        }
    }

    /// Whether it may differ from what was last read.
    pub fn may_have_changed(&self, is_audit: bool) -> bool {
        match &self.origin {
            Origin::Listing(scanner) => scanner.is_outdated(self.member.hive(), is_audit),
            Origin::Health(scanner) => scanner.is_due(),
            Origin::Params { reader, is_new, .. } => *is_new || reader.has_changed(),
            Origin::Description(_) => true,
        }
    }

    /// Reads it, for as long as `may_go_on` allows another file. None if it has had to stop, and the
    /// next call goes on from there.
    pub fn read(
        &mut self,
        is_exported: impl Fn(&Entry) -> bool,
        mut may_go_on: impl FnMut() -> bool,
    ) -> Result<Option<Document>> {
        let hive = self.member.hive();
        match &mut self.origin {
            Origin::Listing(scanner) => {
                let Some(entries) = scanner.advance(hive, may_go_on)? else { return Ok(None) };
                let exported = entries.iter().filter(|entry| is_exported(entry));
                Ok(Some(Document(exported.map(|entry| (entry.to_key(), Vec::new())).collect())))
            }
            Origin::Health(scanner) => scanner.advance(hive, is_exported, may_go_on),
            _ if !may_go_on() => Ok(None),
            Origin::Params { node, reader, is_new } => {
                let mut document = reader.read(node)?.unwrap_or_default();
                *is_new = false;
                let entry = |name: &str| Entry::new(EntryKind::Param, format!("{node}/{name}"));
                document.0.retain(|name, _| is_exported(&entry(name)));
                Ok(Some(document))
            }
            Origin::Description(name) => {
                DocumentName::parse(name).map(|name| describe_local(hive, name)).transpose()
            }
        }
    }
}

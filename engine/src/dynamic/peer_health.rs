//! Both ends of the document that tells a peer how this hive's nodes, tables and topics are doing.

use std::collections::BTreeMap;

use hivesync_codec::document::Document;
use hivesync_codec::health::Health;
use hivesync_shm::hive::{FileName, Hive, Listing};

use super::entry::{Entry, EntryKind};
use super::monitor::Monitor;
use crate::document::{DocumentName, DocumentReader};
use crate::membership::Core;
use crate::name::{NameKind, split_peer};
use crate::survey::Survey;
use crate::{Result, now_ns};

/// The rest between two surveys, and how much longer it is for each entry.
const REST_NS: u64 = 1_000_000_000;
const REST_PER_ENTRY_NS: u64 = 1_000_000;

/// How the things that a peer exports are doing. [`Node::peer_health`](crate::Node::peer_health) makes one.
///
/// While it is open, the peer's bridge surveys its hive about once a second, and sends what has
/// changed. Writers and readers are named only if the peer exports their nodes.
#[derive(Debug)]
pub struct PeerHealth {
    peer: String,
    reader: DocumentReader,
}

impl PeerHealth {
    pub(crate) fn open(core: &Core, peer: &str) -> Result<Self> {
        NameKind::Hive.check(peer)?;
        let reader = DocumentReader::open(&core.member, &DocumentName::Health.at(Some(peer)))?;
        Ok(Self { peer: peer.into(), reader })
    }

    /// The peer's latest report, in which every name starts with the peer's. None until the first has
    /// come, and while the link is down. It reads a file.
    pub fn read(&mut self) -> Result<Option<BTreeMap<Entry, Health>>> {
        let Some(Document(records)) = self.reader.read(&self.peer)? else { return Ok(None) };
        let parse = |(key, bytes): (&String, &Vec<u8>)| {
            let mut health = Health::parse(bytes).ok()?;
            for names in [&mut health.writers, &mut health.readers] {
                names.iter_mut().for_each(|name| *name = format!("{}:{name}", self.peer));
            }
            Some((Entry::from_key(&self.peer, key)?, health))
        };
        Ok(Some(records.iter().filter_map(parse).collect()))
    }
}

/// Surveys this hive one file at a time, so that a bridge can do other work in between.
#[derive(Debug, Default)]
pub(super) struct HealthScanner {
    monitor: Monitor,
    scan: Option<(Listing, Survey)>,
    due_ns: u64,
}

impl HealthScanner {
    pub fn is_due(&self) -> bool {
        now_ns() >= self.due_ns
    }

    /// Scans for as long as `may_go_on` allows another file, and returns the document once it is done.
    pub fn advance(
        &mut self,
        hive: &Hive,
        is_exported: impl Fn(&Entry) -> bool,
        mut may_go_on: impl FnMut() -> bool,
    ) -> Result<Option<Document>> {
        let (mut files, mut survey) = match self.scan.take() {
            Some(scan) => scan,
            None => (hive.listing()?, Survey::of_nodes(hive, &[])),
        };
        while may_go_on() {
            let Some(file) = files.next().transpose()? else {
                return Ok(Some(self.document(&survey, is_exported)));
            };
            if let FileName::Table(name) | FileName::Topic(name) | FileName::Bulk(name) = &file
                && split_peer(name).is_none()
            {
                survey.add(hive, &file);
            }
        }
        self.scan = Some((files, survey));
        Ok(None)
    }

    fn document(&mut self, survey: &Survey, is_exported: impl Fn(&Entry) -> bool) -> Document {
        let report = self.monitor.update(survey);
        self.due_ns = now_ns() + REST_NS + REST_PER_ENTRY_NS * report.len() as u64;
        let exported = report.into_iter().filter(|(entry, _)| is_exported(entry));
        let records = exported.map(|(entry, mut health)| {
            for names in [&mut health.writers, &mut health.readers] {
                names.retain(|name| is_exported(&Entry::new(EntryKind::Node, name)));
            }
            (entry.to_key(), health.to_bytes())
        });
        Document(records.collect())
    }
}

//! What a table, a topic or a parameter holds, found without reading its data.

use std::time::Duration;

use hivesync_codec::data::{FieldSpec, Schema};
use hivesync_codec::document::Document;
use hivesync_codec::param::ParamInfo;
use hivesync_codec::publisher::PublisherRecord;
use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{ControlView, FileName, Hive};

use super::entry::{Entry, EntryKind};
use crate::document::{DocumentName, DocumentReader, read_once};
use crate::membership::Core;
use crate::name::{NameKind, split_param, split_peer};
use crate::table::{Fields, SnapshotReader};
use crate::topic::local_publishers;
use crate::{Error, Result};

/// The key of a table's CATALOG frame in its document.
const FIELDS: &str = "fields";

/// What [`Node::describe`](crate::Node::describe) has found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Description {
    /// A node's parameters, by name.
    Node(Vec<ParamInfo>),
    /// A table's fields.
    Table(Fields),
    /// The node and the schema of each live publisher of a topic or a bulk topic.
    Topic(Vec<(String, Option<Schema>)>),
    /// A parameter.
    Param(Box<ParamInfo>),
}

impl Description {
    /// The fields, with nested ones under dotted names. A topic has those of its first publisher whose
    /// schema hivesync can read, and a node has one for each parameter.
    pub fn fields(&self) -> Vec<FieldSpec> {
        let nested = match self {
            Self::Node(params) => params.iter().map(|param| param.spec.clone()).collect(),
            Self::Table(fields) => fields.to_vec(),
            Self::Param(param) => vec![param.spec.clone()],
            Self::Topic(publishers) => {
                let members = publishers.iter().find_map(|(_, it)| it.as_ref()?.data_type().ok());
                members.map(|members| members.fields().to_vec()).unwrap_or_default()
            }
        };
        let mut fields = Vec::new();
        nested.into_iter().for_each(|field| field.flatten(&mut fields));
        fields
    }
}

fn describe_table(hive: &Hive, table: &str) -> Result<Document> {
    let mut document = Document::default();
    if let Some(control) = ControlView::open(hive, &FileName::Table(table.into()))? {
        let mut snapshot_reader = SnapshotReader::new(&table.into());
        snapshot_reader.follow(&control, hive)?;
        if snapshot_reader.read_whole()? {
            snapshot_reader.catalog().write_frame(0, document.0.entry(FIELDS.into()).or_default());
        }
    }
    Ok(document)
}

/// The document about something of this hive. It is empty if there is no such thing.
pub(super) fn describe_local(hive: &Hive, name: DocumentName<'_>) -> Result<Document> {
    let publishers = |topic, is_bulk| {
        let publishers = local_publishers(hive, topic, is_bulk).into_iter();
        Document(publishers.map(|it| (it.id().to_string(), it.record().to_bytes())).collect())
    };
    match name {
        DocumentName::Table(table) => describe_table(hive, table),
        DocumentName::Topic(topic) => Ok(publishers(topic, false)),
        DocumentName::BulkTopic(topic) => Ok(publishers(topic, true)),
        _ => Ok(read_once(hive, &name.to_string())?.unwrap_or_default()),
    }
}

fn fetch(core: &Core, document: &str, subject: &str, timeout: Duration) -> Result<Document> {
    let mut reader = DocumentReader::open(&core.member, document)?;
    let wait_queue = reader.control.wait_queue().clone();
    let read = |_| reader.is_settled().then(|| reader.read(subject).transpose()).flatten();
    let read = core.wait_strategy.clone().wait_for_condition(wait_queue.signal(), timeout, read);
    read.unwrap_or(Err(Error::TimedOut))
}

pub(crate) fn describe(core: &Core, entry: &Entry, timeout: Duration) -> Result<Description> {
    let (peer, name) =
        split_peer(&entry.name).map_or((None, &*entry.name), |it| (Some(it.0), it.1));
    peer.map_or(Ok(()), |peer| NameKind::Hive.check(peer))?;
    let (document, what, kind) = match entry.kind {
        EntryKind::Node => (DocumentName::Params(name), "node", NameKind::Node),
        EntryKind::Table => (DocumentName::Table(name), "table", NameKind::Table),
        EntryKind::Topic => (DocumentName::Topic(name), "topic", NameKind::Topic),
        EntryKind::BulkTopic => (DocumentName::BulkTopic(name), "bulk topic", NameKind::Topic),
        EntryKind::Param => {
            (DocumentName::Params(split_param(name)?.0), "parameter", NameKind::Topic)
        }
    };
    kind.check(name)?;
    let Document(values) = match peer {
        Some(_) => fetch(core, &document.at(peer), &entry.name, timeout)?,
        None => describe_local(core.member.hive(), document)?,
    };
    let not_found = || Error::NotFound { what, name: entry.name.as_str().into() };
    let publisher = |bytes: &Vec<u8>| {
        let PublisherRecord { node, schema, .. } = PublisherRecord::parse(bytes)?;
        Ok((peer.map_or_else(|| node.clone(), |peer| format!("{peer}:{node}")), schema))
    };
    Ok(match entry.kind {
        EntryKind::Node => {
            Description::Node(values.values().filter_map(|it| ParamInfo::parse(it).ok()).collect())
        }
        EntryKind::Table => {
            let frame = values.get(FIELDS).ok_or_else(not_found)?;
            Description::Table(Fields::of(&Catalog::parse_frame(frame)?))
        }
        EntryKind::Param => {
            let bytes = values.get(split_param(name)?.1).ok_or_else(not_found)?;
            Description::Param(ParamInfo::parse(bytes)?.into())
        }
        _ if values.is_empty() => return Err(not_found()),
        _ => Description::Topic(values.values().map(publisher).collect::<Result<_>>()?),
    })
}

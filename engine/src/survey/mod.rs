//! What can be seen of a hive without joining it. Counters are read one by one while the hive runs,
//! so they may disagree a little.

pub(crate) mod links;

use std::collections::BTreeSet;
use std::time::Duration;

use hivesync_codec::param::ParamInfo;
use hivesync_shm::hive::{ControlView, Counter, FileName, Hive, LockTarget, NodeRecord};
use hivesync_shm::ring::broadcast;

pub use self::links::{LinkCounts, LinkInfo};
use crate::advert::Advert;
use crate::clock::ClockState;
use crate::document::{DocumentName, read_once};
use crate::name::{PARAM_SERVER, is_numbered};
use crate::table::SnapshotReader;
use crate::{Key, PublisherInfo, Result, topic};

/// A hive at one moment. [`Hive::survey`](crate::Hive::survey) makes one.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Survey {
    /// The live nodes, by name.
    pub nodes: Vec<NodeInfo>,
    /// The tables that have a tick, a writer or a reader, by name.
    pub tables: Vec<TableInfo>,
    /// The topics that have a publisher or a subscriber, by name.
    pub topics: Vec<TopicInfo>,
    /// The parameters of the live nodes, each after its node's name.
    pub params: Vec<(String, ParamInfo)>,
    /// The peers of the live bridges, by name.
    pub links: Vec<LinkInfo>,
    /// The node that simulates the hive's clock, if one does.
    pub clock_driver: Option<String>,
    /// What the hive's clock shows.
    pub clock: ClockState,
    /// What could not be read, and why.
    pub problems: Vec<String>,
}

/// A live node.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its name.
    pub name: String,
    /// Its key.
    pub key: Key,
    /// Its process, as numbered in its own container.
    pub process_id: u32,
    /// What it can do.
    pub capabilities: Vec<String>,
    /// Whether it takes requests.
    pub takes_requests: bool,
    /// How many messages, and frames of requests and streams, it has read.
    pub received: u64,
    /// How many of those its filter has dropped.
    pub screened: u64,
    /// How many of those it has dropped because their time had run out.
    pub expired: u64,
    /// How many wait for it.
    pub backlog: u64,
    /// How many of its sends failed for want of room.
    pub sends_full: u64,
    /// How many of its sends found nobody.
    pub sends_offline: u64,
    /// How many of its messages their receivers left unread. For a bridge, how many it never
    /// forwarded.
    pub sent_unread: u64,
    /// How many lanes into it were damaged.
    pub damaged_lanes: u64,
    /// How many of its replies were to callers that had left, given up or stopped reading.
    pub replies_lost: u64,
    /// How many events it has discarded because their times were too far from its clock.
    pub events_untimely: u64,
}

/// A table.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TableInfo {
    /// Its name.
    pub name: String,
    /// Its last tick; 0 if there is none.
    pub tick: u64,
    /// How long ago that was committed.
    pub age: Option<Duration>,
    /// How many fields it has.
    pub fields: usize,
    /// The name of its live writer.
    pub writer: Option<String>,
    /// Its readers.
    pub readers: Vec<ReaderInfo>,
}

/// A topic.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TopicInfo {
    /// Its name.
    pub name: String,
    /// Whether it is a bulk topic, whose samples are frames. Only hivesync's ends of it are counted.
    pub is_bulk: bool,
    /// How many samples have been published.
    pub published: u64,
    /// How many live publishers it has.
    pub publishers: usize,
    /// The names of their nodes, each once. It is empty for a peer's topic.
    pub publisher_nodes: Vec<String>,
    /// The names of their schemas, each once. It is empty for a peer's topic.
    pub types: Vec<String>,
    /// Its subscribers.
    pub subscribers: Vec<ReaderInfo>,
}

/// A reader of a table, or a subscriber of a topic.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReaderInfo {
    /// Its node's name.
    pub node: String,
    /// How many ticks or samples it is behind.
    pub lag: u64,
    /// How many it has missed.
    pub missed: u64,
    /// How often it has met damage.
    pub repairs: u64,
}

impl Survey {
    pub(crate) fn of(hive: &Hive) -> Result<Self> {
        let files = hive.files()?;
        let mut survey = Self::of_nodes(hive, &files);
        files.iter().for_each(|file| survey.add(hive, file));
        Ok(survey)
    }

    pub(crate) fn links_of(hive: &Hive) -> Result<Vec<LinkInfo>> {
        let mut survey = Self::default();
        for file in hive.files()?.iter().filter(|file| matches!(file, FileName::Peer(_))) {
            survey.add(hive, file);
        }
        Ok(survey.links)
    }

    /// The clock and the nodes. Their backlogs are those of the lanes among `files`.
    pub(crate) fn of_nodes(hive: &Hive, files: &[FileName]) -> Self {
        let clock_driver = hive.clock_driver().and_then(|id| hive.node(id)).map(|node| node.name);
        let mut survey = Self { clock_driver, clock: ClockState::of(hive), ..Self::default() };
        let nodes = hive.nodes().filter(|node| !is_numbered(&node.name, PARAM_SERVER));
        survey.nodes = nodes.map(|node| node_info(hive, node, files)).collect();
        survey.nodes.sort_by(|left, right| left.name.cmp(&right.name));
        survey
    }

    /// Adds what one file stands for.
    pub(crate) fn add(&mut self, hive: &Hive, file: &FileName) {
        let (name, added) = match file {
            FileName::Table(name) => {
                (name, table_info(hive, file, name).map(|table| self.tables.extend(table)))
            }
            FileName::Topic(name) => {
                (name, topic_info(hive, file, name).map(|topic| self.topics.extend(topic)))
            }
            FileName::Bulk(name) => {
                (name, bulk_info(hive, file, name).map(|topic| self.topics.extend(topic)))
            }
            FileName::Document(name) => {
                (name, params_in(hive, name).map(|params| self.params.extend(params)))
            }
            FileName::Peer(name) => {
                (name, links::link_info(hive, name).map(|link| self.links.extend(link)))
            }
            _ => return,
        };
        self.problems.extend(added.err().map(|error| format!("{name:?}: {error}")));
    }
}

fn node_info(hive: &Hive, node: NodeRecord, files: &[FileName]) -> NodeInfo {
    let lanes = files.iter().filter(|file| matches!(file, FileName::Lane(to, _) if *to == node.id));
    let count = |counter| hive.counter(node.id, counter);
    let Advert { capabilities, takes_requests } = Advert::parse(&node.advert);
    NodeInfo {
        capabilities,
        takes_requests,
        screened: count(Counter::Screened),
        key: Key::from_bytes(node.key),
        process_id: node.process_id,
        received: count(Counter::Received).wrapping_add(count(Counter::ReceivedRequests)),
        backlog: lanes.map(|lane| u64::from(hive.backlog(lane).unwrap_or(0))).sum(),
        sends_full: count(Counter::Full),
        sends_offline: count(Counter::Offline),
        sent_unread: count(Counter::Unread),
        damaged_lanes: count(Counter::Damaged),
        expired: count(Counter::Expired),
        replies_lost: count(Counter::LostReplies),
        events_untimely: count(Counter::Untimely),
        name: node.name,
    }
}

fn readers(hive: &Hive, control: &ControlView, newest: u64) -> Vec<ReaderInfo> {
    let readers = control.readers(hive).filter_map(|(node, counts)| {
        let node = hive.node(node)?.name;
        let lag = newest.saturating_sub(counts.position);
        Some(ReaderInfo { node, lag, missed: counts.missed, repairs: counts.repairs })
    });
    readers.collect()
}

fn table_info(hive: &Hive, file: &FileName, name: &str) -> Result<Option<TableInfo>> {
    let Some(control) = ControlView::open(hive, file)? else { return Ok(None) };
    let mut snapshot_reader = SnapshotReader::new(&name.into());
    snapshot_reader.follow(&control, hive)?;
    let has_tick = snapshot_reader.read_whole()?;
    let info = snapshot_reader.info();
    let table = TableInfo {
        name: name.into(),
        tick: info.tick_time.tick,
        age: has_tick.then(|| info.tick_time.committed().age(hive)),
        fields: snapshot_reader.catalog().fields().len(),
        writer: hive.node(control.writer().1).map(|writer| writer.name),
        readers: readers(hive, &control, info.tick_time.tick),
    };
    Ok((has_tick || table.writer.is_some() || !table.readers.is_empty()).then_some(table))
}

fn params_in(hive: &Hive, document: &str) -> Result<Vec<(String, ParamInfo)>> {
    let Some(DocumentName::Params(node)) = DocumentName::parse(document) else {
        return Ok(Vec::new());
    };
    let values = read_once(hive, document)?.unwrap_or_default().0.into_values();
    values.map(|bytes| Ok((node.into(), ParamInfo::parse(&bytes)?))).collect()
}

fn nodes_of(publishers: &[PublisherInfo]) -> Vec<String> {
    let names = publishers.iter().map(|it| it.node().to_owned());
    names.collect::<BTreeSet<_>>().into_iter().collect()
}

fn types_of(publishers: &[PublisherInfo]) -> Vec<String> {
    let names = publishers.iter().filter_map(|it| Some(it.schema()?.name().to_owned()));
    names.collect::<BTreeSet<_>>().into_iter().collect()
}

fn topic_info(hive: &Hive, file: &FileName, name: &str) -> Result<Option<TopicInfo>> {
    let Some(control) = ControlView::open(hive, file)? else { return Ok(None) };
    let mut published = 0_u64;
    let mut publishers = 0;
    for slot in
        topic::slots(control.generation()).map(|slot| FileName::PublisherSlot(name.into(), slot))
    {
        if let Some(ring) = hive.open_segment(&slot)? {
            published =
                published.wrapping_add(broadcast::Reader::new(ring)?.skip_to_end()?.unwrap_or(0));
            publishers += usize::from(hive.is_locked(LockTarget::Write(&slot)));
        }
    }
    let known = topic::local_publishers(hive, name, false);
    let topic = TopicInfo {
        name: name.into(),
        is_bulk: false,
        published,
        publishers,
        publisher_nodes: nodes_of(&known),
        types: types_of(&known),
        subscribers: readers(hive, &control, published),
    };
    Ok((control.generation() != 0 || !topic.subscribers.is_empty()).then_some(topic))
}

fn bulk_info(hive: &Hive, file: &FileName, name: &str) -> Result<Option<TopicInfo>> {
    let Some(control) = ControlView::open(hive, file)? else { return Ok(None) };
    let [_, published] = control.frames();
    let publishers = topic::bulk_publishers(hive, name);
    let known = topic::local_publishers(hive, name, true);
    let topic = TopicInfo {
        name: name.into(),
        is_bulk: true,
        published,
        publishers,
        publisher_nodes: nodes_of(&known),
        types: types_of(&known),
        subscribers: readers(hive, &control, published),
    };
    Ok((control.generation() != 0 || !topic.subscribers.is_empty()).then_some(topic))
}

//! Judges how each node, table and topic is doing, from one survey to the next.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use hivesync_codec::health::{Condition, Health};

use super::entry::{Entry, EntryKind};
use super::rate::Rate;
use crate::name::is_internal_node;
use crate::survey::{NodeInfo, ReaderInfo, Survey, TableInfo, TopicInfo};

/// How long something counts as losing data after its last loss.
const LOSING_NS: u64 = 10_000_000_000;

/// Turns a series of [surveys](crate::Hive::survey) into each entry's [`Health`]. Give it one about
/// every second, since rates and stalls show only between two of them.
///
/// ```
/// use hivesync::dynamic::{Condition, Entry, EntryKind, Monitor};
///
/// # let test_hive = hivesync_testkit::TestHive::new();
/// # let (hive, node) = (test_hive.hive(), test_hive.join("arm"));
/// node.table("arm/joints").fields(["elbow"]).create()?.commit()?; // and its writer is dropped
///
/// let health = Monitor::default().update(&hive.survey()?);
/// assert_eq!(health[&Entry::new(EntryKind::Table, "arm/joints")].condition, Condition::Dead);
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct Monitor {
    tracks: HashMap<Entry, Track>,
}

/// What is remembered of one entry.
#[derive(Debug, Default)]
struct Track {
    rate: Rate,
    losses: Option<u64>,
    lost_ns: Option<u64>,
    writers: Vec<String>,
}

/// What one survey says of a table or a topic.
struct Flow<'a> {
    count: u64,
    age: Option<Duration>,
    has_writer: bool,
    writers: &'a [String],
    readers: &'a [ReaderInfo],
}

fn one_digit(span: Duration) -> Duration {
    let seconds = span.as_secs();
    let step = 10_u64.pow(seconds.max(1).ilog10());
    Duration::from_secs(seconds / step * step)
}

fn users<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let names: BTreeSet<_> = names.filter(|name| !is_internal_node(name)).collect();
    names.into_iter().cloned().collect()
}

impl Track {
    fn with_losses(&mut self, now_ns: u64, losses: u64) -> Health {
        if self.losses.replace(losses).is_some_and(|before| before < losses) {
            self.lost_ns = Some(now_ns);
        }
        let mut health = Health::default();
        health.losses = losses;
        health.is_losing = self.lost_ns.is_some_and(|it| now_ns.wrapping_sub(it) < LOSING_NS);
        health
    }

    fn node(&mut self, now_ns: u64, node: &NodeInfo) -> Health {
        self.rate.look(now_ns, node.received, None);
        let losses = [node.sends_full, node.sends_offline, node.sent_unread, node.expired];
        let mut health = self.with_losses(now_ns, losses.into_iter().fold(0, u64::saturating_add));
        health.condition = Condition::Live;
        health.hz = self.rate.hz();
        health.capabilities.clone_from(&node.capabilities);
        health.takes_requests = node.takes_requests;
        health
    }

    fn flow(&mut self, now_ns: u64, flow: &Flow<'_>) -> Health {
        self.rate.look(now_ns, flow.count, flow.age);
        // A bridge skips ticks on purpose, and its link counts those.
        let readers = || flow.readers.iter().filter(|reader| !is_internal_node(&reader.node));
        let losses = readers().map(|reader| reader.missed).fold(0, u64::saturating_add);
        let mut health = self.with_losses(now_ns, losses);
        if flow.has_writer {
            self.writers = users(flow.writers.iter());
        }
        health.condition = match flow.has_writer {
            true => self.rate.condition(),
            false if flow.count == 0 && self.writers.is_empty() => Condition::Waiting,
            false => Condition::Dead,
        };
        if health.condition == Condition::Live {
            health.hz = self.rate.hz();
        } else {
            health.silence = self.rate.silence(now_ns).map(one_digit);
        }
        health.writers.clone_from(&self.writers);
        health.readers = users(readers().map(|reader| &reader.node));
        health
    }

    fn table(&mut self, now_ns: u64, table: &TableInfo) -> Health {
        let flow = Flow {
            count: table.tick,
            age: table.age,
            has_writer: table.writer.is_some(),
            writers: table.writer.as_slice(),
            readers: &table.readers,
        };
        let mut health = self.flow(now_ns, &flow);
        health.fields = table.fields;
        health
    }

    fn topic(&mut self, now_ns: u64, topic: &TopicInfo) -> Health {
        let flow = Flow {
            count: topic.published,
            age: None,
            has_writer: topic.publishers > 0,
            writers: &topic.publisher_nodes,
            readers: &topic.subscribers,
        };
        let mut health = self.flow(now_ns, &flow);
        health.types.clone_from(&topic.types);
        health
    }
}

impl Monitor {
    /// The health of every node, table and topic in a survey that has just been made. Rates and
    /// silences are on the [hive's clock](crate::clock), so a paused replay makes nothing stale.
    pub fn update(&mut self, survey: &Survey) -> BTreeMap<Entry, Health> {
        let now_ns = survey.clock.steady_ns;
        let mut before = std::mem::take(&mut self.tracks);
        let mut report = BTreeMap::new();
        let mut judge = |kind, name: &str, judge: &dyn Fn(&mut Track) -> Health| {
            let entry = Entry::new(kind, name);
            let mut track = before.remove(&entry).unwrap_or_default();
            report.insert(entry.clone(), judge(&mut track));
            self.tracks.insert(entry, track);
        };
        for node in survey.nodes.iter().filter(|node| !is_internal_node(&node.name)) {
            judge(EntryKind::Node, &node.name, &|track| track.node(now_ns, node));
        }
        for table in &survey.tables {
            judge(EntryKind::Table, &table.name, &|track| track.table(now_ns, table));
        }
        for topic in &survey.topics {
            let kind = if topic.is_bulk { EntryKind::BulkTopic } else { EntryKind::Topic };
            judge(kind, &topic.name, &|track| track.topic(now_ns, topic));
        }
        report
    }
}

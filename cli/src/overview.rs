//! A hive's nodes, tables, topics and links as rows, with the rates between two looks.

use std::collections::HashMap;
use std::time::Instant;

use hivesync::params::ParamInfo;
use hivesync::survey::{LinkInfo, NodeInfo, ReaderInfo, Survey, TableInfo, TopicInfo};
use hivesync_netbridge::{Carrier, Url};
use hivesync_recording::csv_text::Seconds;

use crate::descriptions::{PARAM_HEADINGS, param_row};
use crate::output;
use crate::peer_clock::offset_text;

pub const CLOCK_HEADINGS: [&str; 3] = ["CLOCK", ">TIME", "DRIVER"];

/// What is counted, and the name of what it is counted for.
type Counter = (&'static str, String);
/// A counter and its present value.
type Reading = (Counter, u64);

fn of_node(it: &NodeInfo) -> Reading {
    (("node", it.key.to_string()), it.received)
}

fn of_table(it: &TableInfo) -> Reading {
    (("table", it.name.clone()), it.tick)
}

fn of_topic(it: &TopicInfo) -> Reading {
    ((if it.is_bulk { "bulk" } else { "topic" }, it.name.clone()), it.published)
}

/// Whether a link over QUIC that is up goes through a relay. Its address then names no host.
pub fn route(link: &LinkInfo) -> Option<&'static str> {
    let url: Url = link.round_trip.and(link.address.as_ref())?.parse().ok()?;
    (url.carrier() == Carrier::Quic).then_some(if url.is_by_key() { "relayed" } else { "direct" })
}

fn of_link(it: &LinkInfo) -> [Reading; 2] {
    [("out", it.counts.bytes_sent), ("in", it.counts.bytes_received)]
        .map(|(way, bytes)| ((way, it.name.clone()), bytes))
}

/// An earlier look, to take rates against.
#[derive(Debug)]
pub struct Baseline {
    counts: HashMap<Counter, u64>,
    taken_at: Instant,
}

impl Baseline {
    /// Of a survey that has just been made.
    pub fn new(survey: &Survey) -> Self {
        let counts = (survey.nodes.iter().map(of_node))
            .chain(survey.tables.iter().map(of_table))
            .chain(survey.topics.iter().map(of_topic))
            .chain(survey.links.iter().flat_map(of_link));
        Self { taken_at: Instant::now(), counts: counts.collect() }
    }

    /// The rates from then to a survey that has just been made.
    pub fn rates(&self) -> Rates<'_> {
        Rates { before: &self.counts, seconds: self.taken_at.elapsed().as_secs_f64() }
    }
}

#[derive(Debug)]
pub struct Rates<'a> {
    before: &'a HashMap<Counter, u64>,
    seconds: f64,
}

/// One line about a node, table, topic or link.
#[derive(Debug)]
pub struct Row {
    pub id: Counter,
    /// Messages, ticks, samples or bytes a second.
    pub rate: f64,
    /// All that it has lost or refused.
    pub losses: u64,
    /// Whether it has no writer, no publisher or no connection.
    pub is_down: bool,
    pub cells: Vec<String>,
}

#[derive(Debug)]
pub struct Section {
    /// Those that start with `>` are set to the right.
    pub headings: &'static [&'static str],
    pub rows: Vec<Row>,
}

/// How many readers there are, the worst lag, and all their losses.
fn summary(readers: &[ReaderInfo]) -> [u64; 3] {
    let lag = readers.iter().map(|reader| reader.lag).max().unwrap_or(0);
    let missed = readers.iter().fold(0_u64, |sum, reader| sum.saturating_add(reader.missed));
    [readers.len() as u64, lag, missed]
}

fn param(node: &str, it: &ParamInfo) -> Row {
    let cells = param_row(node, it).to_vec();
    Row {
        id: ("param", cells[0].clone()),
        rate: 0.0,
        losses: 0,
        is_down: it.problem.is_some(),
        cells,
    }
}

/// The hive's clock, if that is simulated.
fn simulated_clock(now: &Survey) -> Option<Row> {
    let driver = now.clock_driver.clone().filter(|_| now.clock.is_simulated)?;
    Some(Row {
        id: ("clock", String::new()),
        rate: 0.0,
        losses: 0,
        is_down: false,
        cells: vec!["simulated".into(), format!("{} s", Seconds(now.clock.now_ns)), driver],
    })
}

macro_rules! cells {
    ($($cell:expr),*) => { vec![$($cell.to_string()),*] };
}

impl Rates<'_> {
    fn of(&self, reading: Reading) -> f64 {
        let (counter, now) = reading;
        let gain = now.saturating_sub(self.before.get(&counter).copied().unwrap_or(now));
        (gain as f64 / self.seconds * 10.0).round() / 10.0
    }

    pub fn node(&self, it: &NodeInfo) -> Row {
        let rate = self.of(of_node(it));
        let refused = it.sends_full.saturating_add(it.sends_offline);
        let late = it.expired.saturating_add(it.events_untimely);
        let cells = cells![
            it.name,
            it.process_id,
            rate,
            it.backlog,
            refused,
            it.sent_unread,
            late,
            it.key,
            it.capabilities.join(",")
        ];
        Row {
            id: of_node(it).0,
            rate,
            losses: refused.saturating_add(it.sent_unread).saturating_add(late),
            is_down: false,
            cells,
        }
    }

    pub fn table(&self, it: &TableInfo) -> Row {
        let age = it.age.map_or_else(|| "-".into(), |age| output::duration(age.as_nanos() as f64));
        let rate = self.of(of_table(it));
        let [readers, lag, losses] = summary(&it.readers);
        let writer = it.writer.as_deref().unwrap_or("-");
        let cells = cells![it.name, it.fields, it.tick, rate, age, readers, lag, losses, writer];
        Row { id: of_table(it).0, rate, losses, is_down: it.writer.is_none(), cells }
    }

    pub fn topic(&self, it: &TopicInfo) -> Row {
        let rate = self.of(of_topic(it));
        let [subscribers, lag, losses] = summary(&it.subscribers);
        let name = format!("{}{}", it.name, if it.is_bulk { " (bulk)" } else { "" });
        let cells = cells![
            name,
            it.published,
            rate,
            it.publishers,
            subscribers,
            lag,
            losses,
            it.types.join(",")
        ];
        Row { id: of_topic(it).0, rate, losses, is_down: it.publishers == 0, cells }
    }

    /// Bytes a second, out and in.
    pub fn bytes(&self, link: &LinkInfo) -> [f64; 2] {
        of_link(link).map(|count| self.of(count))
    }

    fn link(&self, it: &LinkInfo) -> Row {
        let [sent, received] = self.bytes(it);
        let counts = it.counts;
        let (round_trip, state) = match it.round_trip {
            Some(time) => (
                output::duration(time.as_nanos() as f64),
                match route(it) {
                    Some(route) => {
                        format!("up: {}, {route}", it.address.as_deref().unwrap_or_default())
                    }
                    None => output::with_detail("up", it.address.as_deref()),
                },
            ),
            None if it.is_idle => ("-".into(), "idle: it opens on demand".into()),
            None => ("-".into(), output::with_detail("down", it.problem.as_deref())),
        };
        Row {
            id: ("link", it.name.clone()),
            rate: sent + received,
            losses: counts.samples_skipped.saturating_add(counts.packets_lost),
            is_down: it.is_down(),
            cells: cells![
                it.name,
                round_trip,
                output::size(sent),
                output::size(received),
                counts.ticks_merged,
                counts.samples_skipped,
                counts.packets_lost,
                it.nodes.len(),
                it.clock_offset.map_or_else(|| "-".into(), offset_text),
                state
            ],
        }
    }

    /// Those that have rows.
    pub fn sections(&self, now: &Survey) -> Vec<Section> {
        let sections = [
            Section { headings: &CLOCK_HEADINGS, rows: Vec::from_iter(simulated_clock(now)) },
            Section {
                headings: &[
                    "NODE", ">PID", ">MSG/S", ">BACKLOG", ">UNSENT", ">UNREAD", ">LATE", "KEY",
                    "CAN",
                ],
                rows: now.nodes.iter().map(|it| self.node(it)).collect(),
            },
            Section {
                headings: &[
                    "TABLE", ">FIELDS", ">TICK", ">HZ", ">AGE", ">READERS", ">LAG", ">MISSED",
                    "WRITER",
                ],
                rows: now.tables.iter().map(|it| self.table(it)).collect(),
            },
            Section {
                headings: &[
                    "TOPIC",
                    ">SAMPLES",
                    ">HZ",
                    ">PUBLISHERS",
                    ">SUBSCRIBERS",
                    ">LAG",
                    ">MISSED",
                    "TYPE",
                ],
                rows: now.topics.iter().map(|it| self.topic(it)).collect(),
            },
            Section {
                headings: &PARAM_HEADINGS,
                rows: now.params.iter().map(|(node, it)| param(node, it)).collect(),
            },
            Section {
                headings: &[
                    "LINK", ">RTT", ">OUT/S", ">IN/S", ">MERGED", ">SKIPPED", ">LOST", ">NODES",
                    ">OFFSET", "STATE",
                ],
                rows: now.links.iter().map(|it| self.link(it)).collect(),
            },
        ];
        sections.into_iter().filter(|section| !section.rows.is_empty()).collect()
    }
}

//! `ls`: what is in the hive.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use hivesync::survey::{LinkInfo, NodeInfo, ReaderInfo, Survey, TableInfo, TopicInfo};
use serde_json::{Value as Json, json};

use crate::context::Context;
use crate::output::{self, Stdout, notice};

/// How far apart the two looks are that rates come from.
const INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug, Args)]
pub struct Ls {
    /// Print one JSON object for each node, table, topic and link
    #[arg(long)]
    json: bool,
}

/// An earlier look, to take rates against.
struct Rates {
    before: Survey,
    seconds: f64,
}

impl Rates {
    fn between(&self, before: Option<u64>, now: u64) -> f64 {
        (now.saturating_sub(before.unwrap_or(now)) as f64 / self.seconds * 10.0).round() / 10.0
    }

    fn of_node(&self, node: &NodeInfo) -> f64 {
        let before = self.before.nodes.iter().find(|before| before.key == node.key);
        self.between(before.map(|before| before.received), node.received)
    }

    fn of_table(&self, table: &TableInfo) -> f64 {
        let before = self.before.tables.iter().find(|before| before.name == table.name);
        self.between(before.map(|before| before.tick), table.tick)
    }

    /// Bytes a second, out and in.
    fn of_link(&self, link: &LinkInfo) -> [f64; 2] {
        let before = self.before.links.iter().find(|before| before.name == link.name);
        [
            self.between(before.map(|it| it.counts.bytes_sent), link.counts.bytes_sent),
            self.between(before.map(|it| it.counts.bytes_received), link.counts.bytes_received),
        ]
    }

    fn of_topic(&self, topic: &TopicInfo) -> f64 {
        let before = self.before.topics.iter().find(|before| before.name == topic.name);
        self.between(before.map(|before| before.published), topic.published)
    }
}

impl Ls {
    pub fn run(self, context: &Context) -> Result<()> {
        let (started, before) = (Instant::now(), context.hive.survey()?);
        if !before.nodes.is_empty() {
            std::thread::sleep(INTERVAL);
        }
        let (rates, now) =
            (Rates { before, seconds: started.elapsed().as_secs_f64() }, context.hive.survey()?);
        now.problems.iter().for_each(notice);
        let mut out = output::stdout();
        if self.json {
            write_json(&mut out, &now, &rates)?;
        } else if now.nodes.is_empty() && now.tables.is_empty() && now.topics.is_empty() {
            notice(format_args!("nothing is in {:?}", context.hive.path()));
        } else {
            let sections = [
                nodes(&now, &rates)?,
                tables(&now, &rates)?,
                topics(&now, &rates)?,
                links(&now, &rates)?,
            ];
            let filled: Vec<_> =
                sections.into_iter().filter(|section| !section.is_empty()).collect();
            out.write_all(&filled.join(&b'\n'))?;
        }
        Ok(out.flush()?)
    }
}

fn write_json(out: &mut Stdout, now: &Survey, rates: &Rates) -> io::Result<()> {
    let readers = |readers: &[ReaderInfo]| -> Vec<Json> {
        let object = |it: &ReaderInfo| json!({ "node": it.node, "lag": it.lag, "missed": it.missed, "repairs": it.repairs });
        readers.iter().map(object).collect()
    };
    let nodes = now.nodes.iter().map(|it| {
        json!({
            "kind": "node", "name": it.name, "key": it.key.to_string(), "pid": it.process_id,
            "capabilities": it.capabilities, "takes_requests": it.takes_requests, "screened": it.screened,
            "received": it.received, "rate_hz": rates.of_node(it), "backlog": it.backlog,
            "sends_full": it.sends_full, "sends_offline": it.sends_offline,
            "sent_unread": it.sent_unread, "damaged_lanes": it.damaged_lanes,
        })
    });
    let tables = now.tables.iter().map(|it| {
        json!({
            "kind": "table", "name": it.name, "fields": it.fields, "tick": it.tick,
            "rate_hz": rates.of_table(it), "age_ns": it.age.map(|age| age.as_nanos() as u64),
            "writer": it.writer, "writer_alive": it.writer.is_some(), "readers": readers(&it.readers),
        })
    });
    let topics = now.topics.iter().map(|it| {
        json!({
            "kind": "topic", "name": it.name, "published": it.published, "rate_hz": rates.of_topic(it),
            "publishers": it.publishers, "subscribers": readers(&it.subscribers),
        })
    });
    let links = now.links.iter().map(|it| {
        let [sent, received] = rates.of_link(it);
        let mut object = json!({
            "kind": "link", "name": it.name, "key": it.key.to_string(), "bridge": it.bridge,
            "up": it.round_trip.is_some(), "address": it.address, "problem": it.problem,
            "round_trip_ns": it.round_trip.map(|time| time.as_nanos() as u64), "nodes": it.nodes,
            "sent_per_second": sent, "received_per_second": received,
        });
        it.counts.named().for_each(|(name, count)| object[name] = count.into());
        object
    });
    nodes
        .chain(tables)
        .chain(topics)
        .chain(links)
        .try_for_each(|object| output::json_line(out, &object))
}

/// Empty if there are no rows.
fn section<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> io::Result<Vec<u8>> {
    let (rows, mut text) = (rows.collect::<Vec<_>>(), Vec::new());
    if !rows.is_empty() {
        output::columns(&mut text, headings, &rows)?;
    }
    Ok(text)
}

/// How many readers there are, the worst lag, and all their losses.
fn summary(readers: &[ReaderInfo]) -> [String; 3] {
    let lag = readers.iter().map(|reader| reader.lag).max().unwrap_or(0);
    let missed = readers.iter().fold(0_u64, |sum, reader| sum.saturating_add(reader.missed));
    [readers.len() as u64, lag, missed].map(|count| count.to_string())
}

fn nodes(now: &Survey, rates: &Rates) -> io::Result<Vec<u8>> {
    let rows = now.nodes.iter().map(|it| {
        let refused = it.sends_full.saturating_add(it.sends_offline);
        let [pid, backlog, refused, unread] =
            [it.process_id.into(), it.backlog, refused, it.sent_unread]
                .map(|count| count.to_string());
        [
            it.name.clone(),
            pid,
            rates.of_node(it).to_string(),
            backlog,
            refused,
            unread,
            it.key.to_string(),
            it.capabilities.join(","),
        ]
    });
    section(["NODE", ">PID", ">MSG/S", ">BACKLOG", ">REFUSED", ">LOST", "KEY", "CAN"], rows)
}

fn tables(now: &Survey, rates: &Rates) -> io::Result<Vec<u8>> {
    let rows = now.tables.iter().map(|it| {
        let age = it.age.map_or_else(|| "-".into(), |age| output::duration(age.as_nanos() as f64));
        let ([readers, lag, missed], writer) =
            (summary(&it.readers), it.writer.as_deref().unwrap_or("-"));
        [
            it.name.clone(),
            it.fields.to_string(),
            it.tick.to_string(),
            rates.of_table(it).to_string(),
            age,
            readers,
            lag,
            missed,
            writer.into(),
        ]
    });
    section(
        ["TABLE", ">FIELDS", ">TICK", ">HZ", ">AGE", ">READERS", ">LAG", ">MISSED", "WRITER"],
        rows,
    )
}

fn topics(now: &Survey, rates: &Rates) -> io::Result<Vec<u8>> {
    let rows = now.topics.iter().map(|it| {
        let [subscribers, lag, missed] = summary(&it.subscribers);
        [
            it.name.clone(),
            it.published.to_string(),
            rates.of_topic(it).to_string(),
            it.publishers.to_string(),
            subscribers,
            lag,
            missed,
        ]
    });
    section(["TOPIC", ">SAMPLES", ">HZ", ">PUBLISHERS", ">SUBSCRIBERS", ">LAG", ">MISSED"], rows)
}

fn links(now: &Survey, rates: &Rates) -> io::Result<Vec<u8>> {
    let rows = now.links.iter().map(|it| {
        let ([sent, received], counts) = (rates.of_link(it).map(output::size), it.counts);
        let [merged, skipped, lost, nodes] = [
            counts.ticks_merged,
            counts.samples_skipped,
            counts.packets_lost,
            it.nodes.len() as u64,
        ]
        .map(|count| count.to_string());
        let (round_trip, state) = match it.round_trip {
            Some(time) => (output::duration(time.as_nanos() as f64), format!("up: {}", it.address)),
            None => ("-".into(), format!("down: {}", it.problem)),
        };
        [it.name.clone(), round_trip, sent, received, merged, skipped, lost, nodes, state]
    });
    section(
        ["LINK", ">RTT", ">OUT/S", ">IN/S", ">MERGED", ">SKIPPED", ">LOST", ">NODES", "STATE"],
        rows,
    )
}

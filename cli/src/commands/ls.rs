//! `ls`: what is in the hive.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use hivesync::dynamic::{Entry, EntryKind};
use hivesync::survey::{ReaderInfo, Survey};
use serde_json::{Value as Json, json};

use crate::context::{Context, seconds};
use crate::descriptions::param_json;
use crate::outbox_status;
use crate::output::{self, Stdout, notice};
use crate::overview::{Baseline, Rates, Section, route};
use crate::peers::{ANSWER_TIMEOUT, ask_peer};
use crate::ros2_routes::{self, Route};

/// How far apart the two looks are that rates come from.
const INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug, Args)]
pub struct Ls {
    /// List what this peer exports to the hive, in place of the hive itself
    peer: Option<String>,
    /// Give up waiting for the peer after this long [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "peer")]
    timeout: Option<Duration>,
    /// Print one JSON object for each node, table, topic, parameter, link and ROS 2 route, and for an outbox and a simulated clock
    #[arg(long)]
    json: bool,
}

impl Ls {
    fn list_peer(&self, context: &Context, peer: &str) -> Result<()> {
        let mut directory = context.join("ls")?.peer_directory(peer)?;
        let list = || directory.list(self.timeout.unwrap_or(ANSWER_TIMEOUT));
        let entries = ask_peer(context, &format!("{peer}:"), list)?;
        let mut out = output::stdout();
        if self.json {
            for Entry { kind, name, .. } in &entries {
                let object = match kind {
                    EntryKind::Topic | EntryKind::BulkTopic => {
                        json!({ "kind": "topic", "name": name, "bulk": *kind == EntryKind::BulkTopic })
                    }
                    _ => json!({ "kind": kind.name(), "name": name }),
                };
                output::json_line(&mut out, &object)?;
            }
        } else if entries.is_empty() {
            notice(format_args!("{peer} has nothing that it exports to this hive"));
        } else {
            let row = |entry: Entry| [entry.kind.name().into(), entry.name];
            output::columns(
                &mut out,
                ["KIND", "NAME"],
                &Vec::from_iter(entries.into_iter().map(row)),
            )?;
        }
        Ok(out.flush()?)
    }

    pub fn run(self, context: &Context) -> Result<()> {
        if let Some(peer) = &self.peer {
            return self.list_peer(context, peer.trim_end_matches(':'));
        }
        let before = context.hive.survey()?;
        let baseline = Baseline::new(&before);
        if !before.nodes.is_empty() {
            std::thread::sleep(INTERVAL);
        }
        let now = context.hive.survey()?;
        let rates = baseline.rates();
        let mut out = output::stdout();
        now.problems.iter().for_each(notice);
        let routes = ros2_routes::read(context, &now).unwrap_or_else(|error| {
            notice(format_args!("cannot read a ROS 2 gateway's counters: {error:#}"));
            Vec::new()
        });
        let outbox = outbox_status::read(context, &now).unwrap_or_else(|error| {
            notice(format_args!("cannot read the outbox's counters: {error:#}"));
            None
        });
        if self.json {
            let services = routes.iter().map(|route| json!(route));
            let services = services.chain(outbox.as_ref().map(outbox_status::to_json));
            write_json(&mut out, context, &now, &rates, services)?;
            return Ok(out.flush()?);
        }
        let sections = rates.sections(&now);
        if sections.is_empty() {
            notice(format_args!("nothing is in {}", context.hive_label()));
        } else {
            notice(format_args!("the hive is {}", context.hive_label()));
        }
        for (index, Section { headings, rows }) in sections.into_iter().enumerate() {
            out.write_all(if index > 0 { b"\n" } else { b"" })?;
            output::columns(
                &mut out,
                headings,
                &rows.into_iter().map(|row| row.cells).collect::<Vec<_>>(),
            )?;
        }
        if !routes.is_empty() {
            let rows = Vec::from_iter(routes.iter().map(Route::cells));
            out.write_all(b"\n")?;
            output::columns(&mut out, ros2_routes::HEADINGS, &rows)?;
        }
        if let Some(status) = &outbox {
            out.write_all(b"\n")?;
            outbox_status::write(&mut out, status)?;
        }
        Ok(out.flush()?)
    }
}

fn write_json(
    out: &mut Stdout,
    context: &Context,
    now: &Survey,
    rates: &Rates<'_>,
    services: impl Iterator<Item = Json>,
) -> io::Result<()> {
    let readers = |readers: &[ReaderInfo]| -> Vec<Json> {
        let object = |it: &ReaderInfo| json!({ "node": it.node, "lag": it.lag, "missed": it.missed, "repairs": it.repairs });
        readers.iter().map(object).collect()
    };
    let nodes = now.nodes.iter().map(|it| {
        json!({
            "kind": "node", "name": it.name, "key": it.key.to_string(), "process_id": it.process_id,
            "capabilities": it.capabilities, "takes_requests": it.takes_requests, "screened": it.screened,
            "received": it.received, "rate_hz": rates.node(it).rate, "backlog": it.backlog,
            "sends_full": it.sends_full, "sends_offline": it.sends_offline,
            "sent_unread": it.sent_unread, "damaged_lanes": it.damaged_lanes,
            "expired": it.expired, "replies_lost": it.replies_lost, "events_untimely": it.events_untimely,
        })
    });
    let tables = now.tables.iter().map(|it| {
        json!({
            "kind": "table", "name": it.name, "fields": it.fields, "tick": it.tick,
            "rate_hz": rates.table(it).rate, "age_ns": it.age.map(|age| age.as_nanos() as u64),
            "writer": it.writer, "writer_alive": it.writer.is_some(), "readers": readers(&it.readers),
        })
    });
    let topics = now.topics.iter().map(|it| {
        json!({
            "kind": "topic", "name": it.name, "bulk": it.is_bulk, "published": it.published, "rate_hz": rates.topic(it).rate,
            "types": it.types, "publishers": it.publishers, "subscribers": readers(&it.subscribers),
        })
    });
    let params = now.params.iter().map(|(node, param)| param_json(node, param));
    let links = now.links.iter().map(|it| {
        let [sent, received] = rates.bytes(it);
        let mut object = json!({
            "kind": "link", "name": it.name, "key": it.key.to_string(), "bridge": it.bridge,
            "up": it.round_trip.is_some(), "idle": it.is_idle,
            "address": it.address, "route": route(it), "problem": it.problem,
            "round_trip_ns": it.round_trip.map(|time| time.as_nanos() as u64), "nodes": it.nodes,
            "clock_offset_ns": it.clock_offset.map(|offset| offset.offset_ns),
            "clock_uncertainty_ns": it.clock_offset.map(|offset| offset.uncertainty.as_nanos() as u64),
            "bytes_sent_per_second": sent, "bytes_received_per_second": received,
        });
        it.counts.named().for_each(|(name, count)| object[name] = count.into());
        object
    });
    let clock = now.clock_driver.iter().filter(|_| now.clock.is_simulated).map(|driver| {
        json!({ "kind": "clock", "name": "simulated", "driver": driver, "time_ns": now.clock.now_ns })
    });
    let hive = context.hive.path().to_string_lossy();
    let hive_id = context.hive_id();
    let own = nodes.chain(tables).chain(topics).chain(params);
    for mut object in own.chain(links).chain(clock).chain(services) {
        object["hive"] = json!(hive);
        object["hive_id"] = json!(hive_id);
        output::json_line(out, &object)?;
    }
    Ok(())
}

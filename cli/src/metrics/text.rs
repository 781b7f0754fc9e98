//! A survey in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use hivesync::survey::{ReaderInfo, Survey};

/// The format wants each metric's samples together.
#[derive(Debug, Default)]
struct Families(BTreeMap<String, String>);

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

impl Families {
    fn add(&mut self, name: &str, labels: &str, value: impl Display) {
        let _ =
            writeln!(self.0.entry(name.into()).or_default(), "hivesync_{name}{{{labels}}} {value}");
    }

    fn add_all<const N: usize>(&mut self, kind: &str, labels: &str, values: [(&str, u64); N]) {
        values.iter().for_each(|(name, value)| self.add(&format!("{kind}_{name}"), labels, value));
    }

    /// A node may have several readers of one table, and no two samples may have the same labels.
    fn add_readers(&mut self, kind: &str, labels: &str, readers: &[ReaderInfo]) {
        let mut nodes = BTreeMap::<_, [u64; 3]>::new();
        for reader in readers {
            let [lag, missed, repairs] = nodes.entry(&reader.node).or_default();
            *lag = reader.lag.max(*lag);
            *missed = missed.saturating_add(reader.missed);
            *repairs = repairs.saturating_add(reader.repairs);
        }
        for (node, [lag, missed, repairs]) in nodes {
            let values = [("lag", lag), ("missed_total", missed), ("repairs_total", repairs)];
            self.add_all(kind, &format!("{labels},{}", label("node", node)), values);
        }
    }
}

pub fn render(survey: &Survey) -> String {
    let mut all = Families::default();
    all.add("unreadable_files", "", survey.problems.len());
    for it in &survey.nodes {
        let values = [
            ("received_total", it.received),
            ("screened_total", it.screened),
            ("backlog", it.backlog),
            ("sends_full_total", it.sends_full),
            ("sends_offline_total", it.sends_offline),
            ("sent_unread_total", it.sent_unread),
            ("damaged_lanes_total", it.damaged_lanes),
            ("expired_total", it.expired),
            ("replies_lost_total", it.replies_lost),
            ("events_untimely_total", it.events_untimely),
        ];
        all.add_all("node", &label("node", &it.name), values);
    }
    for it in &survey.tables {
        let (labels, alive) = (label("table", &it.name), it.writer.is_some().into());
        let [fields, readers] = [it.fields, it.readers.len()].map(|count| count as u64);
        let values = [
            ("ticks_total", it.tick),
            ("fields", fields),
            ("readers", readers),
            ("writer_alive", alive),
        ];
        all.add_all("table", &labels, values);
        all.add_readers("table_reader", &labels, &it.readers);
        it.age.iter().for_each(|age| all.add("table_age_seconds", &labels, age.as_secs_f64()));
    }
    for it in &survey.topics {
        let labels = format!("{},bulk=\"{}\"", label("topic", &it.name), it.is_bulk);
        let [publishers, subscribers] =
            [it.publishers, it.subscribers.len()].map(|count| count as u64);
        let values = [
            ("published_total", it.published),
            ("publishers", publishers),
            ("subscribers", subscribers),
        ];
        all.add_all("topic", &labels, values);
        all.add_readers("topic_subscriber", &labels, &it.subscribers);
    }
    for it in &survey.links {
        let labels = label("peer", &it.name);
        all.add_all(
            "link",
            &labels,
            [
                ("up", it.round_trip.is_some().into()),
                ("idle", it.is_idle.into()),
                ("nodes", it.nodes.len() as u64),
            ],
        );
        it.round_trip
            .iter()
            .for_each(|time| all.add("link_round_trip_seconds", &labels, time.as_secs_f64()));
        it.counts
            .named()
            .for_each(|(name, count)| all.add(&format!("link_{name}_total"), &labels, count));
    }
    let family = |(name, samples): (String, String)| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        format!("# TYPE hivesync_{name} {kind}\n{samples}")
    };
    all.0.into_iter().map(family).collect()
}

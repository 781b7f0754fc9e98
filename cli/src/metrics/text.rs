//! A survey as Prometheus metrics.

use std::collections::BTreeMap;
use std::fmt;

use hivesync::survey::{LinkInfo, NodeInfo, ReaderInfo, Survey, TableInfo, TopicInfo};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, prometheus_text};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

type Labels = Vec<(&'static str, String)>;

#[derive(Debug)]
struct Family {
    help: String,
    samples: Vec<(Labels, Box<dyn Metric>)>,
}

trait Metric: EncodeMetric + fmt::Debug + Send + Sync {}

impl<T: EncodeMetric + fmt::Debug + Send + Sync> Metric for T {}

/// The metrics by name. The format wants the samples of each together.
#[derive(Debug, Default)]
struct Families(BTreeMap<String, Family>);

impl Collector for Families {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (name, Family { help, samples }) in &self.0 {
            let mut family =
                encoder.encode_descriptor(name, help, None, samples[0].1.metric_type())?;
            for (labels, metric) in samples {
                metric.encode(family.encode_family(labels)?)?;
            }
        }
        Ok(())
    }
}

/// Adds the metrics of one node, table, topic or link.
struct Group<'a> {
    families: &'a mut Families,
    prefix: &'static str,
    labels: Labels,
}

impl Group<'_> {
    fn add(&mut self, name: &str, help: &str, metric: impl Metric + 'static) {
        let family = self.families.0.entry(format!("{}{name}", self.prefix));
        let family = family.or_insert_with(|| Family { help: help.into(), samples: Vec::new() });
        family.samples.push((self.labels.clone(), Box::new(metric)));
    }

    /// The encoder adds `_total` to the name.
    fn counter(&mut self, name: &str, help: &str, count: u64) {
        self.add(name, help, ConstCounter::new(count));
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl TryInto<i64>) {
        self.add(name, help, ConstGauge::new(value.try_into().unwrap_or(i64::MAX)));
    }
}

impl Families {
    fn group(&mut self, prefix: &'static str, labels: Labels) -> Group<'_> {
        Group { families: self, prefix, labels }
    }

    fn add_node(&mut self, node: &NodeInfo) {
        let mut group = self.group("node_", vec![("node", node.name.clone())]);
        group.counter("received", "Messages and frames of requests read", node.received);
        group.counter("screened", "Messages dropped by the node's filter", node.screened);
        group.gauge("backlog", "Messages waiting to be read", node.backlog);
        group.counter("sends_full", "Sends that found no room", node.sends_full);
        group.counter("sends_offline", "Sends that found no receiver", node.sends_offline);
        group.counter("sent_unread", "Messages that receivers left unread", node.sent_unread);
        group.counter("damaged_lanes", "Incoming queues found damaged", node.damaged_lanes);
        group.counter("expired", "Messages and requests dropped as too late", node.expired);
        group.counter("replies_lost", "Replies to callers that had gone", node.replies_lost);
        group.counter("events_untimely", "Events dropped for their time", node.events_untimely);
    }

    fn add_table(&mut self, table: &TableInfo) {
        let labels = vec![("table", table.name.clone())];
        let mut group = self.group("table_", labels.clone());
        group.counter("ticks", "Ticks committed", table.tick);
        group.gauge("fields", "Fields of the table", table.fields);
        group.gauge("readers", "Readers that have the table open", table.readers.len());
        group.gauge("writer_alive", "1 while the table has a writer", table.writer.is_some());
        if let Some(age) = table.age {
            let help = "Time since the last commit";
            group.add("age_seconds", help, ConstGauge::new(age.as_secs_f64()));
        }
        self.add_readers("table_reader_", &labels, &table.readers);
    }

    fn add_topic(&mut self, topic: &TopicInfo) {
        let labels = vec![("topic", topic.name.clone()), ("bulk", topic.is_bulk.to_string())];
        let mut group = self.group("topic_", labels.clone());
        group.counter("published", "Samples published", topic.published);
        group.gauge("publishers", "Live publishers", topic.publishers);
        group.gauge("subscribers", "Live subscribers", topic.subscribers.len());
        self.add_readers("topic_subscriber_", &labels, &topic.subscribers);
    }

    /// A node may have several readers of one table, and no two samples may have the same labels.
    fn add_readers(&mut self, prefix: &'static str, labels: &Labels, readers: &[ReaderInfo]) {
        let mut nodes = BTreeMap::<_, [u64; 3]>::new();
        for reader in readers {
            let [lag, missed, repairs] = nodes.entry(&reader.node).or_default();
            *lag = reader.lag.max(*lag);
            *missed = missed.saturating_add(reader.missed);
            *repairs = repairs.saturating_add(reader.repairs);
        }
        for (node, [lag, missed, repairs]) in nodes {
            let mut group = self.group(prefix, [&labels[..], &[("node", node.clone())]].concat());
            group.gauge("lag", "Ticks or samples not yet read", lag);
            group.counter("missed", "Ticks or samples missed", missed);
            group.counter("repairs", "Recoveries from damage", repairs);
        }
    }

    fn add_link(&mut self, link: &LinkInfo) {
        let mut group = self.group("link_", vec![("peer", link.name.clone())]);
        group.gauge("up", "1 while the link is up", link.round_trip.is_some());
        group.gauge("idle", "1 while the link is closed and opens on demand", link.is_idle);
        group.gauge("nodes", "Nodes of the peer that can be reached", link.nodes.len());
        if let Some(time) = link.round_trip {
            let help = "Time to the peer and back";
            group.add("round_trip_seconds", help, ConstGauge::new(time.as_secs_f64()));
        }
        if let Some(offset) = link.clock_offset {
            let help = "How far the peer's clock is ahead of this host's";
            group.add("clock_offset_seconds", help, ConstGauge::new(offset.offset_ns as f64 / 1e9));
            let help = "The most by which that offset can be wrong";
            let seconds = offset.uncertainty.as_secs_f64();
            group.add("clock_uncertainty_seconds", help, ConstGauge::new(seconds));
        }
        for (name, count) in link.counts.named() {
            group.counter(name, &format!("The link's {}", name.replace('_', " ")), count);
        }
    }
}

fn encode(families: Families) -> String {
    let mut registry = Registry::with_prefix("hivesync");
    registry.register_collector(Box::new(families));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

pub fn render(survey: &Survey) -> String {
    let mut families = Families::default();
    let help = "Files of the hive that cannot be read";
    families.group("", Vec::new()).gauge("unreadable_files", help, survey.problems.len());
    survey.nodes.iter().for_each(|node| families.add_node(node));
    survey.tables.iter().for_each(|table| families.add_table(table));
    survey.topics.iter().for_each(|topic| families.add_topic(topic));
    survey.links.iter().for_each(|link| families.add_link(link));
    encode(families)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_from_damaged_memory_stays_one_label() {
        let mut families = Families::default();
        families.group("node_", vec![("node", "a\"} 1\nb\\".into())]).counter("received", "", 7);
        let text = encode(families);
        assert!(
            text.ends_with("\nhivesync_node_received_total{node=\"a\\\"} 1\\nb\\\\\"} 7\n"),
            "{text}"
        );
    }
}

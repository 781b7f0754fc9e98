//! A topic's samples or a bulk topic's frames, as they were published or after a conversion.

use std::time::Duration;

use hivesync::PublisherInfo;
use hivesync::limits::MAX_PUBLISHERS;
use serde::Deserialize;
use serde_json::json;

use super::stream::Stream;
use crate::batch::{RecordKind, Records, write_len};
use crate::failure::Result;
use crate::feed::{Cursor, Source};
use crate::json::{self, without_nulls};
use crate::request::{Period, Request};
use crate::rights::Rights;
use crate::shared::Shared;
use crate::sources::{BulkSource, TopicSample, TopicSource};

#[derive(Debug, Deserialize)]
pub(super) struct Arguments {
    topic: String,
    #[serde(default)]
    bulk: bool,
    #[serde(default)]
    hz: Period,
    #[serde(default)]
    pub newest: bool,
}

/// Turns samples into records.
pub(super) trait SampleWriter {
    /// Fails with what the client should be told, if the sample cannot be sent.
    fn write(
        &mut self,
        sample: &TopicSample,
        missed: u64,
        out: &mut Records<'_>,
    ) -> anyhow::Result<()>;
}

/// Sends each sample unchanged, after a note that describes its publisher.
#[derive(Debug, Default)]
struct Verbatim {
    /// The publishers that the client knows, each by its index here.
    publishers: Vec<u64>,
}

impl Verbatim {
    fn index_of(&mut self, publisher: &PublisherInfo, out: &mut Records<'_>) -> usize {
        if let Some(index) = self.publishers.iter().position(|&id| id == publisher.id()) {
            return index;
        }
        if self.publishers.len() >= 2 * MAX_PUBLISHERS {
            self.publishers.clear();
        }
        let index = self.publishers.len();
        self.publishers.push(publisher.id());
        out.note(&without_nulls(json!({
            "publisher": index + 1,
            "node": publisher.node(),
            "schema": publisher.schema().map(json::schema),
        })));
        index
    }
}

impl SampleWriter for Verbatim {
    fn write(
        &mut self,
        sample: &TopicSample,
        missed: u64,
        out: &mut Records<'_>,
    ) -> anyhow::Result<()> {
        let publisher = sample.publisher.as_ref().map_or(0, |it| self.index_of(it, out) + 1);
        let age_us = out.age_us(sample.received_ns);
        out.add(RecordKind::Sample, |body| {
            write_len(publisher as u64, body);
            write_len(sample.sequence, body);
            body.extend(sample.time_ns.to_be_bytes());
            write_len(age_us, body);
            write_len(missed, body);
            body.extend_from_slice(&sample.payload);
        });
        Ok(())
    }
}

struct TopicStream<S: Source, W> {
    cursor: Cursor<S>,
    period: Duration,
    wants_only_newest: bool,
    writer: W,
    /// Why the last sample could not be sent.
    failure: Option<String>,
    /// What the client has last been told is wrong.
    problem: Option<String>,
}

impl<S: Source<Item = TopicSample>, W: SampleWriter> Stream for TopicStream<S, W> {
    fn period(&self) -> Duration {
        self.period
    }

    fn slow_down(&mut self, period: Option<Duration>) {
        let period = self.period.max(period.unwrap_or_default());
        self.cursor.keep_all((!self.wants_only_newest).then_some(period));
    }

    fn collects(&self) -> bool {
        true
    }

    fn collect(&mut self) {
        self.cursor.collect();
    }

    fn update(&mut self, out: &mut Records<'_>) {
        let mut taken = self.cursor.take();
        for sample in &taken.items {
            let missed = sample.missed.saturating_add(std::mem::take(&mut taken.dropped));
            self.failure = self.writer.write(sample, missed, out).err().map(|it| format!("{it:#}"));
        }
        let problem = taken.status.problem.or_else(|| self.failure.clone());
        if problem != self.problem {
            out.note(&json!({ "problem": problem }));
            self.problem = problem;
        }
    }
}

fn boxed<S: Source<Item = TopicSample> + 'static>(
    cursor: Cursor<S>,
    arguments: &Arguments,
    writer: impl SampleWriter + 'static,
) -> Box<dyn Stream> {
    Box::new(TopicStream {
        cursor,
        period: arguments.hz.0,
        wants_only_newest: arguments.newest || arguments.bulk,
        writer,
        failure: None,
        problem: None,
    })
}

pub(super) fn open_with(
    arguments: &Arguments,
    shared: &Shared,
    rights: &Rights,
    writer: impl SampleWriter + 'static,
) -> Result<Box<dyn Stream>> {
    let topic = &arguments.topic;
    rights.check("topic", topic, "read")?;
    // That topic carries events of every kind.
    if topic.contains(hivesync::policy::events::TOPIC) {
        rights.check("events", "*", "read")?;
    }
    Ok(if arguments.bulk {
        let open = || BulkSource::open(&shared.node(), topic);
        boxed(shared.bulk_topics.join(topic, open)?, arguments, writer)
    } else {
        let open = || TopicSource::open(&shared.node(), topic);
        boxed(shared.topics.join(topic, open)?, arguments, writer)
    })
}

pub fn open_topic(
    request: &Request<'_>,
    shared: &Shared,
    rights: &Rights,
) -> Result<Box<dyn Stream>> {
    open_with(&request.args()?, shared, rights, Verbatim::default())
}

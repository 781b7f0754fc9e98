//! `sub`: prints what is published on a topic.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::data::Datum;
use hivesync::dynamic::SampleDecoder;
use hivesync::{BulkSubscriber, PublisherInfo, Subscriber};
use serde_json::json;

use crate::context::{Context, seconds};
use crate::output::{self, Stdout, notice, printable};
use crate::payloads::Payloads;
use crate::peers::{link_problem, report_link_problem};

#[derive(Debug, Args)]
pub struct Sub {
    /// The topic, which need not exist yet; PEER:TOPIC for another hive's
    topic: String,
    /// It is a bulk topic. Of each frame's `data`, such as an image's pixels, print only the length
    #[arg(long)]
    bulk: bool,
    /// End after this many samples
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    payloads: Payloads,
    /// Give up after this long without a sample
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

/// Says so if only a bulk topic has this name, and returns whether it has.
fn mention_bulk(context: &Context, name: &str) -> bool {
    let topics = context.hive.survey().map(|survey| survey.topics).unwrap_or_default();
    let named = || topics.iter().filter(|topic| topic.name == name);
    let is_bulk = named().any(|topic| topic.is_bulk)
        && !named().any(|topic| !topic.is_bulk && topic.publishers > 0);
    if is_bulk {
        notice(format_args!(
            "{name:?} is a bulk topic; give --bulk to get its frames. Waiting for a plain topic of that name"
        ));
    }
    is_bulk
}

/// Not a `serde_json::Value`, which would widen each `f32` and so print digits that it does not have.
#[derive(serde::Serialize)]
struct JsonValue {
    #[serde(flatten)]
    about: serde_json::Value,
    value: Option<Datum>,
    #[serde(skip_serializing_if = "Option::is_none")]
    data_bytes: Option<usize>,
}

enum Subscription {
    Plain(Box<Subscriber>),
    Bulk(Box<BulkSubscriber>),
}

/// A sample or a frame.
struct Received<'a> {
    bytes: &'a [u8],
    missed: u64,
    time_ns: Option<i64>,
    sequence: Option<u64>,
    publisher: Option<&'a PublisherInfo>,
}

impl Subscription {
    fn recv(
        &mut self,
        timeout: Duration,
        print: impl FnOnce(Received<'_>) -> Result<()>,
    ) -> hivesync::Result<Result<()>> {
        Ok(match self {
            Self::Plain(subscriber) => {
                let sample = subscriber.recv(timeout)?;
                print(Received {
                    bytes: &sample,
                    missed: sample.missed(),
                    time_ns: Some(sample.time_ns()),
                    sequence: Some(sample.sequence()),
                    publisher: sample.publisher(),
                })
            }
            Self::Bulk(subscriber) => {
                let frame = subscriber.recv(timeout)?;
                print(Received {
                    bytes: &frame,
                    missed: frame.missed(),
                    time_ns: frame.time_ns(),
                    sequence: frame.sequence(),
                    publisher: frame.publisher(),
                })
            }
        })
    }
}

impl Sub {
    /// The value, and how many bytes of a frame it leaves out. None if hivesync cannot decode its schema.
    fn decode(
        &self,
        decoder: &mut SampleDecoder,
        received: &Received<'_>,
    ) -> Option<(Datum, usize)> {
        let Received { publisher, bytes, .. } = *received;
        publisher?.schema().filter(|schema| schema.encoding() == "ros2msg")?;
        let mut value = Datum::default();
        let left_out = match self.bulk {
            true => {
                decoder.decode_without_data(publisher, bytes, &mut value).map(|data| data.len())
            }
            false => decoder.decode(publisher, bytes, &mut value).map(|()| 0),
        };
        let stray = |error: &_| notice(format_args!("a sample is printed as bytes: {error}"));
        left_out.inspect_err(stray).ok().map(|len| (value, len))
    }

    fn print(
        &self,
        out: &mut Stdout,
        decoder: &mut SampleDecoder,
        received: &Received<'_>,
    ) -> Result<()> {
        let Received { bytes, missed, time_ns, sequence, publisher } = *received;
        if missed > 0 {
            let is_remote = self.topic.contains(':');
            let remedy =
                if is_remote { "`hivesync ls` on each side shows where" } else { "read faster" };
            notice(format_args!("missed {missed} sample(s); {remedy}"));
        }
        let about = || {
            json!({
                "topic": self.topic, "missed": missed, "time_ns": time_ns, "sequence": sequence,
                "publisher": publisher.map(PublisherInfo::node),
                "type": publisher.and_then(|it| Some(it.schema()?.name())),
            })
        };
        let (value, data_len) = match self.decode(decoder, received) {
            Some((value, data_len)) => (Some(value), data_len),
            None if self.bulk => (None, bytes.len()),
            None => return self.payloads.write(out, bytes, about),
        };
        if self.payloads.json {
            let data_bytes = self.bulk.then_some(data_len);
            return Ok(output::json_line(out, &JsonValue { about: about(), value, data_bytes })?);
        }
        let parts = [
            value.map(|it| it.to_string()),
            self.bulk.then(|| format!("{data_len} bytes of data")),
        ];
        Ok(writeln!(
            out,
            "{}",
            printable(&Vec::from_iter(parts.into_iter().flatten()).join(" with "))
        )?)
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let node = context.join("sub")?;
        let mut subscription = match self.bulk {
            true => Subscription::Bulk(node.bulk(&self.topic).subscribe()?.into()),
            false => Subscription::Plain(node.subscribe(&self.topic)?.into()),
        };
        let mut decoder = SampleDecoder::new(&self.topic);
        let mut out = output::stdout();
        context.end_gracefully();
        notice(format_args!("subscribed to {:?}", self.topic));
        report_link_problem(context, &self.topic);
        let mut has_mentioned_bulk = self.bulk || mention_bulk(context, &self.topic);
        let mut looked = Instant::now();
        let mut was_down = link_problem(context, &self.topic).is_some();
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let received = context.wait_flushing(self.timeout, &mut out, |timeout, out| {
                let printed = subscription.recv(timeout, |it| self.print(out, &mut decoder, &it));
                if printed.is_err()
                    && !timeout.is_zero()
                    && looked.elapsed() > Duration::from_secs(1)
                {
                    has_mentioned_bulk = has_mentioned_bulk || mention_bulk(context, &self.topic);
                    let now = link_problem(context, &self.topic);
                    if !was_down && let Some(why) = &now {
                        notice(format_args!("samples are being missed, since {why}"));
                    }
                    looked = Instant::now();
                    was_down = now.is_some();
                }
                printed?.map(Some)
            });
            received.context("waiting for a sample")?;
        }
        Ok(out.flush()?)
    }
}

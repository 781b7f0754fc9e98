//! `pub` and `sub`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::Publisher;
use hivesync::limits::MAX_PAYLOAD_BYTES;
use serde_json::json;

use crate::context::{Context, seconds};
use crate::output::{self, notice};
use crate::payloads::{Payloads, encode, next_line, payload};
use crate::peers::{link_problem, report_link_problem};

#[derive(Debug, Args)]
pub struct Pub {
    /// The topic
    topic: String,
    /// The sample [default: standard input]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// Publish each line of standard input as a sample
    #[arg(long, conflicts_with = "text")]
    lines: bool,
    /// Read each sample as JSON, and publish it in the binary encoding STF
    #[arg(long)]
    stf: bool,
    /// Start once the topic has this many subscribers
    #[arg(long, value_name = "N", default_value_t = 0)]
    wait_subscribers: usize,
    /// Give up waiting for subscribers after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

fn publish_lines(publisher: &mut Publisher, stf: bool) -> Result<()> {
    let mut input = io::stdin().lock();
    for number in 1.. {
        let place = || format!("line {number}");
        let Some(line) = next_line(&mut input, MAX_PAYLOAD_BYTES).with_context(place)? else {
            break;
        };
        publisher.publish(&encode(line, stf).with_context(place)?)?;
    }
    Ok(())
}

impl Pub {
    pub fn run(self, context: &Context) -> Result<()> {
        let sample = (!self.lines).then(|| encode(payload(self.text)?, self.stf)).transpose()?;
        let mut publisher = context.join("pub")?.publisher(&self.topic)?;
        context
            .wait_until(self.timeout, || publisher.subscribers() >= self.wait_subscribers)
            .context("too few subscribers came")?;
        match sample {
            Some(sample) => Ok(publisher.publish(&sample)?),
            None => publish_lines(&mut publisher, self.stf),
        }
    }
}

#[derive(Debug, Args)]
pub struct Sub {
    /// The topic, which need not exist yet; PEER:TOPIC for another hive's
    topic: String,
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
            "{name:?} is a bulk topic, whose frames `sub` does not get; read it with `node.bulk` in \
             Rust or `node.bulk_subscriber` in Python. Waiting for a plain topic of that name"
        ));
    }
    is_bulk
}

impl Sub {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut subscriber = context.join("sub")?.subscribe(&self.topic)?;
        let mut out = output::stdout();
        context.end_gracefully();
        notice(format_args!("subscribed to {:?}", self.topic));
        report_link_problem(context, &self.topic);
        let mut has_mentioned_bulk = mention_bulk(context, &self.topic);
        let mut looked = Instant::now();
        let mut was_down = link_problem(context, &self.topic).is_some();
        let remedy = if self.topic.contains(':') {
            "`hivesync ls` on each side shows where"
        } else {
            "read faster"
        };
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let received = context.wait_flushing(self.timeout, &mut out, |timeout, out| {
                let sample = subscriber.recv(timeout).inspect_err(|_| {
                    if !timeout.is_zero() && looked.elapsed() > Duration::from_secs(1) {
                        has_mentioned_bulk =
                            has_mentioned_bulk || mention_bulk(context, &self.topic);
                        let now = link_problem(context, &self.topic);
                        if !was_down && let Some(why) = &now {
                            notice(format_args!("samples are being missed, since {why}"));
                        }
                        looked = Instant::now();
                        was_down = now.is_some();
                    }
                })?;
                let missed = sample.missed();
                if missed > 0 {
                    notice(format_args!("missed {missed} sample(s); {remedy}"));
                }
                self.payloads.write(
                    out,
                    &sample,
                    || json!({ "topic": self.topic, "missed": missed }),
                )?;
                Ok(Some(()))
            });
            received.context("waiting for a sample")?;
        }
        Ok(out.flush()?)
    }
}

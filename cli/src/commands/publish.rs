//! `pub`: publishes on a topic.

use std::ffi::OsString;
use std::io;
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::Publisher;
use hivesync::limits::MAX_PAYLOAD_BYTES;

use crate::context::{Context, seconds};
use crate::payloads::{encode, next_line, payload};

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

//! `send` and `recv`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::Error;
use serde_json::json;

use crate::context::{Context, seconds, unique_name};
use crate::output::{self, notice};
use crate::payloads::{Payloads, encode, payload};
use crate::peers::obstacle;

/// How long a message may take to cross a link.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, Args)]
pub struct Send {
    /// The node's name or key; PEER:NAME for another hive's
    #[arg(value_name = "NAME|KEY")]
    to: String,
    /// The message [default: standard input]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// Take the message as JSON, and send it as an STF term
    #[arg(long)]
    stf: bool,
    /// Send as a node of this name
    #[arg(long)]
    name: Option<String>,
    /// Send with the key in this file
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Let it pass all other traffic on a link
    #[arg(long)]
    urgent: bool,
    /// Wait this long for the node to come online
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "0")]
    timeout: Duration,
}

impl Send {
    pub fn run(self, context: &Context) -> Result<()> {
        let payload = encode(payload(self.text)?, self.stf)?;
        let node = context
            .join_as(&self.name.unwrap_or_else(|| unique_name("send")), self.key.as_deref())?;
        let sender = node.sender(&self.to)?;
        let (mut sender, mut outcome) =
            (if self.urgent { sender.urgent() } else { sender }, Ok(()));
        // When time runs out, the last outcome says more than that would.
        let _ = context.wait_until(Some(self.timeout), || {
            outcome = sender.send(&payload).map(drop);
            !matches!(outcome, Err(Error::Offline { .. }))
        });
        if let Some(obstacle) = outcome.as_ref().err().and_then(|_| obstacle(context, &self.to)) {
            return outcome.context(obstacle);
        }
        outcome?;
        let confirmed = sender.flush(self.timeout.max(CONFIRMATION_TIMEOUT));
        confirmed.context("the message has left, but is not known to have arrived")
    }
}

#[derive(Debug, Args)]
pub struct Recv {
    /// The node's name
    #[arg(long)]
    name: String,
    /// The file that holds the node's key [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// End after this many messages
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    payloads: Payloads,
    /// Give up after this long without a message
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Recv {
    pub fn run(self, context: &Context) -> Result<()> {
        let node = context.join_as(&self.name, self.key.as_deref())?;
        let (mut inbox, mut out) = (node.inbox()?, output::stdout());
        context.end_gracefully();
        notice(format_args!("receiving as {:?}, key {}", node.name(), node.key()));
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let received = context.wait(self.timeout, |slice| {
                let message = inbox.recv(slice)?;
                let about = || json!({ "from": message.sender().to_string(), "from_name": message.sender_name() });
                self.payloads.write(&mut out, &message, about)?;
                // Before the message is released, so that none counts as read and is not printed.
                Ok(Some(out.flush()?))
            });
            received.context("waiting for a message")?;
        }
        Ok(())
    }
}

//! `send` and `recv`.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use hivesync::Error;
use hivesync::limits::MAX_PAYLOAD_BYTES;
use serde::Serialize;

use crate::context::{Context, seconds, unique_name};
use crate::output::{self, JsonPayload, Payloads, notice};

/// The bytes of `text`, or else all of standard input.
pub fn payload(text: Option<OsString>) -> Result<Vec<u8>> {
    if let Some(text) = text {
        return Ok(text.into_vec());
    }
    let mut payload = Vec::new();
    io::stdin()
        .take(MAX_PAYLOAD_BYTES as u64 + 1)
        .read_to_end(&mut payload)
        .context("cannot read standard input")?;
    ensure!(
        payload.len() <= MAX_PAYLOAD_BYTES,
        "the input is oversize: it is past the limit of {MAX_PAYLOAD_BYTES} bytes"
    );
    Ok(payload)
}

#[derive(Debug, Args)]
pub struct Send {
    /// The node's name or key
    #[arg(value_name = "NAME|KEY")]
    to: String,
    /// The message [default: standard input]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// Send as a node of this name
    #[arg(long)]
    name: Option<String>,
    /// Send with the key in this file
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Wait this long for the node to come online
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "0")]
    timeout: Duration,
}

impl Send {
    pub fn run(self, context: &Context) -> Result<()> {
        let payload = payload(self.text)?;
        let node = context
            .join_as(&self.name.unwrap_or_else(|| unique_name("send")), self.key.as_deref())?;
        let (mut sender, mut outcome) = (node.sender(&self.to)?, Ok(()));
        // When time runs out, the last outcome says more than that would.
        let _ = context.wait_until(Some(self.timeout), || {
            outcome = sender.send(&payload).map(drop);
            !matches!(outcome, Err(Error::Offline { .. }))
        });
        Ok(outcome?)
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
    /// Print one JSON object a message
    #[arg(long)]
    json: bool,
    /// Give up after this long without a message
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

#[derive(Debug, Serialize)]
struct JsonMessage<'a> {
    from: String,
    from_name: &'a str,
    #[serde(flatten)]
    payload: JsonPayload<'a>,
}

impl Recv {
    pub fn run(self, context: &Context) -> Result<()> {
        let node = context.join_as(&self.name, self.key.as_deref())?;
        let (mut inbox, mut out, payloads) = (node.inbox()?, output::stdout(), Payloads::new());
        context.end_gracefully();
        notice(format_args!("receiving as {:?}, key {}", node.name(), node.key()));
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let received = context.wait(self.timeout, |slice| {
                let message = inbox.recv(slice)?;
                if self.json {
                    let (from, from_name) = (message.sender().to_string(), message.sender_name());
                    output::json_line(
                        &mut out,
                        &JsonMessage { from, from_name, payload: JsonPayload::new(&message) },
                    )?;
                } else {
                    payloads.write(&mut out, &message)?;
                }
                // Before the message is released, so that none counts as read and is not printed.
                Ok(Some(out.flush()?))
            });
            received.context("waiting for a message")?;
        }
        Ok(())
    }
}

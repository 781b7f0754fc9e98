//! `send` and `recv`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::{Address, Error, SecretKey};
use serde_json::json;

use crate::context::{Context, Usage, seconds, span, unique_name};
use crate::output::{self, notice};
use crate::payloads::{Payloads, encode, payload};
use crate::peers::{explain, link_problem, link_to};

/// How long a message may take to cross a link.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_secs(30);
const LEAST_CONFIRMATION_TIMEOUT: Duration = Duration::from_secs(1);
const OUTBOX_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Args)]
pub struct Send {
    /// The node's name or key; PEER:NAME for another hive's
    #[arg(value_name = "NAME|KEY", value_parser = crate::peers::node_address)]
    to: String,
    /// The message [default: standard input]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// Read the message as JSON, and send it in the binary encoding STF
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
    /// Drop the message if its receiver has not read it within this time
    #[arg(long, value_name = "SECONDS", value_parser = span)]
    time_to_live: Option<Duration>,
    /// Encrypt it so that only the receiver can read it
    #[arg(long)]
    sealed: bool,
    /// Give it to the outbox of `serve --outbox DIR`, and print its id once it is on disk. The
    /// outbox delivers it when the node can be reached
    #[arg(long, conflicts_with = "urgent")]
    durable: bool,
    /// Wait this long for the node to come online, and for the message to cross a link [default: 0
    /// and 30]. With --durable, wait this long for the outbox [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Send {
    fn send_durable(&self, context: &Context, name: &str, mut payload: Vec<u8>) -> Result<()> {
        let key = self.key.as_ref().map_or_else(SecretKey::generate, SecretKey::load)?;
        if self.sealed {
            let Address::Key(receiver) = Address::from(&self.to) else {
                let problem = "a durable message is sealed before its receiver is known; give the \
                               receiver's key in place of its name";
                return Err(Usage(problem.into()).into());
            };
            payload = key.seal(&receiver, &payload)?;
        }
        let node = context.node(name, None)?.key(key).join()?;
        let timeout = self.timeout.unwrap_or(OUTBOX_TIMEOUT);
        let id = match node.send_durable(&self.to, &payload, self.time_to_live, timeout) {
            Err(error @ Error::TimedOut) => {
                return Err(error).context("the outbox has not said whether it has the message");
            }
            id => id?,
        };
        // A mistyped peer would otherwise be noticed only when the message expires.
        if let Some(problem) = link_problem(context, &self.to) {
            notice(format_args!("the message waits, since {problem}"));
        }
        Ok(writeln!(std::io::stdout(), "{id}")?)
    }

    pub fn run(mut self, context: &Context) -> Result<()> {
        let payload = encode(payload(self.text.take())?, self.stf)?;
        let name = self.name.take().unwrap_or_else(|| unique_name("send"));
        if self.durable {
            return self.send_durable(context, &name, payload);
        }
        let node = context.join_as(&name, self.key.as_deref())?;
        let sender = node.sender(&self.to)?;
        let started = Instant::now();
        let mut sender = if self.urgent { sender.urgent() } else { sender };
        let timeout = self.timeout.unwrap_or_default();
        let connections =
            || link_to(context, &self.to)?.ok().map(|link| (link.bridge, link.counts.connections));
        loop {
            let link = connections();
            // Waiting for the receiver to come online uses the time up too.
            let time_to_live = self.time_to_live.map(|it| it.saturating_sub(started.elapsed()));
            sender.set_time_to_live(time_to_live);
            let sent = if self.sealed {
                sender.send_sealed(&payload, Duration::ZERO)
            } else {
                sender.send(&payload)
            };
            let left = self.timeout.map_or(CONFIRMATION_TIMEOUT, |it| {
                it.saturating_sub(started.elapsed()).max(LEAST_CONFIRMATION_TIMEOUT)
            });
            let error = match sent.map(|_| sender.flush(left)) {
                Ok(Ok(())) => return Ok(()),
                Err(error) => error,
                // The link stayed up, so a receiver that was leaving has certainly not read it.
                Ok(Err(error @ Error::Offline { .. }))
                    if link.is_some() && link == connections() =>
                {
                    error
                }
                Ok(Err(error)) => {
                    return Err(explain(context, &self.to, error)
                        .context("the message has left, but is not known to have arrived"));
                }
            };
            let timeout = match error {
                Error::Offline { .. } => timeout,
                Error::Full { linking: true, .. } => self.timeout.unwrap_or(CONFIRMATION_TIMEOUT),
                _ => Duration::ZERO,
            };
            if started.elapsed() >= timeout.min(self.time_to_live.unwrap_or(Duration::MAX)) {
                return Err(explain(context, &self.to, error));
            }
            std::thread::sleep(Duration::from_millis(5));
        }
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
    /// Something that the node says it can do
    #[arg(long, value_name = "NAME")]
    capability: Vec<String>,
    /// Take only sealed messages, and open them
    #[arg(long)]
    sealed: bool,
    /// End after this many messages
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    payloads: Payloads,
    /// Give up after this long without a message
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

fn describe(message: &hivesync::Message<'_>) -> serde_json::Value {
    let mut about =
        json!({ "sender": message.sender().to_string(), "sender_name": message.sender_name() });
    if let Some(id) = message.id() {
        about["id"] = id.to_string().into();
    }
    about
}

impl Recv {
    pub fn run(self, context: &Context) -> Result<()> {
        let node =
            context.node(&self.name, self.key.as_deref())?.capabilities(&self.capability).join()?;
        let mut inbox = node.inbox()?;
        let mut out = output::stdout();
        context.end_gracefully();
        notice(format_args!("receiving as {:?}, key {}", node.name(), node.key()));
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let received = context.wait(self.timeout, |slice| {
                let message = inbox.recv(slice)?;
                let about = || describe(&message);
                let opened = match self.sealed.then(|| node.unseal(&message)).transpose() {
                    Ok(opened) => opened,
                    Err(error) => {
                        notice(format_args!(
                            "dropped a message from {:?}: {error}",
                            message.sender_name()
                        ));
                        return Ok(None);
                    }
                };
                self.payloads.write(&mut out, opened.as_deref().unwrap_or(&message), about)?;
                // Before the message is released, so that none counts as read and is not printed.
                Ok(Some(out.flush()?))
            });
            if received.is_err() {
                // A durable message that could not be printed stays in its outbox.
                inbox.decline();
            }
            received.context("waiting for a message")?;
            inbox.acknowledge();
        }
        Ok(())
    }
}

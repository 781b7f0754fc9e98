//! `event`: signed events.

mod invoice;
mod print;
mod publish;
mod read;
pub mod revoke;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::{Args, Subcommand};
use hivesync::SecretKey;
use hivesync::policy::events::{Events, MAX_WORK_BITS};
use serde_json::json;

use crate::context::{Context, seconds};
use crate::output;
use crate::text_file::read_token;

/// Without --timeout: how long to wait for a store to appear, and then for its answer.
const TO_APPEAR: Duration = Duration::from_secs(2);
pub const TO_ANSWER: Duration = Duration::from_secs(60);

#[derive(Debug, Subcommand)]
pub enum EventCommand {
    /// Sign an event, and print its id once a store has it on disk
    Publish(publish::Publish),
    /// Print the stored events that match, the oldest first
    Query(read::Query),
    /// Print the stored events that match, and then new ones as they come
    Subscribe(read::Subscribe),
    /// List the reachable stores. Stores with the same digest hold the same events
    Stores(Stores),
}

#[derive(Debug, Args)]
pub struct Work {
    /// Add this much proof of work, for a receiver that requires it
    #[arg(long = "work", value_name = "BITS", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_WORK_BITS)))]
    pub bits: u8,
}

/// Whom to deal with, and as whom.
#[derive(Debug, Args)]
pub struct Access {
    /// The file that holds the key to act as [default: a new key]
    #[arg(long, value_name = "FILE")]
    pub key: Option<PathBuf>,
    /// The file that holds that key's token, for stores that require one
    #[arg(long, value_name = "FILE", requires = "key")]
    token: Option<PathBuf>,
    /// A store to use, such as events or base:events. With several, the first that answers is used
    /// [default: any, this hive's first]
    #[arg(long, value_name = "NODE")]
    store: Vec<String>,
}

impl Access {
    /// The node has a key of its own, so that many commands can act as one key at once.
    pub fn open(&self, context: &Context) -> Result<Events> {
        let events = context.join("event")?.events().stores(&self.store)?;
        let events = self
            .key
            .as_ref()
            .map(SecretKey::load)
            .transpose()?
            .into_iter()
            .fold(events, Events::key);
        let token = self.token.as_deref().map(read_token).transpose()?;
        Ok(token.into_iter().try_fold(events, Events::token)?)
    }

    /// Waits until `count` stores are in reach, and returns them.
    pub fn await_stores(
        &self,
        context: &Context,
        events: &mut Events,
        count: usize,
        timeout: Option<Duration>,
    ) -> Result<Vec<String>> {
        let mut stores = Vec::new();
        let waited = context.wait_until(timeout.or(Some(TO_APPEAR)), || {
            stores = events.reachable().unwrap_or_default();
            stores.len() >= count
        });
        events.reachable()?;
        waited.with_context(|| match (stores.len(), self.store.as_slice()) {
            (0, []) => {
                "no event store is in reach; start one with `hivesync serve --events DIR`".into()
            }
            (0, named) => format!("no store of {named:?} is in reach; see `hivesync event stores`"),
            (found, _) => {
                format!("{count} copies need as many stores, and only {found} are in reach")
            }
        })?;
        Ok(stores)
    }
}

#[derive(Debug, Args)]
pub struct Stores {
    /// Print one JSON object a store
    #[arg(long)]
    json: bool,
    /// Wait this long for a store [default: 2]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Stores {
    fn run(self, context: &Context) -> Result<()> {
        let access = Access { key: None, token: None, store: Vec::new() };
        let mut events = access.open(context)?;
        let mut out = output::stdout();
        let mut rows = Vec::new();
        for store in access.await_stores(context, &mut events, 1, self.timeout)? {
            let head = events.head(&store, self.timeout.unwrap_or(TO_APPEAR).max(TO_APPEAR));
            let head = head
                .inspect_err(|error| {
                    output::notice(format_args!("{store} does not answer: {error}"))
                })
                .ok();
            let (count, digest) = head.map(|head| (head.events, hex::encode(head.digest))).unzip();
            if self.json {
                output::json_line(
                    &mut out,
                    &json!({ "store": store, "events": count, "digest": digest }),
                )?;
            }
            rows.push(
                [Some(store), count.map(|it| it.to_string()), digest]
                    .map(|cell| cell.unwrap_or("-".into())),
            );
        }
        if !self.json {
            output::columns(&mut out, ["STORE", ">EVENTS", "DIGEST"], &rows)?;
        }
        Ok(out.flush()?)
    }
}

impl EventCommand {
    pub fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Publish(command) => command.run(context),
            Self::Query(command) => command.run(context),
            Self::Subscribe(command) => command.run(context),
            Self::Stores(command) => command.run(context),
        }
    }
}

fn kind(text: &str) -> Result<u16, String> {
    let kind = text.parse().map_err(|_| "give a number from 0 to 39999")?;
    hivesync::policy::events::Class::of(kind).map(|_| kind).map_err(|error| error.to_string())
}

fn tag(text: &str) -> Result<(String, Option<String>), String> {
    let (key, value) =
        text.split_once('=').map_or((text, None), |(key, value)| (key, Some(value.into())));
    if key.is_empty() {
        Err("give KEY=VALUE, or KEY alone".into())
    } else {
        Ok((key.into(), value))
    }
}

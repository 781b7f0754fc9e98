//! `event query` and `event subscribe`.

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use hivesync::policy::events::{Archive, Delivery, Event, Filter, Rules};
use hivesync::policy::tokens::Ledger;
use hivesync::{Key, Reason};
use serde_json::json;

use super::print::Printing;
use super::{Access, TO_ANSWER, kind, tag};
use crate::context::{Context, past_moment, seconds};
use crate::output::{self, notice};

/// An event must meet each flag that is given. Repeating a flag adds an alternative.
#[derive(Debug, Args)]
struct Matching {
    /// Of this kind
    #[arg(long, value_name = "N", value_parser = kind)]
    kind: Vec<u16>,
    /// Only events by this key, or by a key whose hex starts with these digits
    #[arg(long, value_name = "KEY|HEX", value_parser = author)]
    author: Vec<Prefix>,
    /// Only events with this tag. K alone matches any value. Several values for one K are
    /// alternatives, and each K is required
    #[arg(long, value_name = "K=V", value_parser = tag)]
    tag: Vec<(String, Option<String>)>,
    /// Only events created at or after this time: a date in UTC, "now", or how long ago, such as
    /// 10m
    #[arg(long, value_name = "TIME", value_parser = past_moment)]
    since: Option<SystemTime>,
    /// Made at or before it
    #[arg(long, value_name = "TIME", value_parser = past_moment)]
    until: Option<SystemTime>,
}

#[derive(Debug, Clone)]
struct Prefix(Vec<u8>);

fn author(text: &str) -> Result<Prefix, String> {
    let prefix = hex::decode(text).ok().filter(|bytes| (1..=32).contains(&bytes.len()));
    let prefix = prefix.or_else(|| Some(text.parse::<Key>().ok()?.as_bytes().to_vec()));
    prefix
        .map(Prefix)
        .ok_or_else(|| "give a whole key, or an even number of the first digits of its hex".into())
}

impl Matching {
    fn filter(&self) -> Filter {
        let filter = self.kind.iter().copied().fold(Filter::new(), Filter::kind);
        let filter =
            self.author.iter().fold(filter, |filter, prefix| filter.author_prefix(&prefix.0));
        let filter = self.tag.iter().fold(filter, |filter, (key, value)| match value {
            Some(value) => filter.tag(key, value),
            None => filter.has_tag(key),
        });
        self.until
            .into_iter()
            .fold(self.since.into_iter().fold(filter, Filter::since), Filter::until)
    }
}

#[derive(Debug, Args)]
pub struct Query {
    #[command(flatten)]
    matching: Matching,
    /// Only the newest N
    #[arg(long, value_name = "N")]
    newest: Option<usize>,
    #[command(flatten)]
    printing: Printing,
    #[command(flatten)]
    access: Access,
    /// Read a store's directory directly, whether or not that store is running
    #[arg(long, value_name = "DIR", conflicts_with_all = ["store", "key"])]
    dir: Option<PathBuf>,
    /// How long to wait [default: 2 for a store to appear, and 60 for each answer]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Query {
    /// One damaged event must not hide the rest.
    fn print(&self, found: impl Iterator<Item = hivesync::Result<Event>>) -> Result<()> {
        let mut out = output::stdout();
        let mut damaged = 0;
        let mut valid = found.filter(|event| match event {
            Err(error) if error.reason() == Some(Reason::Invalid) => {
                notice(error);
                damaged += 1;
                false
            }
            _ => true,
        });
        match self.newest {
            Some(limit) => {
                let newest = valid.take(limit).collect::<Result<Vec<_>, _>>()?;
                newest.iter().rev().try_for_each(|event| self.printing.write(&mut out, event))?;
            }
            None => valid.try_for_each(|event| self.printing.write(&mut out, &event?))?,
        }
        out.flush()?;
        ensure!(
            damaged == 0,
            "{damaged} event(s) are damaged, and have been left out; the store mends them if another has them, so ask again"
        );
        Ok(())
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let filters = [self.matching.filter()];
        if let Some(directory) = &self.dir {
            let archive = Archive::open(directory)?;
            return if self.newest.is_some() {
                self.print(archive.query_newest(filters)?)
            } else {
                self.print(archive.query(filters)?)
            };
        }
        let mut events = self.access.open(context)?;
        self.access.await_stores(context, &mut events, 1, self.timeout)?;
        let mut query = if self.newest.is_some() {
            events.query_newest(filters)
        } else {
            events.query(filters)
        }?;
        self.print(std::iter::from_fn(|| query.next(self.timeout.unwrap_or(TO_ANSWER)).transpose()))
    }
}

#[derive(Debug, Args)]
pub struct Subscribe {
    #[command(flatten)]
    matching: Matching,
    /// End after this many events
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    printing: Printing,
    /// Also print {"marker":"caught_up"} after the stored events, and "store_away", "restarted", "missed"
    /// and "dropped" where they happen
    #[arg(long, requires = "json")]
    markers: bool,
    #[command(flatten)]
    access: Access,
    /// Accept ephemeral events only if they have a token from this root key
    #[arg(long, value_name = "KEY")]
    trust: Vec<Key>,
    /// Keep those tokens' use counts and revocations in this directory, for the next run
    #[arg(long, value_name = "DIR", requires = "trust")]
    ledger: Option<PathBuf>,
    /// How far an ephemeral event's time may be from this host's [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    window: Option<Duration>,
    /// Give up after this long without an event
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Subscribe {
    /// Returns whether it was an event.
    fn show(&self, out: &mut output::Stdout, delivery: Delivery) -> Result<bool> {
        let (marker, text) = match delivery {
            Delivery::Event(event) => return self.printing.write(out, &event).map(|()| true),
            Delivery::CaughtUp => (
                json!({ "marker": "caught_up" }),
                "subscribed and caught up; what follows is live".into(),
            ),
            Delivery::Restarted => (
                json!({ "marker": "restarted" }),
                "the store has been replaced; its events follow from the start".into(),
            ),
            Delivery::StoreAway => (
                json!({ "marker": "store_away" }),
                "subscribed, but no store answers; until one does, only ephemeral events come"
                    .into(),
            ),
            Delivery::Missed(count) => (
                json!({ "marker": "missed", "missed": count }),
                format!("missed {count} ephemeral event(s); read faster, or see `hivesync ls`"),
            ),
            Delivery::Dropped(error) => (
                json!({ "marker": "dropped", "problem": error.to_string() }),
                format!("dropped an event: {error}"),
            ),
            _ => return Ok(false),
        };
        if self.markers {
            output::json_line(out, &marker)?;
        }
        out.flush()?;
        notice(text);
        Ok(false)
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let rules = self.window.into_iter().fold(Rules::default(), Rules::window);
        let ledger = self.ledger.as_ref().map(Ledger::open).transpose()?;
        let rules = ledger.into_iter().fold(rules, Rules::ledger);
        let events = self
            .access
            .open(context)?
            .rules(self.trust.iter().copied().fold(rules, Rules::trust))?;
        let mut subscription = events.subscribe([self.matching.filter()])?;
        let mut out = output::stdout();
        context.end_gracefully();
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let shown = context.wait_flushing(self.timeout, &mut out, |timeout, out| {
                Ok(self.show(out, subscription.next(timeout)?)?.then_some(()))
            });
            shown.context("waiting for an event")?;
        }
        Ok(out.flush()?)
    }
}

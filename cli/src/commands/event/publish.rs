//! `event publish`.

use std::ffi::OsString;
use std::io::{self, BufReader, Write};
use std::num::NonZeroU8;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use hivesync::policy::events::{Class, Draft, Event, Events, MAX_CONTENT_BYTES, Outcome};
use serde_json::json;

use super::invoice::{Invoice, OFFER_KIND};
use super::{Access, TO_ANSWER, Work, kind, tag};
use crate::context::{Context, Usage, seconds};
use crate::output::{self, notice};
use crate::payloads::{next_line, payload_within};

/// The most lines that are published together.
const BATCH: usize = 2048;

#[derive(Debug, Args)]
pub struct Publish {
    /// The content [default: standard input]
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// The event's kind, which decides how it is kept. 0-999: all are stored. 10000-19999: each
    /// key's newest is stored. 20000-29999: not stored, and needs no store. 30000-39999: each key's
    /// newest is stored for each value of the tag d
    #[arg(long, value_name = "N", value_parser = kind)]
    kind: u16,
    /// Add a tag, with one value or none
    #[arg(long, value_name = "K=V", value_parser = tag)]
    tag: Vec<(String, Option<String>)>,
    /// Check a Lightning invoice, and attach it to a capability offer, which is of kind 10002
    #[arg(long, value_name = "BOLT11", value_parser = Invoice::parse_payable)]
    invoice: Option<Invoice>,
    /// Let no link's rate cap delay or replace it; for kinds 20000 to 29999
    #[arg(long)]
    urgent: bool,
    /// Publish each line of standard input as an event
    #[arg(long, conflicts_with = "text")]
    lines: bool,
    #[command(flatten)]
    work: Work,
    #[command(flatten)]
    access: Access,
    /// Wait until this many stores have it
    #[arg(long, value_name = "N", default_value = "1")]
    copies: NonZeroU8,
    /// Print one JSON object an event
    #[arg(long)]
    json: bool,
    /// How long to wait [default: 2 for a store to appear, and 60 for its answer]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Publish {
    fn sign(&self, events: &mut Events, content: Vec<u8>) -> hivesync::Result<Event> {
        let draft = Draft::new(self.kind, content).work(self.work.bits);
        let draft = if self.urgent { draft.urgent() } else { draft };
        let draft = self.invoice.iter().fold(draft, |draft, invoice| invoice.attach(draft));
        events.sign(self.tag.iter().fold(draft, |draft, (key, value)| draft.tag(key, value)))
    }

    /// Prints all that have been acknowledged, and then fails with the first that has not.
    fn publish(&self, events: &mut Events, batch: &[Event], first_line: usize) -> Result<()> {
        let mut out = output::stdout();
        let mut failure = None;
        for (line, receipt) in
            (first_line..).zip(events.publish_all_signed(batch, self.timeout.unwrap_or(TO_ANSWER))?)
        {
            match receipt {
                Ok(it) if self.json => {
                    let id = it.id.to_string();
                    let author = events.author().to_string();
                    output::json_line(
                        &mut out,
                        &json!({ "id": id, "author": author, "outcome": it.outcome, "stores": it.stores }),
                    )?;
                }
                Ok(it) => {
                    writeln!(out, "{}", it.id)?;
                    if it.outcome == Outcome::Superseded {
                        notice(
                            "the store has a newer event of this key in its place; check the clock",
                        );
                    }
                }
                Err(error) => failure = failure.or(Some((line, error))),
            }
        }
        out.flush()?;
        failure.map_or(Ok(()), |(line, error)| {
            Err(error).context(if self.lines {
                format!("line {line} is not acknowledged")
            } else {
                "the event is not acknowledged".into()
            })
        })
    }

    fn publish_lines(&self, events: &mut Events) -> Result<()> {
        let mut input = BufReader::with_capacity(256 << 10, io::stdin());
        let mut batch = Vec::new();
        let mut first = 1;
        loop {
            let number = first + batch.len();
            let event = next_line(&mut input, MAX_CONTENT_BYTES)
                .and_then(|line| Ok(line.map(|line| self.sign(events, line)).transpose()?));
            let is_over = !matches!(event, Ok(Some(_)));
            let failure = event.map(|event| batch.extend(event));
            // A line that has come does not wait for the next, unless that is here too.
            if is_over
                || batch.len() == BATCH
                || self.work.bits > 0
                || !input.buffer().contains(&b'\n')
            {
                self.publish(events, &batch, first)?;
                first += std::mem::take(&mut batch).len();
            }
            if is_over {
                return failure.with_context(|| format!("line {number}"));
            }
        }
    }

    pub fn run(self, context: &Context) -> Result<()> {
        ensure!(
            self.invoice.is_none() || self.kind == OFFER_KIND,
            Usage(format!("only a capability offer carries an invoice; give --kind {OFFER_KIND}"))
        );
        let content = (!self.lines)
            .then(|| payload_within(self.text.clone(), MAX_CONTENT_BYTES))
            .transpose()?;
        let copies = usize::from(self.copies.get());
        let class = Class::of(self.kind)?;
        let mut events = self.access.open(context)?.copies(copies);
        if self.access.key.is_none() && matches!(class, Class::Replaceable | Class::Parameterised) {
            notice(
                "a new key signs this, so it replaces nothing and nothing will replace it; give --key FILE",
            );
        }
        let names_stores = copies > 1 || !self.access.store.is_empty();
        ensure!(
            class != Class::Ephemeral || !names_stores,
            Usage("an ephemeral event goes to no store; leave out --store and --copies".into())
        );
        if class != Class::Ephemeral {
            self.access.await_stores(context, &mut events, copies, self.timeout)?;
        }
        match content {
            Some(content) => {
                let event = self.sign(&mut events, content)?;
                self.publish(&mut events, &[event], 1)
            }
            None => self.publish_lines(&mut events),
        }
    }
}

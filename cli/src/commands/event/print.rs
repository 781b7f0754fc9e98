//! Events on their way out.

use std::io::Write;

use anyhow::Result;
use clap::Args;
use hivesync::policy::events::Event;
use serde_json::json;

use super::invoice::{self, Invoice};
use crate::output::{Stdout, printable};
use crate::payloads::Payloads;

/// How much of a content a line shows.
const SHOWN_BYTES: usize = 4096;

#[derive(Debug, Args)]
pub struct Printing {
    /// Print one JSON object an event, with all of it
    #[arg(long)]
    pub json: bool,
    /// Print only each content, and a newline
    #[arg(long, conflicts_with = "json")]
    content: bool,
}

impl Printing {
    pub fn write(&self, out: &mut Stdout, event: &Event) -> Result<()> {
        let time = humantime::format_rfc3339_nanos(event.created_at());
        if self.json || self.content {
            return Payloads { json: self.json, stf: false }.write(out, event.content(), || {
                let tags: Vec<Vec<_>> = event
                    .tags()
                    .map(|tag| [tag.key()].into_iter().chain(tag.values()).collect())
                    .collect();
                let mut about = json!({
                    "id": event.id().to_string(),
                    "author": event.author().to_string(),
                    "kind": event.kind(),
                    "created_at": time.to_string(),
                    "created_at_ns": event.created_at_ns(),
                    "tags": tags,
                    "signature": hex::encode(event.signature()),
                });
                match Invoice::of(event) {
                    Some(Ok(invoice)) => about["invoice"] = invoice.to_json(),
                    Some(Err(problem)) => {
                        about["invoice"] = json!({ "valid": false, "problem": problem })
                    }
                    None => {}
                }
                about
            });
        }
        let invoice = Invoice::of(event);
        let is_summarised = |key: &str| key == invoice::TAG && matches!(invoice, Some(Ok(_)));
        let tags = event.tags().filter(|tag| !is_summarised(tag.key())).map(|tag| {
            match tag.values().collect::<Vec<_>>() {
                values if values.is_empty() => tag.key().into(),
                values => format!("{}={}", tag.key(), values.join(",")),
            }
        });
        let tags = tags.collect::<Vec<String>>().join(" ");
        let content = event.content();
        let shown = String::from_utf8_lossy(&content[..content.len().min(SHOWN_BYTES)]);
        write!(
            out,
            "{time} {} {} [{}] {}",
            event.kind(),
            event.author(),
            printable(&tags),
            printable(&shown)
        )?;
        if content.len() > SHOWN_BYTES {
            write!(out, "… ({} bytes; see --content)", content.len())?;
        }
        match invoice {
            Some(Ok(invoice)) => write!(out, " (invoice: {})", printable(&invoice.summary()))?,
            Some(Err(problem)) => write!(out, " (BAD INVOICE: {})", printable(&problem))?,
            None => {}
        }
        Ok(writeln!(out)?)
    }
}

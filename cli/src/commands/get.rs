//! `get`: a table's newest values.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use clap::Args;
use hivesync::Error;

use crate::context::{Absent, Context, seconds};
use crate::output::{self, printable};
use crate::peers::link_to;
use crate::ticks::{JsonTick, describe, value_text};

/// A peer's table is mirrored only once it is read.
const REMOTE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, Args)]
pub struct Get {
    /// The table; PEER:TABLE for another hive's
    table: String,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Wait this long for the table's first tick [default: 0, or 3 for a peer's]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Get {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut reader = context.join("get")?.watch(&self.table)?;
        let timeout = self.timeout.or(self.table.contains(':').then_some(REMOTE_TIMEOUT));
        if timeout.is_some() {
            let ticked = context.wait(timeout, |slice| {
                reader.wait(slice)?;
                Ok((!matches!(reader.latest(), Err(Error::NoTick { .. }))).then_some(()))
            });
            ticked.with_context(|| match link_to(context, &self.table) {
                Some(Ok(_)) => format!(
                    "the peer has no table {:?} with a tick, or its first is still crossing",
                    self.table
                ),
                Some(Err(link_problem)) => link_problem,
                None => format!("table {:?} has no tick", self.table),
            })?;
        }
        let tick = match reader.snapshot() {
            Err(Error::NoTick { .. }) => {
                bail!(Absent(format!(
                    "there is no table {:?} with a tick; see `hivesync ls`, or wait with --timeout",
                    self.table
                )))
            }
            tick => tick?,
        };
        if let Some(Err(link_problem)) =
            link_to(context, &self.table).filter(|_| !tick.writer_alive())
        {
            output::notice(format_args!("these values may be out of date, since {link_problem}"));
        }
        let mut out = output::stdout();
        if self.json {
            output::json_line(&mut out, &JsonTick::new(&self.table, &tick))?;
        } else {
            output::notice(describe(&self.table, &tick));
            for (index, field) in tick.fields().iter().enumerate() {
                writeln!(out, "{}={}", printable(field.name()), value_text(&tick, index))?;
            }
        }
        Ok(out.flush()?)
    }
}

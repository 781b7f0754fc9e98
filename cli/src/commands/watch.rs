//! `watch`: every tick of a table, or a live view of it.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::{Error, TableReader, Tick};
use hivesync_recording::csv_text;

use crate::context::{Context, seconds};
use crate::live;
use crate::output::{self, Stdout, notice};
use crate::peers::{link_problem, report_link_problem};
use crate::ticks::{self, JsonTick};

#[derive(Debug, Args)]
pub struct Watch {
    /// The table, which need not exist yet; PEER:TABLE for another hive's
    table: String,
    /// Print CSV with a header: tick, time, the fields
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print one JSON object a tick
    #[arg(long)]
    json: bool,
    /// End after printing this many ticks
    #[arg(long, value_name = "N")]
    ticks: Option<u64>,
    /// Give up after this long without a tick
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Watch {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut reader = context.join("watch")?.watch(&self.table)?;
        let mut out = output::stdout();
        context.end_gracefully();
        report_link_problem(context, &self.table);
        let is_live = !self.csv && !self.json && self.ticks.is_none() && live::is_possible();
        let watched = if is_live {
            live::table::show(context, reader, self.timeout)
        } else {
            self.stream(context, &mut reader, &mut out)
        };
        watched.with_context(|| format!("watching {:?}", self.table))?;
        Ok(out.flush()?)
    }

    fn stream(&self, context: &Context, reader: &mut TableReader, out: &mut Stdout) -> Result<()> {
        let mut header = Vec::new();
        let mut missed = 0;
        // A link merges ticks as a matter of course.
        let is_remote = self.table.contains(':');
        let mut has_told = false;
        for index in 0..self.ticks.unwrap_or(u64::MAX) {
            let number = context.wait_flushing(self.timeout, out, |timeout, out| {
                match reader.next(timeout) {
                    Ok(tick) => Ok(Some(
                        self.print(&tick, index == 0, &mut header, out).map(|()| tick.tick())?,
                    )),
                    Err(gone @ Error::WriterGone { .. }) => {
                        out.flush()?;
                        notice(
                            link_problem(context, &self.table).unwrap_or_else(|| gone.to_string()),
                        );
                        Ok(None)
                    }
                    Err(error) => Err(error.into()),
                }
            })?;
            let lost = reader.missed() - std::mem::replace(&mut missed, reader.missed());
            if lost > 0 && is_remote {
                if !std::mem::replace(&mut has_told, true) {
                    notice(
                        "some ticks are left out, as the gaps in their numbers show; see `hivesync ls` on each side",
                    );
                }
            } else if lost > 0 {
                notice(format_args!(
                    "missed {lost} tick(s) before tick {number}; read faster, or give the table a larger log"
                ));
            }
        }
        Ok(())
    }

    fn print(
        &self,
        tick: &Tick<'_>,
        is_first: bool,
        header: &mut Vec<u8>,
        out: &mut Stdout,
    ) -> io::Result<()> {
        if self.json {
            return output::json_line(out, &JsonTick::new(&self.table, tick).in_stream(is_first));
        }
        if !self.csv {
            return ticks::write_changes(out, tick);
        }
        if tick.fields_changed() {
            let last = std::mem::replace(header, csv_text::header(tick.fields())?);
            if last != *header {
                out.write_all(header)?;
                if !last.is_empty() {
                    notice(format_args!(
                        "the fields changed at tick {}, so a new header follows",
                        tick.tick()
                    ));
                }
            }
        }
        let values = (0..tick.fields().len()).map(|index| tick.value(index));
        csv_text::write_row(out, tick.tick(), tick.time_ns(), values)
    }
}

//! `watch`: every tick of a table, or a live view of it.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use hivesync::{Error, TableReader, Tick};
use hivesync_recording::csv_text;

use crate::context::{Context, Usage, seconds, span};
use crate::live;
use crate::output::{self, Stdout, notice};
use crate::peer_clock::PeerClock;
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
    /// Have the mirror of a peer's table keep this much history, such as 10s, for `get --at` and other readers
    #[arg(long, value_name = "TIME", value_parser = span)]
    history: Option<Duration>,
}

impl Watch {
    pub fn run(self, context: &Context) -> Result<()> {
        ensure!(
            self.history.is_none() || self.table.contains(':'),
            Usage("--history is for a peer's table; a table of this hive has the history that its writer keeps".into())
        );
        let node = context.join("watch")?;
        let mut reader = node.watch(&self.table)?;
        if let Some(span) = self.history {
            reader.keep_history(span, None)?;
        }
        let mut out = output::stdout();
        context.end_gracefully();
        report_link_problem(context, &self.table);
        let is_live = !self.csv && !self.json && self.ticks.is_none() && live::is_possible();
        let watched = if is_live {
            live::table::show(context, reader, self.timeout)
        } else {
            self.stream(context, &mut reader, PeerClock::of(&node, &self.table), &mut out)
        };
        watched.with_context(|| format!("watching {:?}", self.table))?;
        Ok(out.flush()?)
    }

    fn stream(
        &self,
        context: &Context,
        reader: &mut TableReader,
        mut peer_clock: Option<PeerClock<'_>>,
        out: &mut Stdout,
    ) -> Result<()> {
        if let Some(PeerClock { peer, .. }) = peer_clock.as_ref().filter(|_| !self.json) {
            notice(format_args!(
                "the times are on the clock of {peer}; --json also gives them on this host's"
            ));
        }
        let mut header = Vec::new();
        let mut missed = 0;
        // A link merges ticks as a matter of course.
        let is_remote = self.table.contains(':');
        let mut has_told = false;
        for index in 0..self.ticks.unwrap_or(u64::MAX) {
            let number = context.wait_flushing(self.timeout, out, |timeout, out| {
                match reader.next(timeout) {
                    Ok(tick) => {
                        self.print(&tick, index == 0, &mut header, peer_clock.as_mut(), out)?;
                        Ok(Some(tick.tick()))
                    }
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
        peer_clock: Option<&mut PeerClock<'_>>,
        out: &mut Stdout,
    ) -> io::Result<()> {
        if self.json {
            let object = JsonTick::new(&self.table, tick, peer_clock);
            return output::json_line(out, &object.in_stream(is_first));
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

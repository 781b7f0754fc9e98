//! `watch`: every tick of a table, or a live view of it.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use hivesync::{Error, TableReader, Tick};

use super::get::describe;
use crate::context::{Context, seconds};
use crate::output::{self, Stdout, notice, printable};
use crate::peers::{mention_obstacle, obstacle};
use crate::ticks::{self, JsonTick, value_text};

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
        let (mut reader, mut out) = (context.join("watch")?.watch(&self.table)?, output::stdout());
        context.end_gracefully();
        mention_obstacle(context, &self.table);
        let live = !self.csv && !self.json && self.ticks.is_none() && io::stdout().is_terminal();
        let watched = if live {
            self.show(context, &mut reader, &mut out)
        } else {
            self.stream(context, &mut reader, &mut out)
        };
        watched.with_context(|| format!("watching {:?}", self.table))?;
        Ok(out.flush()?)
    }

    fn stream(&self, context: &Context, reader: &mut TableReader, out: &mut Stdout) -> Result<()> {
        let (mut header, mut missed) = (Vec::new(), 0);
        // A link merges ticks as a matter of course.
        let (is_remote, mut has_told) = (self.table.contains(':'), false);
        for _ in 0..self.ticks.unwrap_or(u64::MAX) {
            let number = context.wait_flushing(self.timeout, out, |timeout, out| {
                match reader.next(timeout) {
                    Ok(tick) => {
                        Ok(Some(self.print(&tick, &mut header, out).map(|()| tick.tick())?))
                    }
                    Err(gone @ Error::WriterGone { .. }) => {
                        out.flush()?;
                        notice(obstacle(context, &self.table).unwrap_or_else(|| gone.to_string()));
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

    fn print(&self, tick: &Tick<'_>, header: &mut Vec<u8>, out: &mut Stdout) -> io::Result<()> {
        if self.json {
            return output::json_line(out, &JsonTick::new(&self.table, tick).in_stream());
        }
        if !self.csv {
            return ticks::write_changes(out, tick);
        }
        if tick.fields_changed() {
            let last = std::mem::replace(header, ticks::csv_header(tick)?);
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
        ticks::write_csv_row(out, tick)
    }

    /// Redraws from the snapshot ten times a second, which costs the writer next to nothing.
    fn show(&self, context: &Context, reader: &mut TableReader, out: &mut Stdout) -> Result<()> {
        write!(out, "\x1b[2J")?;
        let mut shown = 0;
        loop {
            shown = context.wait(self.timeout, |slice| {
                let (lines, number) = match reader.snapshot() {
                    Ok(tick) => (self.screen(&tick), tick.tick()),
                    Err(Error::NoTick { .. }) => {
                        (vec![format!("{}: waiting for the first tick", self.table)], 0)
                    }
                    Err(error) => return Err(error.into()),
                };
                draw(out, &lines)?;
                std::thread::sleep(slice);
                Ok((number != shown).then_some(number))
            })?;
        }
    }

    fn screen(&self, tick: &Tick<'_>) -> Vec<String> {
        let room = terminal_size().0.saturating_sub(4).max(1);
        let fields = &tick.fields()[..room.min(tick.fields().len())];
        let width = fields.iter().map(|field| field.name().chars().count()).max().unwrap_or(0);
        let mut lines = vec![describe(&self.table, tick), String::new()];
        lines.extend(
            fields.iter().enumerate().map(|(index, field)| {
                format!("{:width$}  {}", field.name(), value_text(tick, index))
            }),
        );
        if tick.fields().len() > room {
            lines.push(format!(
                "and {} more fields; --csv and --json print them all",
                tick.fields().len() - room
            ));
        }
        lines
    }
}

/// Rows and columns.
fn terminal_size() -> (usize, usize) {
    let size = rustix::termios::tcgetwinsize(io::stdout())
        .ok()
        .filter(|size| size.ws_row > 0 && size.ws_col > 0);
    size.map_or((24, 80), |size| (size.ws_row.into(), size.ws_col.into()))
}

fn draw(out: &mut Stdout, lines: &[String]) -> io::Result<()> {
    let columns = terminal_size().1;
    write!(out, "\x1b[H")?;
    for line in lines {
        writeln!(out, "{}\x1b[K", printable(line).chars().take(columns - 1).collect::<String>())?;
    }
    write!(out, "\x1b[J")?;
    out.flush()
}

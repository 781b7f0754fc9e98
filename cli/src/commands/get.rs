//! `get`: a table's newest values, or those of an earlier time.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, anyhow, bail};
use clap::Args;
use hivesync::{Error, TableReader, Tick};
use hivesync_recording::csv_text::Seconds;

use crate::context::{Absent, Context, seconds};
use crate::output::{self, printable};
use crate::peer_clock::PeerClock;
use crate::peers::link_to;
use crate::source_time::SourceTime;
use crate::ticks::{JsonTick, describe, value_text};

/// A peer's table is mirrored only once it is read.
const REMOTE_TIMEOUT: Duration = Duration::from_secs(3);
/// A new link may bring a tick a moment before it has measured the peer's clock.
const OFFSET_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Debug, Args)]
pub struct Get {
    /// The table; PEER:TABLE for another hive's
    table: String,
    /// Print the values at this source time, from the table's history: 1520.25 (seconds),
    /// 1520250000000ns, or -2s for two seconds before the newest tick
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<SourceTime>,
    /// Give the values between the two ticks around that time, in place of the earlier tick's
    #[arg(long, requires = "at")]
    interpolate: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Wait this long for the table's first tick, and for one that reaches --at [default: 0, or 3 for a peer's]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl Get {
    pub fn run(self, context: &Context) -> Result<()> {
        let node = context.join("get")?;
        let mut reader = node.watch(&self.table)?;
        let timeout = self.timeout.or(self.table.contains(':').then_some(REMOTE_TIMEOUT));
        let started = Instant::now();
        if timeout.is_some() {
            self.await_tick(context, &mut reader, timeout)?;
        }
        let writer_alive = match reader.latest() {
            Err(Error::NoTick { .. }) => bail!(Absent(format!(
                "there is no table {:?} with a tick; see `hivesync ls`, or wait with --timeout",
                self.table
            ))),
            values => values?.writer_alive(),
        };
        let mut peer_clock = PeerClock::of(&node, &self.table);
        if let Some(clock) = &mut peer_clock {
            self.check_link(context, clock, writer_alive);
        }
        let left = timeout.unwrap_or_default().saturating_sub(started.elapsed());
        let tick = match self.at {
            Some(at) => self.look_up(context, &mut reader, at, left)?,
            None => reader.snapshot()?,
        };
        self.print(&tick, peer_clock.as_mut())
    }

    fn await_tick(
        &self,
        context: &Context,
        reader: &mut TableReader,
        timeout: Option<Duration>,
    ) -> Result<()> {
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
        })
    }

    /// Says if the link is down, and otherwise gives it a moment to measure the peer's clock.
    fn check_link(&self, context: &Context, clock: &mut PeerClock<'_>, writer_alive: bool) {
        match link_to(context, &self.table) {
            Some(Err(link_problem)) if !writer_alive => output::notice(format_args!(
                "these values may be out of date, since {link_problem}"
            )),
            // The values are of use without the offset too.
            Some(Ok(_)) => {
                _ = context.wait_until(Some(OFFSET_TIMEOUT), || clock.offset().is_some())
            }
            _ => {}
        }
    }

    fn look_up<'a>(
        &self,
        context: &Context,
        reader: &'a mut TableReader,
        at: SourceTime,
        timeout: Duration,
    ) -> Result<Tick<'a>> {
        let time_ns = at.resolve(*reader.kept_times().map_err(|it| self.explain(it))?.end());
        // If time runs out, the look-up says how far the history goes.
        let _ = context.wait_until(Some(timeout), || {
            !reader.kept_times().is_ok_and(|kept| *kept.end() < time_ns)
        });
        let tick =
            if self.interpolate { reader.interpolated_at(time_ns) } else { reader.at(time_ns) };
        tick.map_err(|error| self.explain(error))
    }

    /// Puts the errors of a look-up in the command's own terms.
    fn explain(&self, error: Error) -> anyhow::Error {
        let table = &self.table;
        match error {
            Error::NoHistory { .. } if table.contains(':') => Absent(format!(
                "table {table:?} has no history; `hivesync watch {table} --history 10s` keeps one while it runs"
            ))
            .into(),
            Error::NoHistory { .. } => Absent(format!(
                "table {table:?} has no history; have its writer keep one, as `hivesync set --history 10s` does"
            ))
            .into(),
            Error::OutsideHistory { time_ns, kept, is_full, .. } => {
                let [asked, from, to] = [time_ns, *kept.start(), *kept.end()].map(Seconds);
                let text = format!(
                    "table {table:?} has no value at {asked} s; its history goes from {from} s to {to} s"
                );
                match time_ns > *kept.end() {
                    true => Absent(text).into(),
                    false if is_full => anyhow!("{text}, which is all that its memory holds"),
                    false => anyhow!(text),
                }
            }
            error => error.into(),
        }
    }

    fn print(&self, tick: &Tick<'_>, peer_clock: Option<&mut PeerClock<'_>>) -> Result<()> {
        let mut out = output::stdout();
        if self.at.is_some() && tick.missed() > 0 {
            output::notice(format_args!(
                "the history lacks {} tick(s) around that time",
                tick.missed()
            ));
        }
        if self.json {
            let object = JsonTick::new(&self.table, tick, peer_clock);
            let object = if self.at.is_some() { object.with_time() } else { object };
            output::json_line(&mut out, &object)?;
            return Ok(out.flush()?);
        }
        output::notice(describe(&self.table, tick));
        match peer_clock {
            Some(clock) => output::notice(clock.explain(tick.time_ns())),
            None if self.at.is_some() => {
                output::notice(format_args!("its source time is {} s", Seconds(tick.time_ns())));
            }
            None => {}
        }
        for (index, field) in tick.fields().iter().enumerate() {
            writeln!(out, "{}={}", printable(field.name()), value_text(tick, index))?;
        }
        Ok(out.flush()?)
    }
}

//! `play`: a recording into a table.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use clap::{Args, ValueEnum};
use hivesync::Encoding;

use crate::context::{Context, positive, resolution, seconds};
use crate::output::notice;
use crate::recording::Recording;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Body {
    /// Nexus's own: two bits or more for every value, f32 only
    Classic,
    /// Only the values that changed
    Packed,
}

#[derive(Debug, Args)]
pub struct Play {
    /// CSV with a header and a "time" column in seconds; "-" for standard input
    file: PathBuf,
    /// The table to write
    #[arg(long, value_name = "T")]
    table: String,
    /// Play this many times faster than recorded
    #[arg(long, value_name = "X", value_parser = positive, default_value_t = 1.0, conflicts_with = "rate")]
    speed: f64,
    /// Play this many rows a second, whatever their times
    #[arg(long, value_name = "HZ", value_parser = positive)]
    rate: Option<f64>,
    /// Start again at the end
    #[arg(long = "loop")]
    repeats: bool,
    /// Let SYNC frames be off by up to half of this; 0 is exact
    #[arg(long, value_name = "R", value_parser = resolution, default_value_t = 0.0)]
    resolution: f64,
    /// Make each float a trajectory, which costs nothing while it keeps its slope
    #[arg(long, requires = "resolution")]
    trajectory: bool,
    /// The body of the SYNC frames
    #[arg(long, value_enum, default_value_t = Body::Packed)]
    encoding: Body,
    /// Start once this many readers have the table open
    #[arg(long, value_name = "N", default_value_t = 0)]
    wait_readers: usize,
    /// Give up waiting for readers after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// The size of the table's log: how far a reader may fall behind
    #[arg(long, value_name = "BYTES", default_value_t = 4 << 20)]
    log_bytes: usize,
}

/// When each row is due. Every wait counts from the start, so lateness never adds up.
#[derive(Debug, Default)]
struct Schedule {
    rows: u64,
    /// Recorded time played so far. It stands still where the recording's clock steps back.
    played_ns: u64,
    last_ns: Option<i64>,
    last_step_ns: u64,
    /// What is added to the recording's times, so that they rise through every loop.
    offset_ns: i64,
    starts_again: bool,
}

impl Schedule {
    /// Moves on to a row, and returns its source time.
    fn advance(&mut self, recorded_ns: i64) -> i64 {
        if let Some(last_ns) = self.last_ns.filter(|_| std::mem::take(&mut self.starts_again)) {
            self.offset_ns = last_ns
                .saturating_add_unsigned(self.last_step_ns.max(1_000_000))
                .saturating_sub(recorded_ns);
        }
        let time_ns = recorded_ns.saturating_add(self.offset_ns);
        self.last_step_ns = self
            .last_ns
            .replace(time_ns)
            .map_or(0, |last| time_ns.saturating_sub(last).max(0) as u64);
        self.played_ns = self.played_ns.saturating_add(self.last_step_ns);
        self.rows += 1;
        time_ns
    }
}

impl Play {
    pub fn run(self, context: &Context) -> Result<()> {
        let recording = Recording::open(&self.file)?;
        ensure!(
            recording.has_time() || self.rate.is_some(),
            "{:?} has no \"time\" column; give --rate HZ",
            self.file
        );
        let classic = self.encoding == Body::Classic;
        let mut fields = recording.fields(self.resolution, classic);
        for field in
            fields.iter_mut().filter(|field| self.trajectory && field.resolution().is_some())
        {
            *field = field.clone().trajectory();
        }
        let node = context.join("play")?;
        let encoding = if classic { Encoding::Classic } else { Encoding::Packed };
        let table = node.table(&self.table).fields(fields.clone()).encoding(encoding);
        let mut writer = table.log_bytes(self.log_bytes).create()?;
        context.end_gracefully();
        if writer.readers() < self.wait_readers {
            notice(format_args!("waiting for {} reader(s) of {:?}", self.wait_readers, self.table));
            context
                .wait_until(self.timeout, || writer.readers() >= self.wait_readers)
                .context("too few readers came")?;
        }

        let (started, mut schedule) = (Instant::now(), Schedule::default());
        loop {
            recording.each_row(&fields, |row| {
                let by_rate = self.rate.map(|rate| schedule.rows as f64 / rate);
                let time_ns = match row.time_ns {
                    Some(recorded_ns) => schedule.advance(recorded_ns),
                    None => {
                        schedule.rows += 1;
                        (by_rate.unwrap_or(0.0) * 1e9).round() as i64
                    }
                };
                for (field, value) in fields.iter().zip(&row.values) {
                    writer.set_values(field.name(), std::slice::from_ref(value))?;
                }
                let due = by_rate.unwrap_or(schedule.played_ns as f64 / 1e9 / self.speed);
                sleep_until(
                    context,
                    started,
                    Duration::try_from_secs_f64(due).unwrap_or(Duration::MAX),
                )?;
                writer.commit_at(time_ns)?;
                Ok(())
            })?;
            schedule.starts_again = true;
            if !self.repeats {
                notice(format_args!(
                    "played {} ticks of {} fields into {:?}",
                    recording.rows(),
                    fields.len(),
                    self.table
                ));
                return Ok(());
            }
        }
    }
}

fn sleep_until(context: &Context, started: Instant, due: Duration) -> Result<()> {
    context.wait(None, |slice| {
        let left = due.saturating_sub(started.elapsed());
        std::thread::sleep(left.min(slice));
        Ok((left <= slice).then_some(()))
    })
}

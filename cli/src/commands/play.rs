//! `play`: a recording into a table.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use clap::{Args, ValueEnum};
use hivesync::{Encoding, FieldSpec, FieldType, TableWriter};
use hivesync_recording::{Needs, Recording, Row};

use crate::context::{Context, Usage, positive, resolution, seconds};
use crate::output::notice;
use crate::progress::Progress;
use crate::text_hints::TextHints;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Body {
    /// Two bits or more for every value, changed or not; f32 only
    Classic,
    /// Only the values that changed
    Packed,
}

#[derive(Debug, Args)]
pub struct Play {
    /// A file from `record`, or a text file with columns of numbers; "-" for standard input
    file: PathBuf,
    /// The table to write [default: for MCAP, every table in the file, under its own name]
    #[arg(long, value_name = "T")]
    table: Option<String>,
    /// Which table of an MCAP file to play into --table [default: the only one, or the one of the
    /// same name]
    #[arg(long, value_name = "T", requires = "table")]
    recorded_table: Option<String>,
    /// Play this many times faster than recorded
    #[arg(long, value_name = "X", value_parser = positive, default_value_t = 1.0, conflicts_with = "rate")]
    speed: f64,
    /// Play this many rows a second, whatever their times
    #[arg(long, value_name = "HZ", value_parser = positive)]
    rate: Option<f64>,
    /// Start again at the end
    #[arg(long = "loop")]
    repeats: bool,
    /// Let readers of every tick get values that are off by up to half of this, which makes ticks
    /// smaller; 0 is exact
    #[arg(long, value_name = "R", value_parser = resolution, default_value_t = 0.0)]
    resolution: f64,
    /// Extrapolate each float along its last slope, so that it costs no bytes while it keeps that
    /// slope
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
    #[command(flatten)]
    hints: TextHints,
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
    /// Moves on to a row. Rows of several tables may be slightly out of order, which does not count
    /// as the clock stepping back.
    fn advance(&mut self, recorded_ns: i64, is_one_clock: bool) {
        if let Some(last_ns) = self.last_ns.filter(|_| std::mem::take(&mut self.starts_again)) {
            self.offset_ns = last_ns
                .saturating_add_unsigned(self.last_step_ns.max(1_000_000))
                .saturating_sub(recorded_ns);
        }
        let time_ns = recorded_ns.saturating_add(self.offset_ns);
        let time_ns =
            self.last_ns.filter(|_| is_one_clock).map_or(time_ns, |last| last.max(time_ns));
        self.last_step_ns = self
            .last_ns
            .replace(time_ns)
            .map_or(0, |last| time_ns.saturating_sub(last).max(0) as u64);
        self.played_ns = self.played_ns.saturating_add(self.last_step_ns);
    }
}

/// Gives a writer these fields, in their order.
fn reshape(writer: &mut TableWriter, fields: Vec<FieldSpec>) -> hivesync::Result<()> {
    let same = writer.fields().iter().zip(&fields).take_while(|(old, new)| old == new).count();
    if same == fields.len() && same == writer.fields().len() {
        return Ok(());
    }
    let stale: Vec<_> =
        writer.fields()[same..].iter().map(|field| field.name().to_owned()).collect();
    writer.remove_fields(stale)?;
    writer.add_fields(fields.into_iter().skip(same))
}

impl Play {
    fn adapt(&self, fields: &[FieldSpec]) -> Vec<FieldSpec> {
        let adapt = |field: &FieldSpec| match field.field_type() {
            _ if !field.is_numeric() => field.clone(),
            FieldType::F32 | FieldType::F64 if self.resolution > 0.0 && self.trajectory => {
                field.clone().with_resolution(self.resolution).trajectory()
            }
            FieldType::F32 | FieldType::F64 => field.clone().with_resolution(self.resolution),
            _ => field.clone(),
        };
        fields.iter().map(adapt).collect()
    }

    /// For each of the recording's tables, the one that it is played into, if it is.
    fn targets(&self, recording: &Recording) -> Result<Vec<Option<String>>> {
        let names: Vec<_> =
            recording.tracks.iter().filter_map(|track| track.name.as_deref()).collect();
        let Some(table) = &self.table else {
            ensure!(!names.is_empty(), Usage("a text file names no table; give --table T".into()));
            // A peer's table cannot be written under its name.
            return Ok(names.iter().map(|name| Some(name.replace(':', "/"))).collect());
        };
        if recording.tracks.len() == 1 && self.recorded_table.is_none() {
            return Ok(vec![Some(table.clone())]);
        }
        let from = self.recorded_table.as_ref().unwrap_or(table);
        ensure!(
            names.contains(&from.as_str()),
            Usage(format!(
                "{:?} has the tables {names:?}; give one of them as --recorded-table, or no --table",
                self.file
            ))
        );
        Ok(names.iter().map(|name| (name == from).then(|| table.clone())).collect())
    }

    fn open_writers(
        &self,
        context: &Context,
        recording: &Recording,
    ) -> Result<Vec<Option<TableWriter>>> {
        let node = context.join("play")?;
        let mut writers = Vec::new();
        let encoding =
            if self.encoding == Body::Classic { Encoding::Classic } else { Encoding::Packed };
        for (track, target) in recording.tracks.iter().zip(self.targets(recording)?) {
            let table = target
                .map(|name| node.table(&name).fields(self.adapt(&track.fields)).encoding(encoding));
            writers.push(table.map(|table| table.log_bytes(self.log_bytes).create()).transpose()?);
        }
        context.end_gracefully();
        for writer in writers.iter().flatten().filter(|writer| writer.readers() < self.wait_readers)
        {
            notice(format_args!(
                "waiting for {} reader(s) of {:?}",
                self.wait_readers,
                writer.name()
            ));
            context
                .wait_until(self.timeout, || writer.readers() >= self.wait_readers)
                .context("too few readers came")?;
        }
        Ok(writers)
    }

    fn set(
        &self,
        writer: &mut TableWriter,
        row: Row<'_>,
        fields: &mut Vec<FieldSpec>,
    ) -> Result<()> {
        if let Some(new) = row.new_fields {
            reshape(writer, self.adapt(new))?;
            *fields = new.into();
        }
        let mut numbers = row.values;
        for field in fields.iter().filter(|field| field.is_numeric()) {
            let values = numbers.split_off(..field.value_count()).unwrap_or_default();
            writer.set_values(field.name(), values)?;
        }
        for (field, value) in fields.iter().filter(|field| !field.is_numeric()).zip(row.others) {
            writer.set_datum(field.name(), value)?;
        }
        Ok(())
    }

    pub fn run(self, context: &Context) -> Result<()> {
        ensure!(
            !self.trajectory || self.resolution > 0.0,
            Usage("--trajectory needs a --resolution above 0".into())
        );
        let needs = Needs { rate: self.rate, f32: self.encoding == Body::Classic };
        let recording = Recording::open(&self.file, &self.hints.to_hints(), needs)?;
        recording.notices.iter().for_each(|it| notice(format_args!("{:?}: {it}", self.file)));
        let mut writers = self.open_writers(context, &recording)?;
        let rate = self.rate;
        let mut fields: Vec<_> =
            recording.tracks.iter().map(|track| track.fields.clone()).collect();
        let played = || {
            recording
                .tracks
                .iter()
                .zip(&writers)
                .filter_map(|(track, writer)| Some((track, writer.as_ref()?.name())))
        };
        let (total, are_several): (u64, _) =
            (played().map(|(track, _)| track.rows).sum(), played().count() > 1);
        let summary: Vec<_> = played()
            .map(|(track, name)| {
                format!("{} ticks of {} fields into {name:?}", track.rows, track.fields.len())
            })
            .collect();

        let started = Instant::now();
        let mut schedule = Schedule::default();
        let mut progress = Progress::new();
        loop {
            recording.each_row(|row| {
                let Some(writer) = &mut writers[row.table] else { return Ok(()) };
                self.set(writer, row, &mut fields[row.table])?;
                let is_text = recording.tracks[0].name.is_none();
                let clock = if are_several || is_text { row.recorded_ns } else { row.time_ns };
                if let Some(time) = clock {
                    schedule.advance(time, are_several);
                }
                let by_rate = rate.map(|rate| schedule.rows as f64 / rate);
                let due = by_rate.unwrap_or(schedule.played_ns as f64 / 1e9 / self.speed);
                sleep_until(
                    context,
                    started,
                    Duration::try_from_secs_f64(due).unwrap_or(Duration::MAX),
                )?;
                let made_up = (by_rate.unwrap_or(0.0) * self.speed * 1e9).round() as i64;
                writer.commit_at(
                    row.time_ns.map_or(made_up, |time| time.saturating_add(schedule.offset_ns)),
                )?;
                let done = schedule.rows % total + 1;
                progress
                    .show(|| format!("played {done} of {total} ticks ({}%)", 100 * done / total));
                schedule.rows += 1;
                Ok(())
            })?;
            schedule.starts_again = true;
            if !self.repeats {
                drop(progress);
                notice(format_args!("played {}", summary.join(", and ")));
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

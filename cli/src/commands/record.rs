//! `record`: tables into a file.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use clap::Args;
use hivesync::{Error, Node, Source, TableReader};
use hivesync_recording::{CsvWriter, McapWriter, Recorder};

use crate::context::{Context, Usage, seconds};
use crate::output::notice;
use crate::peers::report_link_problem;
use crate::progress::Progress;

/// The most that a kill can lose.
const FLUSH_INTERVAL: Duration = Duration::from_millis(250);
/// How many ticks of one table are taken before the next has its turn.
const BATCH: usize = 64;

#[derive(Debug, Args)]
pub struct Record {
    /// The tables, which need not exist yet; PEER:TABLE for another hive's
    #[arg(required = true, value_name = "T")]
    tables: Vec<String>,
    /// The file to write, ending in .mcap or .csv. With .csv, each table gets a file of its own
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Write over a file that exists
    #[arg(long)]
    force: bool,
    /// End after this many ticks of each table
    #[arg(long, value_name = "N")]
    ticks: Option<NonZeroU64>,
    /// End after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    seconds: Option<Duration>,
    /// Give up after this long without a tick
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

struct Track {
    reader: TableReader,
    /// The table's place among those that are recorded.
    index: usize,
    ticks: u64,
    missed: u64,
}

impl Track {
    /// Records the ticks that wait, up to `most`, and returns how many.
    fn drain(&mut self, recorder: &mut dyn Recorder, most: u64) -> Result<u64> {
        let before = self.ticks;
        while self.ticks - before < most {
            match self.reader.try_next() {
                Ok(Some(tick)) => {
                    // What came before the recording is no gap in it.
                    let missed = if self.ticks > 0 { tick.missed() } else { 0 };
                    self.ticks += 1;
                    self.missed = self.missed.saturating_add(missed);
                    recorder.write(self.index, &tick, missed)?;
                }
                Ok(None) => break,
                // A recording outlasts the troubles of one of its tables.
                Err(
                    error @ (Error::WriterGone { .. }
                    | Error::Refused { .. }
                    | Error::NotMirrored { .. }
                    | Error::Hive(hivesync::HiveError::Corrupt(_))),
                ) => {
                    notice(error);
                    break;
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(self.ticks - before)
    }
}

impl Record {
    fn create(&self) -> Result<Box<dyn Recorder>> {
        Ok(
            match self
                .output
                .extension()
                .and_then(|it| it.to_str())
                .map(str::to_lowercase)
                .as_deref()
            {
                Some("mcap") => {
                    Box::new(McapWriter::create(&self.output, &self.tables, self.force)?)
                }
                Some("csv") => Box::new(CsvWriter::create(&self.output, &self.tables, self.force)?),
                _ => bail!(Usage(format!("{:?} must end with .mcap or .csv", self.output))),
            },
        )
    }

    fn record(
        &self,
        context: &Context,
        node: &Node,
        tracks: &mut [Track],
        recorder: &mut dyn Recorder,
    ) -> Result<()> {
        let mut waiter = node.waiter()?;
        let mut progress = Progress::new();
        let limit = self.ticks.map_or(u64::MAX, Into::into);
        let [started, mut flushed_at, mut heard_at] = [Instant::now(); 3];
        loop {
            let is_last = context.is_interrupted()
                || self.seconds.is_some_and(|duration| started.elapsed() >= duration);
            for track in tracks.iter_mut() {
                // At the end, all that has been committed, unless a writer outruns this.
                let most = (if is_last { 1 << 16 } else { BATCH as u64 }).min(limit - track.ticks);
                if track.drain(recorder, most)? > 0 {
                    heard_at = Instant::now();
                }
            }
            if is_last || tracks.iter().all(|track| track.ticks == limit) {
                return Ok(());
            }
            if flushed_at.elapsed() >= FLUSH_INTERVAL {
                flushed_at = Instant::now();
                recorder.flush()?;
            }
            progress.show(|| summary(tracks, 0));
            if self.timeout.is_some_and(|timeout| heard_at.elapsed() >= timeout) {
                return Err(Error::TimedOut).context("waiting for a tick");
            }
            let open = tracks.iter_mut().filter(|track| track.ticks < limit);
            let mut sources: Vec<_> =
                open.map(|track| &mut track.reader as &mut dyn Source).collect();
            match waiter.wait(&mut sources, FLUSH_INTERVAL / 10) {
                Ok(_) | Err(Error::TimedOut) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let is_repeated =
            (1..self.tables.len()).any(|index| self.tables[..index].contains(&self.tables[index]));
        ensure!(!is_repeated, Usage("a table is given twice".into()));
        context.end_gracefully();
        let node = context.join("record")?;
        let track = |(index, table): (usize, &String)| {
            Ok(Track { reader: node.watch(table)?, index, ticks: 0, missed: 0 })
        };
        let mut tracks = self.tables.iter().enumerate().map(track).collect::<Result<Vec<_>>>()?;
        let mut recorder = self.create()?;
        self.tables.iter().for_each(|table| report_link_problem(context, table));
        notice(format_args!("recording into {:?}", self.output));
        let recorded = self.record(context, &node, &mut tracks, &mut *recorder);
        let finished = recorder.finish();
        notice(summary(&tracks, recorder.unsaved_ticks()));
        recorded.and(finished)
    }
}

fn summary(tracks: &[Track], unsaved: u64) -> String {
    let [ticks, missed] = [|it: &Track| it.ticks, |it: &Track| it.missed]
        .map(|count| tracks.iter().map(count).fold(0, u64::saturating_add));
    let gaps = if missed > 0 {
        format!(", and missed {missed}; a larger log for the table would help")
    } else {
        String::new()
    };
    let loss = match unsaved {
        0 => String::new(),
        _ => format!(", and could not write {unsaved} more"),
    };
    format!("recorded {} ticks{loss}{gaps}", ticks.saturating_sub(unsaved))
}

//! The flags of `play`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use hivesync::Encoding;
use hivesync_recording::play::{Playback, Routing, TableOptions};
use hivesync_recording::{Needs, Pattern};

use super::commands::offset;
use crate::context::{Usage, positive, resolution, seconds, span};
use crate::text_hints::TextHints;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Body {
    /// Two bits or more for every value, changed or not; f32 only
    Classic,
    /// Only the values that changed
    Packed,
}

const KEYS: &str = "Keys: space pauses and resumes, Enter or s plays one message, left and right \
    seek by 5 s, up and down change the speed, and q ends. `hivesync call player` lists the same \
    as requests.";

#[derive(Debug, Args)]
#[command(after_help = KEYS)]
pub struct Play {
    /// Files from `record`, ROS 2 bags or their folders, other MCAP, PX4 ULog, or text with columns
    /// of numbers; "-" for standard input
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// Play only what this matches, such as 'imu/*'
    #[arg(long, value_name = "PATTERN")]
    only: Vec<Pattern>,
    /// Leave out what this matches
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<Pattern>,
    /// Play a stream under another name
    #[arg(long, value_name = "OLD=NEW", value_parser = renaming)]
    rename: Vec<(String, String)>,
    /// Play the topics that this matches as tables
    #[arg(long, value_name = "PATTERN")]
    as_table: Vec<Pattern>,
    /// Play the topics that this matches as bulk topics
    #[arg(long, value_name = "PATTERN")]
    bulk: Vec<Pattern>,
    /// Play one table alone, under this name. A text file needs it
    #[arg(long, value_name = "T")]
    table: Option<String>,
    /// Which table to play into --table [default: the only one, or the one of the same name]
    #[arg(long, value_name = "T", requires = "table")]
    recorded_table: Option<String>,
    /// Start this long after the recording's start, such as 90 or 1m30s
    #[arg(long, value_name = "TIME", value_parser = offset)]
    from: Option<Duration>,
    /// End this long after the recording's start
    #[arg(long, value_name = "TIME", value_parser = offset)]
    to: Option<Duration>,
    /// Play this many times faster than recorded
    #[arg(long, value_name = "X", value_parser = positive, default_value_t = 1.0, conflicts_with = "rate")]
    speed: f64,
    /// Play this many messages a second, whatever their times
    #[arg(long, value_name = "HZ", value_parser = positive)]
    rate: Option<f64>,
    /// Skip any longer stretch that has no message
    #[arg(long, value_name = "TIME", value_parser = span, default_value = "1h")]
    max_gap: Duration,
    /// Start again at the end
    #[arg(long = "loop")]
    pub(super) repeats: bool,
    /// Start paused, to go on message by message
    #[arg(long)]
    pub(super) step: bool,
    /// Drive the hive's clock, so that timers and ages follow the replay
    #[arg(long, conflicts_with = "rate")]
    clock: bool,
    /// Drive that clock, and move it only when this node has finished
    #[arg(long, value_name = "NODE", conflicts_with = "rate")]
    lock_step: Vec<String>,
    /// Start once each table and topic has this many readers
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(super) wait_readers: usize,
    /// Give up waiting for readers, or for a node in lock-step, after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub(super) timeout: Option<Duration>,
    /// The name of the node that takes requests [default: player, if that is free]
    #[arg(long)]
    pub(super) name: Option<String>,
    #[command(flatten)]
    tables: TableFlags,
    #[command(flatten)]
    pub(super) hints: TextHints,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "The tables that are written")]
struct TableFlags {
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
    /// The size of each table's log: how far a reader may fall behind [default: 4 MiB, and less for
    /// more than 8 tables]
    #[arg(long, value_name = "BYTES")]
    log_bytes: Option<usize>,
    /// Have each table keep this much history, such as 10s
    #[arg(long, value_name = "TIME", value_parser = span)]
    history: Option<Duration>,
}

fn renaming(text: &str) -> Result<(String, String), String> {
    let names = text.split_once('=').filter(|(old, new)| !old.is_empty() && !new.is_empty());
    let (old, new) = names.ok_or("give two names, such as arm/command=recorded/command")?;
    Ok((old.into(), new.into()))
}

impl Play {
    pub(super) fn text_needs(&self) -> Needs {
        Needs { rate: self.rate, f32: self.tables.encoding == Body::Classic }
    }

    pub(super) fn routing(&self) -> Routing {
        Routing {
            only: self.only.clone(),
            excluded: self.exclude.clone(),
            as_table: self.as_table.clone(),
            bulk: self.bulk.clone(),
            renames: self.rename.clone(),
            table: self.table.clone(),
            recorded_table: self.recorded_table.clone(),
        }
    }

    pub(super) fn playback(&self) -> Playback {
        Playback {
            from: self.from,
            to: self.to,
            speed: self.speed,
            rate: self.rate,
            max_gap: self.max_gap,
            repeats: self.repeats,
            is_paused: self.step,
            drives_clock: self.clock || !self.lock_step.is_empty(),
            lock_step: self.lock_step.clone(),
        }
    }

    pub(super) fn table_options(&self) -> Result<TableOptions> {
        let TableFlags { resolution, trajectory, encoding, log_bytes, history } = self.tables;
        ensure!(
            !trajectory || resolution > 0.0,
            Usage("--trajectory needs a --resolution above 0".into())
        );
        let encoding = if encoding == Body::Classic { Encoding::Classic } else { Encoding::Packed };
        Ok(TableOptions { resolution, exact_names: &[], trajectory, encoding, log_bytes, history })
    }
}

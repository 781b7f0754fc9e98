//! The flags of `record`.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{ArgGroup, Args, ValueEnum};
use hivesync_recording::Pattern;
use hivesync_recording::record::{FileFormat, Layout, Settings, SplitLimit};

use crate::context::{Usage, seconds, span};
use crate::units::parse_size;

/// A smaller file would be little but its header and its index.
const MIN_FILE_BYTES: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    /// MCAP with tables as JSON, for Foxglove and PlotJuggler
    Mcap,
    /// MCAP as a ROS 2 bag
    Ros2,
    /// A file for each table, and nothing else
    Csv,
}

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("several_files").args(["split", "ring"]))]
pub struct Record {
    /// What to record, which need not exist yet: a name, or a pattern such as 'arm/*' or 'bulk:*';
    /// PEER:NAME for another hive's
    #[arg(required_unless_present = "all", value_name = "PATTERN")]
    patterns: Vec<String>,
    /// Record this hive's tables, topics, bulk topics, parameters and events
    #[arg(long)]
    all: bool,
    /// Leave out what this matches
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<Pattern>,
    /// The file to write, ending in .mcap or .csv. With .csv, each table gets a file of its own
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: PathBuf,
    /// The file's format [default: by its ending]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write over a file that exists
    #[arg(long)]
    force: bool,
    /// End after this many messages of each stream
    #[arg(long, value_name = "N")]
    ticks: Option<NonZeroU64>,
    /// End after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub(super) seconds: Option<Duration>,
    /// Give up after this long without a message
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub(super) timeout: Option<Duration>,
    /// Start a new numbered file at a size, such as 500MB, or after a time, such as 10min
    #[arg(long, value_name = "SIZE|TIME", value_parser = split_limit)]
    pub(super) split: Option<SplitLimit>,
    /// Remove this run's oldest files, so that all of them stay within this size
    #[arg(long, value_name = "SIZE", value_parser = file_size, requires = "several_files")]
    max_total: Option<u64>,
    /// Keep only the last stretch, such as 30s, in memory. It is written out on SIGUSR1, on the
    /// request `dump`, and at the end
    #[arg(long, value_name = "TIME", value_parser = span)]
    pub(super) ring: Option<Duration>,
    /// The most memory that the ring takes
    #[arg(long, value_name = "SIZE", value_parser = file_size, default_value = "1GiB", requires = "ring")]
    ring_size: u64,
    /// Also write the ring out when this node dies or leaves
    #[arg(long, value_name = "NODE", requires = "ring")]
    pub(super) on_death: Vec<String>,
    /// The name of the node that takes requests [default: recorder, if that is free]
    #[arg(long)]
    pub(super) name: Option<String>,
}

fn file_size(text: &str) -> Result<u64, String> {
    match parse_size(text)? {
        ..MIN_FILE_BYTES => Err(format!("give at least {MIN_FILE_BYTES} bytes, such as 500MB")),
        bytes => Ok(bytes),
    }
}

fn split_limit(text: &str) -> Result<SplitLimit, String> {
    let has_unit = text.parse::<f64>().is_err();
    let time = || span(text).ok().filter(|_| has_unit && parse_size(text).is_err());
    let limit =
        file_size(text).ok().map(SplitLimit::Bytes).or_else(|| time().map(SplitLimit::Time));
    limit.ok_or_else(|| {
        "give a size from 1kB on, such as 500MB, or a time, such as 90s or 10min".into()
    })
}

impl Record {
    fn file_format(&self) -> Result<FileFormat> {
        let ending = self.output.extension().map(|it| it.to_string_lossy().to_lowercase());
        Ok(match (ending.as_deref(), self.format) {
            (Some("mcap"), None | Some(Format::Mcap)) => FileFormat::Mcap,
            (Some("mcap"), Some(Format::Ros2)) => FileFormat::Ros2,
            (Some("csv"), None | Some(Format::Csv)) => FileFormat::Csv,
            (_, format) => {
                let endings = match format {
                    None => ".mcap or .csv",
                    Some(Format::Csv) => ".csv",
                    Some(_) => ".mcap",
                };
                bail!(Usage(format!("{:?} must end with {endings}", self.output)))
            }
        })
    }

    pub(super) fn to_settings(&self) -> Result<Settings> {
        let given = &self.patterns;
        if let Some(index) = (1..given.len()).find(|&index| given[..index].contains(&given[index]))
        {
            bail!(Usage(format!("{:?} is given twice", given[index])));
        }
        let layout = match (self.split, self.ring) {
            (Some(limit), _) => Layout::Split(limit),
            (_, Some(span)) => Layout::Ring { span, max_bytes: self.ring_size },
            _ => Layout::Whole,
        };
        let format = self.file_format()?;
        ensure!(
            format != FileFormat::Csv || layout == Layout::Whole,
            Usage("--split and --ring need a file that ends with .mcap".into())
        );
        let everything = match format {
            FileFormat::Csv => "table:*",
            _ => "*",
        };
        let patterns = given.iter().map(String::as_str).chain(self.all.then_some(everything));
        Ok(Settings {
            patterns: patterns.map(Pattern::new).collect(),
            excluded: self.exclude.clone(),
            max_messages: self.ticks.map(Into::into),
            path: self.output.clone(),
            overwrites: self.force,
            format,
            layout,
            max_total_bytes: self.max_total,
        })
    }
}

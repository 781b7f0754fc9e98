//! What is recorded, and into which files.

use std::path::PathBuf;
use std::time::Duration;

use crate::Pattern;

/// The format of a recording's files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileFormat {
    /// MCAP with tables as JSON, and all else as it was published.
    Mcap,
    /// MCAP as a ROS 2 bag.
    Ros2,
    /// A CSV file for each table. Nothing else is recorded, and the layout is always whole.
    Csv,
}

/// When the next file of a split recording begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SplitLimit {
    /// At about this size.
    Bytes(u64),
    /// After this long.
    Time(Duration),
}

/// How a recording is laid out in files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// One file.
    Whole,
    /// Numbered files, each of which can be played alone.
    Split(SplitLimit),
    /// The last stretch stays in memory, and each [dump](super::Recorder::dump) writes it to a file.
    Ring {
        /// How long that stretch is.
        span: Duration,
        /// The most memory that it takes.
        max_bytes: u64,
    },
}

/// What a [`Recorder`](super::Recorder) does.
#[derive(Debug, Clone)]
pub struct Settings {
    /// What is recorded. A pattern with no `:` matches nothing of a peer.
    pub patterns: Vec<Pattern>,
    /// What is left out of that.
    pub excluded: Vec<Pattern>,
    /// The most messages of each stream.
    pub max_messages: Option<u64>,
    /// The file, or what the names of several are made from.
    pub path: PathBuf,
    /// Whether a file that exists is replaced. Numbered files never are.
    pub overwrites: bool,
    /// The files' format.
    pub format: FileFormat,
    /// The files' layout.
    pub layout: Layout,
    /// The oldest files of this recorder are removed, so that all of them stay within this size.
    pub max_total_bytes: Option<u64>,
}

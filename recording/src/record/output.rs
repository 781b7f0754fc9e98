//! What the writers of all formats and layouts have in common.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use anyhow::Result;

use super::csv_files::CsvFiles;
use super::entry::{Counts, Entry, Track};
use super::new_file;
use super::numbered::NumberedFiles;
use super::ring::Ring;
use super::settings::{FileFormat, Layout, Settings};
use super::split::SplitWriter;
use crate::mcap::{McapWriter, Profile};
use crate::stream::ClockStep;

/// The file that a dump has written, or why it has not.
pub type DumpOutcome = Result<PathBuf, String>;

/// Writes a recording.
pub trait Output: Send {
    fn write(&mut self, entry: Entry) -> Result<()>;

    /// Notes what the hive's clock shows from now on.
    fn set_clock(&mut self, _step: ClockStep) {}

    /// Has a ring write what it holds as of `log_ns`, and send the outcome.
    fn dump(&mut self, _log_ns: i64, outcome: Sender<DumpOutcome>) {
        let _ = outcome.send(Err("this recorder keeps no ring; start it with --ring".into()));
    }

    /// Makes all so far part of a file that can be read, whatever happens to this process next.
    fn flush(&mut self) -> Result<()>;

    /// Completes the recording, and puts it on disk.
    fn finish(&mut self) -> Result<()>;

    /// How many of the entries that it was given have reached a file.
    fn saved(&self) -> Counts;
}

/// The output that `settings` ask for. `named` are the tables that were given by their names.
pub fn create(settings: &Settings, named: &[&Track], start_ns: i64) -> Result<Box<dyn Output>> {
    let Settings { path, overwrites, .. } = settings;
    let profile = match settings.format {
        FileFormat::Mcap => Profile::Hivesync,
        FileFormat::Ros2 => Profile::Ros2,
        FileFormat::Csv => {
            let is_one = settings.patterns.len() == 1 && named.len() == 1;
            return Ok(Box::new(CsvFiles::create(path, named, is_one, *overwrites)?));
        }
    };
    let numbered = || NumberedFiles::new(path, settings.max_total_bytes);
    Ok(match settings.layout {
        Layout::Whole => {
            let file = new_file::create(path, *overwrites)?;
            Box::new(McapWriter::new(file, path, profile, start_ns)?)
        }
        Layout::Split(limit) => Box::new(SplitWriter::new(numbered()?, limit, profile, start_ns)?),
        Layout::Ring { span, max_bytes } => {
            Box::new(Ring::new(numbered()?, *overwrites, profile, (span, max_bytes), start_ns))
        }
    })
}

//! What the writers of all formats and layouts have in common.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use anyhow::Result;

use crate::entry::{Counts, Entry};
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

//! What the writers of all formats have in common.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use hivesync::Tick;

/// Writes a recording.
pub trait Recorder {
    /// Takes a tick of the table at `index`, before which `missed` were lost.
    fn write(&mut self, index: usize, tick: &Tick<'_>, missed: u64) -> Result<()>;

    /// Makes all so far part of a file that can be read, whatever happens to this process next.
    fn flush(&mut self) -> Result<()>;

    /// Completes the recording, and puts it on disk.
    fn finish(&mut self) -> Result<()>;

    /// How many of the ticks that it was given are not in a file.
    fn unsaved_ticks(&self) -> u64;
}

/// Creates a file to record into.
pub(crate) fn create(path: &Path, overwrites: bool) -> Result<File> {
    match if overwrites { File::create(path) } else { File::create_new(path) } {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            anyhow::bail!(
                "{path:?} exists, and is left as it is; choose another name, or give --force"
            )
        }
        created => created.with_context(|| format!("cannot create {path:?}")),
    }
}

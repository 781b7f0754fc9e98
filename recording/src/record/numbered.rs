//! The files of a split recording or of a ring's dumps, and the cap on their total size.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::new_file::directory_of;

/// `run.mcap` gives `run.0001.mcap`, `run.0002.mcap` and so on.
#[derive(Debug)]
pub struct NumberedFiles {
    path: PathBuf,
    last_number: u32,
    max_total_bytes: Option<u64>,
    /// The complete files of this recorder with their sizes, the oldest first, if there is a cap.
    complete: VecDeque<(PathBuf, u64)>,
}

/// The number in the name of one of `path`'s files.
fn number_in(file: &Path, path: &Path) -> Option<u32> {
    let numbered = Path::new(file.file_stem()?);
    let is_ours = file.extension() == path.extension() && numbered.file_stem() == path.file_stem();
    numbered.extension()?.to_str()?.parse().ok().filter(|_| is_ours)
}

impl NumberedFiles {
    /// The numbers go on after those of an earlier recorder, whose files are left alone.
    pub fn new(path: &Path, max_total_bytes: Option<u64>) -> Result<Self> {
        let directory = directory_of(path);
        let failure = || format!("cannot create files in {directory:?}");
        // A ring must not find this out at the moment for which it was started.
        tempfile::tempfile_in(directory).with_context(failure)?;
        let names = directory.read_dir().with_context(failure)?.flatten();
        let last_number = names.filter_map(|it| number_in(&it.path(), path)).max().unwrap_or(0);
        Ok(Self { path: path.into(), last_number, max_total_bytes, complete: VecDeque::new() })
    }

    pub fn max_total_bytes(&self) -> Option<u64> {
        self.max_total_bytes
    }

    pub fn create_next(&mut self) -> Result<(File, PathBuf)> {
        loop {
            self.last_number = self.last_number.wrapping_add(1);
            let extension = self.path.extension().unwrap_or_default().to_string_lossy();
            let path = self.path.with_extension(format!("{:04}.{extension}", self.last_number));
            match File::create_new(&path) {
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
                created => {
                    return Ok((created.with_context(|| format!("cannot create {path:?}"))?, path));
                }
            }
        }
    }

    /// The file with no number if it is free or may be replaced, and else the next.
    pub fn create_first(&mut self, overwrites: bool) -> Result<(File, PathBuf)> {
        match crate::new_file::create(&self.path, overwrites) {
            Ok(file) => Ok((file, self.path.clone())),
            Err(_) => self.create_next(),
        }
    }

    pub fn add_complete(&mut self, path: PathBuf, bytes: u64) {
        if self.max_total_bytes.is_some() {
            self.complete.push_back((path, bytes));
        }
    }

    /// Removes the oldest complete files, until `more_bytes` fit under the cap or only `kept` are left.
    /// Returns those that it has removed.
    pub fn make_room(&mut self, more_bytes: u64, kept: usize) -> Vec<PathBuf> {
        let mut removed = Vec::new();
        let max_bytes = self.max_total_bytes.unwrap_or(u64::MAX);
        let mut total = more_bytes + self.complete.iter().map(|file| file.1).sum::<u64>();
        while total > max_bytes
            && self.complete.len() > kept
            && let Some((path, bytes)) = self.complete.pop_front()
        {
            total -= bytes;
            match fs::remove_file(&path) {
                Err(cause) if cause.kind() != ErrorKind::NotFound => {
                    tracing::warn!("cannot remove {path:?}, which is past the cap: {cause}");
                }
                _ => removed.push(path),
            }
        }
        removed
    }
}

//! Recording into numbered files, each of which can be played alone.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::thread::JoinHandle;

use anyhow::{Context, Result};

use super::numbered::NumberedFiles;
use super::settings::SplitLimit;
use crate::duration::saturating_ns;
use crate::entry::{Counts, Entry};
use crate::mcap::{McapWriter, Profile};
use crate::output::Output;
use crate::stream::ClockStep;
use crate::warnings::Warnings;

pub struct SplitWriter {
    files: NumberedFiles,
    profile: Profile,
    max_bytes: u64,
    max_ns: i64,
    path: PathBuf,
    writer: McapWriter,
    is_first_file: bool,
    has_entries: bool,
    /// The last entry of each table and parameter, with which the next file starts.
    values: BTreeMap<usize, Entry>,
    clock: Option<ClockStep>,
    saved_earlier: Counts,
    warnings: Warnings,
    /// Complete files on their way to the disk. That can take seconds.
    syncs: Vec<(PathBuf, JoinHandle<io::Result<()>>)>,
}

impl SplitWriter {
    pub fn new(
        mut files: NumberedFiles,
        limit: SplitLimit,
        profile: Profile,
        start_ns: i64,
    ) -> Result<Self> {
        let (max_bytes, max_ns) = match limit {
            SplitLimit::Bytes(bytes) => (bytes, i64::MAX),
            SplitLimit::Time(span) => (u64::MAX, saturating_ns(span)),
        };
        // Only whole files are removed, so at least two must fit under the cap.
        let max_bytes = max_bytes.min(files.max_total_bytes().map_or(u64::MAX, |cap| cap / 2));
        let (file, path) = files.create_next()?;
        Ok(Self {
            writer: McapWriter::new(file, &path, profile, start_ns)?,
            files,
            profile,
            max_bytes,
            max_ns,
            path,
            is_first_file: true,
            has_entries: false,
            values: BTreeMap::new(),
            clock: None,
            saved_earlier: Counts::default(),
            warnings: Warnings::default(),
            syncs: Vec::new(),
        })
    }

    fn is_full_before(&mut self, entry: &Entry) -> Result<bool> {
        if !self.has_entries {
            return Ok(false);
        }
        if entry.log_ns.saturating_sub(self.writer.start_ns()) >= self.max_ns {
            return Ok(true);
        }
        let size = entry.size() as u64;
        if self.writer.written_bytes() + self.writer.pending_bytes() + size <= self.max_bytes {
            return Ok(false);
        }
        // Compression may make room, but not in ever smaller chunks.
        self.writer.flush()?;
        Ok(self.writer.written_bytes() + size.max(self.max_bytes / 16) > self.max_bytes)
    }

    fn close_file(&mut self) -> Result<()> {
        let file = self.writer.close()?;
        let bytes = file.metadata()?.len();
        self.files.make_room(bytes, 0);
        self.files.add_complete(self.path.clone(), bytes);
        self.syncs
            .push((self.path.clone(), std::thread::Builder::new().spawn(move || file.sync_all())?));
        Ok(())
    }

    fn start_next_file(&mut self, start_ns: i64) -> Result<()> {
        self.close_file()?;
        let (file, path) = self.files.create_next()?;
        let writer = McapWriter::new(file, &path, self.profile, start_ns)?;
        self.saved_earlier += std::mem::replace(&mut self.writer, writer).saved();
        (self.path, self.is_first_file) = (path, false);
        if let Some(step) = self.clock {
            self.writer.set_clock(ClockStep { log_ns: start_ns, ..step });
        }
        self.values.values().try_for_each(|value| self.writer.add_earlier(value))?;
        self.writer.flush()?;
        // Otherwise each message would start a file.
        let least_bytes = 2 * self.writer.written_bytes();
        if least_bytes > self.max_bytes {
            self.max_bytes = least_bytes;
            let warning = "the values with which each file starts take half of its size, so the files are larger than asked";
            self.warnings.once(warning);
        }
        Ok(())
    }

    fn end_syncs(&mut self, waits: bool) -> Result<()> {
        for (path, sync) in self.syncs.extract_if(.., |sync| waits || sync.1.is_finished()) {
            let synced = sync.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            synced.with_context(|| format!("cannot write {path:?}"))?;
        }
        Ok(())
    }
}

impl Output for SplitWriter {
    fn write(&mut self, mut entry: Entry) -> Result<()> {
        if self.is_full_before(&entry)? {
            self.start_next_file(entry.log_ns.max(self.writer.start_ns()))?;
        }
        if !self.is_first_file {
            // Before the start, it would pass for a value from the last file.
            entry.log_ns = entry.log_ns.max(self.writer.start_ns());
        }
        // The values from before the recording all belong in its first file.
        self.has_entries |= entry.log_ns >= self.writer.start_ns();
        self.writer.add(&entry)?;
        if entry.is_state() {
            self.values.insert(entry.track.id, entry);
        }
        Ok(())
    }

    fn set_clock(&mut self, step: ClockStep) {
        self.clock = Some(step);
        self.writer.set_clock(step);
    }

    fn flush(&mut self) -> Result<()> {
        // With a split by size, room is made for a full file, so the cap also holds between flushes.
        let by_size = self.max_ns == i64::MAX;
        self.files.make_room(if by_size { self.max_bytes } else { self.writer.written_bytes() }, 0);
        self.writer.flush()?;
        self.end_syncs(false)
    }

    fn finish(&mut self) -> Result<()> {
        let closed = self.close_file();
        closed.and(self.end_syncs(true))
    }

    fn saved(&self) -> Counts {
        let mut saved = self.saved_earlier;
        saved += self.writer.saved();
        saved
    }
}

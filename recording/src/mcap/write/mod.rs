//! Recording into one MCAP file.

mod channels;
mod file;
mod records;
mod sealed;
mod summary;

use std::collections::BTreeMap;
use std::fs::File;
use std::mem::take;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use mcap::records::MessageHeader;

use self::channels::Channels;
pub use self::channels::Profile;
use self::file::McapFile;
use super::marks::{self, Loss};
use super::ros2;
use crate::entry::{Counts, Entry, Payload};
use crate::new_file::directory_of;
use crate::output::Output;
use crate::stream::{ClockStep, StreamKind};

/// A seek expands whole chunks, so they stay small.
const CHUNK_BYTES: usize = 2 << 20;
/// Compressing frames of this size would take a core from the robot, and save little.
const LARGE_MESSAGE_BYTES: usize = 256 << 10;

pub struct McapWriter {
    path: PathBuf,
    file: McapFile,
    channels: Channels,
    start_ns: i64,
    buffer: Vec<u8>,
    /// What the next flush will mark.
    losses: BTreeMap<(String, StreamKind), Loss>,
    pending: Counts,
    saved: Counts,
}

impl McapWriter {
    /// Starts a recording in an empty file, which is whole from then on.
    pub fn new(file: File, path: &Path, profile: Profile, start_ns: i64) -> Result<Self> {
        let profile_name = if profile == Profile::Ros2 { "ros2" } else { "" };
        let mut file = McapFile::new(file, directory_of(path), profile_name)?;
        file.add_metadata(&marks::start(start_ns));
        let mut writer = Self {
            path: path.into(),
            file,
            channels: Channels::new(profile),
            start_ns,
            buffer: Vec::new(),
            losses: BTreeMap::new(),
            pending: Counts::default(),
            saved: Counts::default(),
        };
        if let Err(error) = writer.flush() {
            // With no header it is no recording. A link or a device is not ours to remove.
            if path.symlink_metadata().is_ok_and(|status| status.is_file()) {
                let _ = std::fs::remove_file(path);
            }
            return Err(error);
        }
        Ok(writer)
    }

    pub fn start_ns(&self) -> i64 {
        self.start_ns
    }

    pub fn written_bytes(&self) -> u64 {
        self.file.written_bytes()
    }

    /// What waits for the next flush, before it is compressed.
    pub fn pending_bytes(&self) -> u64 {
        self.file.pending_bytes() as u64
    }

    fn failure(&self) -> String {
        format!("cannot write {:?}", self.path)
    }

    fn mark_loss(&mut self, entry: &Entry, missed: u64) {
        let key = (entry.track.name.clone(), entry.track.kind);
        let first = Loss { missed: 0, first_ns: entry.log_ns, last_ns: entry.log_ns };
        let loss = self.losses.entry(key).or_insert(first);
        loss.missed = loss.missed.saturating_add(missed);
        loss.last_ns = entry.log_ns;
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        if entry.missed > 0 {
            self.mark_loss(entry, entry.missed);
        }
        self.add_message(entry, Counts::of(entry))
    }

    /// Adds the value that a table or a parameter had before this file's start.
    pub fn add_earlier(&mut self, entry: &Entry) -> Result<()> {
        let entry = Entry { log_ns: self.start_ns - 1, missed: 0, ..entry.clone() };
        self.add_message(&entry, Counts::default())
    }

    fn add_message(&mut self, entry: &Entry, counts: Counts) -> Result<()> {
        let is_large = match &entry.payload {
            Payload::Lost => return Ok(()),
            Payload::Row(_) => false,
            Payload::Bytes { bytes, .. } => bytes.len() >= LARGE_MESSAGE_BYTES,
        };
        if is_large {
            self.flush()?;
        }
        let channel = self.channels.channel_for(entry, &mut self.file)?;
        let Ok(data) = channel.encode(entry, &mut self.buffer) else {
            // Its writer has stored something impossible, such as text that is not UTF-8.
            self.mark_loss(entry, 1);
            return Ok(());
        };
        let publish_ns = if channel.is_json_table() { entry.log_ns } else { entry.time_ns };
        let header = MessageHeader {
            channel_id: channel.id,
            sequence: entry.sequence as u32,
            log_time: entry.log_ns.max(0) as u64,
            publish_time: publish_ns as u64,
        };
        let wrapper =
            if channel.is_wrapped { ros2::wrapper_header(data.len()) } else { Vec::new() };
        if is_large {
            self.file.write_alone(&header, [&wrapper, data]).with_context(|| self.failure())?;
            self.saved += counts;
            return Ok(());
        }
        self.file.add_message(&header, [&wrapper, data]);
        self.pending += counts;
        if self.file.pending_bytes() >= CHUNK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Completes the file, and returns it so that the caller can put it on disk.
    pub fn close(&mut self) -> Result<File> {
        let flushed = self.flush();
        let closed = self.file.close().and_then(|()| self.file.file().try_clone());
        flushed.and(closed.with_context(|| self.failure()))
    }
}

impl Output for McapWriter {
    fn write(&mut self, entry: Entry) -> Result<()> {
        self.add(&entry)
    }

    fn set_clock(&mut self, step: ClockStep) {
        self.file.add_metadata(&marks::clock(step));
    }

    fn flush(&mut self) -> Result<()> {
        for ((name, kind), loss) in take(&mut self.losses) {
            self.file.add_metadata(&marks::loss(&name, kind, loss));
        }
        let pending = take(&mut self.pending);
        self.file.flush().with_context(|| self.failure())?;
        self.saved += pending;
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.close()?.sync_all().with_context(|| self.failure())
    }

    fn saved(&self) -> Counts {
        self.saved
    }
}

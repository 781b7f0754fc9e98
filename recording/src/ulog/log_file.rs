//! A ULog's header, and buffered access to the bytes after it.

use std::fmt;
use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};

/// The first bytes of every ULog.
pub const MAGIC: &[u8; 7] = b"ULog\x01\x12\x35";
/// The size of the file's header, after which the records start.
pub(super) const HEADER_BYTES: u64 = 16;
/// The newest version of the format that is known here.
pub(super) const KNOWN_VERSION: u8 = 1;
/// Room for two of the longest records.
const VIEW_BYTES: u64 = 2 * (3 + u16::MAX as u64);
const BUFFER_BYTES: u64 = 4 * VIEW_BYTES;
const DATA_APPENDED: u64 = 1;
const CHANGED: &str = "the ULog cannot be read, or has shrunk since it was opened";

/// The bytes from some offset on.
#[derive(Debug, Clone, Copy)]
pub(super) struct View<'a> {
    /// At least two whole records, unless the section ends first.
    pub bytes: &'a [u8],
    /// Whether the bytes reach the end of their section.
    pub ends_section: bool,
}

pub(super) struct LogFile {
    file: File,
    pub len: u64,
    pub version: u8,
    /// When logging started, by the header.
    pub start_us: u64,
    /// Where appended data starts. The section before each may end in the middle of a record.
    appended_offsets: Vec<u64>,
    buffer: Vec<u8>,
    buffer_offset: u64,
}

impl fmt::Debug for LogFile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("LogFile").field("file", &self.file).finish_non_exhaustive()
    }
}

fn u64_at(bytes: &[u8], offset: usize) -> Option<u64> {
    bytes.get(offset..)?.first_chunk().copied().map(u64::from_le_bytes)
}

/// Reads the flags, which are the first record of all but the oldest logs.
fn appended_offsets(first_record: &[u8]) -> Result<Vec<u64>> {
    let [40..=255, 0, b'B', flags @ ..] = first_record else { return Ok(Vec::new()) };
    let incompatible = u64_at(flags, 8).unwrap_or(0);
    ensure!(
        incompatible & !DATA_APPENDED == 0,
        "it is a ULog that needs features which this version lacks (incompatible flags \
         {incompatible:#x}); use a newer hivesync"
    );
    if incompatible == 0 {
        return Ok(Vec::new());
    }
    Ok([16, 24, 32].into_iter().filter_map(|offset| u64_at(flags, offset)).collect())
}

impl LogFile {
    pub fn open(file: File) -> Result<Self> {
        let len = file.metadata()?.len();
        let mut start = vec![0; len.min(64) as usize];
        file.read_exact_at(&mut start, 0).context(CHANGED)?;
        ensure!(start.starts_with(MAGIC), "it does not start as a ULog does; give a .ulg file");
        let start_us = u64_at(&start, 8).context(
            "it is a ULog that is cut short inside its header; copy it from the vehicle again",
        )?;
        Ok(Self {
            file,
            len,
            version: start[7],
            start_us,
            appended_offsets: appended_offsets(&start[HEADER_BYTES as usize..])?,
            buffer: Vec::new(),
            buffer_offset: 0,
        })
    }

    /// The end of the section that holds `offset`.
    pub fn section_end(&self, offset: u64) -> u64 {
        self.appended_offsets.iter().copied().filter(|&end| end > offset).fold(self.len, u64::min)
    }

    /// Buffers the bytes from `offset` on, for [`LogFile::view`].
    pub fn load(&mut self, offset: u64) -> Result<()> {
        let buffer_end = self.buffer_offset + self.buffer.len() as u64;
        if offset < self.buffer_offset || self.len.min(offset + VIEW_BYTES) > buffer_end {
            self.buffer_offset = offset;
            self.buffer.resize(BUFFER_BYTES.min(self.len - offset) as usize, 0);
            let read = self.file.read_exact_at(&mut self.buffer, offset);
            read.inspect_err(|_| self.buffer.clear()).context(CHANGED)?;
        }
        Ok(())
    }

    /// The bytes from the offset that was last [loaded](LogFile::load).
    pub fn view(&self, offset: u64) -> View<'_> {
        let left = self.section_end(offset) - offset;
        let start = (offset - self.buffer_offset) as usize;
        let bytes = &self.buffer[start..][..left.min(VIEW_BYTES) as usize];
        View { bytes, ends_section: left <= VIEW_BYTES }
    }

    /// Reads one record again, without moving the buffer away from where the scan is.
    pub fn read_at(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        let start = offset.checked_sub(self.buffer_offset);
        match start.and_then(|start| self.buffer.get(start as usize..)?.get(..len)) {
            Some(buffered) => bytes.copy_from_slice(buffered),
            None => self.file.read_exact_at(&mut bytes, offset).context(CHANGED)?,
        }
        Ok(bytes)
    }
}

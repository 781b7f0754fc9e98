//! A file that is whole MCAP at every moment.
//!
//! The file always ends with a *seal*: an end-of-data record and a footer with no summary.
//! Sequential readers stop at the first seal, and indexed readers look at the file's end. So new
//! records are first written behind the old seal, with a new seal after them. The last write, which
//! is short, replaces the old seal with the start of those records.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use mcap::records::op;

use super::records;
use crate::mcap::{FOOTER_BYTES, RECORD_HEADER_BYTES};

const DATA_END_BYTES: usize = RECORD_HEADER_BYTES + 4;
pub const SEAL_BYTES: usize = DATA_END_BYTES + FOOTER_BYTES;

fn seal() -> Vec<u8> {
    let mut seal = Vec::new();
    records::record(&mut seal, op::DATA_END, |body| _ = body.u32(0));
    records::footer(&mut seal, 0, 0);
    seal
}

#[derive(Debug)]
pub struct Sealed {
    file: File,
    /// Where the seal starts.
    len: u64,
}

impl Sealed {
    pub fn new(file: File) -> Self {
        Self { file, len: 0 }
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Where the next record will start.
    pub fn position(&self) -> u64 {
        self.len
    }

    /// Where a summary would start.
    pub fn summary_start(&self) -> u64 {
        self.len + DATA_END_BYTES as u64
    }

    /// On a full disk, the file goes back to how it was.
    fn undo(&self) {
        let _ = self.file.write_all_at(&seal(), self.len);
        let _ = self.file.set_len(self.len + SEAL_BYTES as u64);
    }

    /// Appends whole records, which must be at least as long as a seal.
    pub fn append(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        let end = self.len + parts.iter().map(|part| part.len() as u64).sum::<u64>();
        debug_assert!(end - self.len >= SEAL_BYTES as u64);
        let write = || {
            self.file.write_all_at(&seal(), end)?;
            let mut start = Vec::with_capacity(SEAL_BYTES);
            let mut position = self.len + SEAL_BYTES as u64;
            for part in parts {
                let (held, rest) = part.split_at(part.len().min(SEAL_BYTES - start.len()));
                start.extend(held);
                self.file.write_all_at(rest, position)?;
                position += rest.len() as u64;
            }
            self.file.write_all_at(&start, self.len)
        };
        write().inspect_err(|_| self.undo())?;
        self.len = end;
        Ok(())
    }

    /// Puts a summary of `len` bytes and its footer in the place of the seal's footer. The summary
    /// must be at least as long as a footer.
    pub fn close(&self, mut summary: impl Read, len: u64, footer: &[u8]) -> io::Result<()> {
        let (start, end) = (self.summary_start(), self.summary_start() + len);
        let mut write = || {
            self.file.write_all_at(&seal()[DATA_END_BYTES..], end)?;
            let mut held = [0; FOOTER_BYTES];
            summary.read_exact(&mut held)?;
            (&self.file).seek(SeekFrom::Start(start + FOOTER_BYTES as u64))?;
            io::copy(&mut summary, &mut &self.file)?;
            self.file.write_all_at(&held, start)?;
            self.file.write_all_at(footer, end)
        };
        write().inspect_err(|_| self.undo())
    }
}

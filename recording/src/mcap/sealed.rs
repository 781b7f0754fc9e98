//! A file that is whole MCAP at every moment.
//!
//! The file always ends with a *seal*: an end-of-data record and a footer with no summary.
//! Sequential readers stop at the first seal, and indexed readers look at the file's end. So new
//! records are first written behind the old seal, with a new seal after them. The last write, which
//! is short, replaces the old seal with the start of those records.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;

use mcap::records::op;

const SEAL_BYTES: usize = 13 + 29 + 8;

fn seal() -> Vec<u8> {
    let record = |opcode: u8, len: usize| {
        [&[opcode][..], &(len as u64).to_le_bytes(), &vec![0; len]].concat()
    };
    [record(op::DATA_END, 4), record(op::FOOTER, 20), mcap::MAGIC.into()].concat()
}

#[derive(Debug)]
pub(super) struct Sealed {
    file: File,
    /// Where the seal starts.
    len: u64,
    /// Whole records, by the time of a flush.
    pending: Vec<u8>,
}

impl Sealed {
    pub fn new(file: File) -> Self {
        Self { file, len: 0, pending: Vec::new() }
    }

    fn append(&mut self) -> io::Result<()> {
        let end = self.len + self.pending.len() as u64;
        // The writer's own footer has the summary. Until all of it is there, a seal stands in.
        let is_last = self.len > 0 && self.pending.ends_with(mcap::MAGIC);
        let (start, rest) = self.pending.split_at(SEAL_BYTES.min(self.pending.len()));
        self.file.write_all_at(&seal(), end)?;
        self.file.write_all_at(rest, self.len + start.len() as u64)?;
        self.file.write_all_at(start, self.len)?;
        if is_last {
            self.file.set_len(end).and_then(|()| self.file.sync_all())?;
        }
        self.len = end;
        self.pending.clear();
        Ok(())
    }
}

impl Write for Sealed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.pending.is_empty() || (self.len > 0 && self.pending.len() < SEAL_BYTES) {
            return Ok(());
        }
        // On a full disk, the file goes back to how it was.
        self.append().inspect_err(|_| _ = self.file.set_len(self.len + SEAL_BYTES as u64))
    }
}

impl Seek for Sealed {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = self.len + self.pending.len() as u64;
        (to == SeekFrom::Current(0))
            .then_some(position)
            .ok_or_else(|| io::ErrorKind::Unsupported.into())
    }
}

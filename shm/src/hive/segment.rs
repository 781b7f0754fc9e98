//! A file of shared memory.
//!
//! ```text
//! word 0       "HIVESYNC"
//! word 1       kind (32 bits) | format version (32 bits)
//! word 2       the file's size in bytes
//! word 16...   the body
//! ```
//!
//! A segment is prepared under a draft name, and is renamed only when it is complete. Its pages are
//! reserved first, so a full file system gives an error at once and never a SIGBUS later.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use memmap2::{Advice, MmapOptions, MmapRaw};
use rustix::fs::{self, AtFlags, FallocateFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::directory::Directory;
use super::{FileName, fork};
use crate::region::APART;
use crate::{Error, Region, Result};

/// The version of every layout in shared memory.
pub const FORMAT_VERSION: u32 = 2;

const MAGIC: u64 = u64::from_le_bytes(*b"HIVESYNC");
pub(super) const HEADER_WORDS: usize = APART;

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Registry = 1,
    Lane = 2,
    ControlBlock = 3,
    Data = 4,
    PublisherSlot = 5,
    Peer = 6,
    Blob = 7,
    History = 8,
}

impl Kind {
    pub fn of(file: &FileName) -> Self {
        match file {
            FileName::Table(_) | FileName::Topic(_) | FileName::Bulk(_) | FileName::Document(_) => {
                Self::ControlBlock
            }
            FileName::Publishers(..) | FileName::BulkPublishers(..) | FileName::DocumentBody(_) => {
                Self::Blob
            }
            FileName::Data(_) => Self::Data,
            FileName::History(_) => Self::History,
            FileName::PublisherSlot(..) => Self::PublisherSlot,
            FileName::Peer(_) => Self::Peer,
            FileName::Lane(..) | FileName::Draft(..) | FileName::Waker(_) => Self::Lane,
        }
    }
}

fn header(kind: Kind, bytes: u64) -> [u64; 3] {
    [MAGIC, (kind as u64) << 32 | u64::from(FORMAT_VERSION), bytes]
}

fn map(directory: &Directory, name: &str, file: &OwnedFd, bytes: u64) -> Result<MmapRaw> {
    // Populated, so that the hot path takes no page fault.
    let map = MmapOptions::new().len(bytes as usize).populate().map_raw(file);
    let map = map.map_err(|cause| directory.error("map", name, cause))?;
    // Populating prevents only read faults where the file system or the processor tracks dirty
    // pages. Linux before 5.14 lacks this advice, and takes the write faults at first use.
    let _ = map.advise(Advice::PopulateWrite);
    Ok(map)
}

/// The format version in an open file's header. None if it is no segment.
pub(super) fn version_of(file: impl AsFd) -> Option<u32> {
    let mut header = [[0; 8]; 2];
    rustix::io::pread(file, header.as_flattened_mut(), 0).ok()?;
    let [magic, kind_and_version] = header.map(u64::from_le_bytes);
    (magic == MAGIC).then_some(kind_and_version as u32)
}

/// Marks a segment as being of this program's version.
pub(super) fn set_version(file: impl AsFd) -> io::Result<()> {
    rustix::io::pwrite(file, &FORMAT_VERSION.to_le_bytes(), 8)?;
    Ok(())
}

/// Checks an open segment's header and maps its body.
pub(super) fn attach(
    directory: &Directory,
    name: &str,
    file: &OwnedFd,
    kind: Kind,
) -> Result<Region> {
    let stat = fs::fstat(file).map_err(|errno| directory.error("inspect", name, errno))?;
    let bytes = stat.st_size as u64;
    let mut found = [[0; 8]; 3];
    if FileType::from_raw_mode(stat.st_mode).is_file() {
        rustix::io::pread(file, found.as_flattened_mut(), 0)
            .map_err(|errno| directory.error("read", name, errno))?;
    }
    let found = found.map(u64::from_le_bytes);
    if found[0] == MAGIC && found[1] as u32 != FORMAT_VERSION {
        let path = directory.path().join(name);
        return Err(Error::Version { path, found: found[1] as u32, expected: FORMAT_VERSION });
    }
    if found != header(kind, bytes) || bytes < 8 * HEADER_WORDS as u64 {
        return Err(Error::Corrupt("a file's header is wrong"));
    }
    let mapping =
        directory.mappings.get_or_map(name, &stat, || map(directory, name, file, bytes))?;
    Ok(Region::mapped(mapping).rest(HEADER_WORDS))
}

fn reserve(file: &OwnedFd, bytes: u64) -> io::Result<()> {
    let allocate = |offset, len| fs::fallocate(file, FallocateFlags::empty(), offset, len);
    match allocate_in_pieces(bytes, allocate) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => {
            io::copy(&mut io::repeat(0).take(bytes), &mut File::from(file.try_clone()?)).map(drop)
        }
        result => Ok(result?),
    }
}

/// Before Linux 6.11, any signal makes tmpfs undo the call that it interrupts. So each
/// interruption halves the piece, until one fits between the ticks of a program's timer.
fn allocate_in_pieces(
    bytes: u64,
    mut allocate: impl FnMut(u64, u64) -> rustix::io::Result<()>,
) -> rustix::io::Result<()> {
    const LEAST_PIECE_BYTES: u64 = 4096;
    let mut done = 0;
    let mut piece = bytes;
    while done < bytes {
        let len = piece.min(bytes - done);
        match allocate(done, len) {
            Ok(()) => done += len,
            Err(Errno::INTR) => piece = (piece / 2).max(LEAST_PIECE_BYTES),
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}

/// A zeroed segment that nobody else can find yet.
#[derive(Debug)]
pub struct Draft {
    name: DraftName,
    hive_id: u32,
    body: Region,
}

#[derive(Debug)]
struct DraftName {
    directory: Arc<Directory>,
    text: String,
    process: fork::Process,
}

impl Drop for DraftName {
    fn drop(&mut self) {
        if self.process.is_this() {
            let _ = self.directory.remove(&self.text);
        }
    }
}

impl Draft {
    pub(super) fn create(
        directory: &Arc<Directory>,
        hive_id: u32,
        draft: &FileName,
        kind: Kind,
        words: usize,
    ) -> Result<Self> {
        let text = draft.format(hive_id);
        let bytes = 8 * (HEADER_WORDS + words) as u64;
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Error::NoRoom {
                path: directory.path().into(),
                need_bytes: bytes,
                free_bytes: fs::fstatvfs(directory).map_or(0, |fs| fs.f_bavail * fs.f_frsize),
            },
            io::ErrorKind::NotFound => Error::Removed(directory.path().into()),
            _ => directory.error("create a file in", "", cause),
        };
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = fs::openat(directory, &text, flags, Mode::RUSR | Mode::WUSR)
            .map_err(|errno| failed(errno.into()))?;
        let name = DraftName { directory: directory.clone(), text, process: fork::Process::this() };
        directory.share(&file, &name.text)?;
        reserve(&file, bytes).map_err(failed)?;
        let whole = Region::mapped(map(directory, &name.text, &file, bytes)?.into());
        (0..).zip(header(kind, bytes)).for_each(|(index, word)| whole.store(index, word));
        Ok(Self { name, hive_id, body: whole.rest(HEADER_WORDS) })
    }

    /// The segment's words, after its header. They stay mapped when the draft is gone.
    pub fn body(&self) -> &Region {
        &self.body
    }

    /// Gives the segment its name, or returns false if that is taken.
    pub fn publish(&self, file: &FileName) -> Result<bool> {
        self.publish_as(&file.format(self.hive_id))
    }

    pub(super) fn publish_as(&self, name: &str) -> Result<bool> {
        let DraftName { directory, text, .. } = &self.name;
        match fs::linkat(directory, text, directory, name, AtFlags::empty()) {
            Ok(()) => Ok(true),
            Err(Errno::EXIST) => Ok(false),
            Err(errno) => Err(self.naming_failed(name, errno)),
        }
    }

    /// Gives the segment its name, atomically replacing any file that has it.
    pub fn replace(&self, file: &FileName) -> Result<()> {
        let DraftName { directory, text, .. } = &self.name;
        let name = file.format(self.hive_id);
        fs::renameat(directory, text, directory, &name)
            .map_err(|errno| self.naming_failed(&name, errno))
    }

    fn naming_failed(&self, name: &str, errno: Errno) -> Error {
        let DraftName { directory, text, .. } = &self.name;
        match errno {
            Errno::NOENT => Error::Removed(directory.path().join(text)),
            _ => directory.error("create", name, errno),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reservation_ends_although_signals_undo_every_long_call() {
        const BETWEEN_SIGNALS: u64 = 3 << 20;
        let mut reserved = 0;
        let mut calls = 0;
        let old_tmpfs = |offset, len| {
            calls += 1;
            assert!(offset == reserved && calls < 1000);
            if len > BETWEEN_SIGNALS {
                return Err(Errno::INTR);
            }
            reserved += len;
            Ok(())
        };
        allocate_in_pieces((1 << 30) + 5, old_tmpfs).unwrap();
        assert_eq!(reserved, (1 << 30) + 5);
    }
}

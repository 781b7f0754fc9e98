//! Open-file-description locks on bytes of the registry. The kernel lets go of them when their
//! holder is gone, and never before, so they decide who owns what.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::fork::Uninherited;
use super::{FileName, MAX_NODES};
use crate::{Error, Result};

/// What a lock stands for.
#[derive(Debug, Clone, Copy)]
pub enum Subject<'a> {
    /// Using the hive at all. It is byte 0 in every format version, so that any can clean up.
    Presence,
    /// A place in the registry.
    Slot(usize),
    /// A node's name.
    Name(&'a str),
    /// A node's key.
    Key(&'a [u8; 32]),
    /// Having a file open.
    Use(&'a FileName),
    /// Writing a file.
    Write(&'a FileName),
}

/// The byte that is locked for a [`Subject`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Byte(i64);

impl From<Subject<'_>> for Byte {
    fn from(subject: Subject<'_>) -> Self {
        let hashed = |bytes: &[u8], seed| (1 << 32) + (xxh3_64_with_seed(bytes, seed) >> 2) as i64;
        Self(match subject {
            Subject::Presence => 0,
            Subject::Slot(slot) => 1 + slot as i64,
            Subject::Name(name) => hashed(name.as_bytes(), 1),
            Subject::Key(key) => hashed(key, 2),
            Subject::Use(file) => hashed(file.format(0).as_bytes(), 3),
            Subject::Write(file) => hashed(file.format(0).as_bytes(), 4),
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sharing {
    Shared,
    Exclusive,
}

/// One party's locks.
#[derive(Debug)]
pub(super) struct Locks {
    /// Never the file that is mapped: a mapping would keep the locks alive in a forked child.
    file: Uninherited,
    /// The kernel grants a file its own locks again, so those are counted here.
    held: Mutex<HashMap<Byte, (Sharing, usize)>>,
}

fn request(kind: i32, start: i64, len: i64) -> libc::flock {
    libc::flock { l_type: kind as i16, l_whence: 0, l_start: start, l_len: len, l_pid: 0 }
}

fn failed(errno: Errno) -> Error {
    let action = "take a file lock, which the hive's file system must support, on";
    Error::Io { action, path: super::registry::REGISTRY_FILE.into(), cause: errno.into() }
}

impl Locks {
    pub fn new(file: Uninherited) -> Self {
        Self { file, held: Mutex::default() }
    }

    pub fn file(&self) -> Result<std::os::fd::BorrowedFd<'_>> {
        self.file.get().ok_or(Error::Forked)
    }

    fn held(&self) -> MutexGuard<'_, HashMap<Byte, (Sharing, usize)>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Never waits. Returns false if the lock is held in a way that excludes this one.
    pub fn try_lock(&self, byte: Byte, sharing: Sharing) -> Result<bool> {
        let (file, mut held) = (self.file()?, self.held());
        if let Some((held_as, count)) = held.get_mut(&byte) {
            let shared = (*held_as, sharing) == (Sharing::Shared, Sharing::Shared);
            *count += usize::from(shared);
            return Ok(shared);
        }
        let kind = if sharing == Sharing::Shared { libc::F_RDLCK } else { libc::F_WRLCK };
        match fcntl(file, FcntlArg::F_OFD_SETLK(&request(kind, byte.0, 1))) {
            Ok(_) => Ok(held.insert(byte, (sharing, 1)).is_none()),
            Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
            Err(errno) => Err(failed(errno)),
        }
    }

    pub fn unlock(&self, byte: Byte) {
        let Ok(file) = self.file() else { return };
        let mut held = self.held();
        match held.get_mut(&byte) {
            Some((_, count @ 2..)) => *count -= 1,
            _ => {
                held.remove(&byte);
                let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&request(libc::F_UNLCK, byte.0, 1)));
            }
        }
    }

    /// Whether anyone holds the lock. In doubt, someone does: nothing is reclaimed on a guess.
    pub fn is_held(&self, byte: Byte) -> bool {
        self.file().is_err() || self.held().contains_key(&byte) || self.is_held_elsewhere(byte, 1)
    }

    /// Whether another party is a node. Slots are the same bytes in every format version.
    pub fn is_any_slot_held(&self) -> bool {
        self.is_held_elsewhere(Subject::Slot(0).into(), MAX_NODES as i64)
    }

    fn is_held_elsewhere(&self, first: Byte, count: i64) -> bool {
        let Ok(file) = self.file() else { return true };
        let mut probe = request(libc::F_WRLCK, first.0, count);
        fcntl(file, FcntlArg::F_OFD_GETLK(&mut probe)).is_err()
            || i32::from(probe.l_type) != libc::F_UNLCK
    }
}

impl Drop for Locks {
    /// Closing would not be enough while a child that is being spawned still has the file.
    fn drop(&mut self) {
        if let Ok(file) = self.file() {
            let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&request(libc::F_UNLCK, 0, 0)));
        }
    }
}

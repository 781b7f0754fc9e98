//! Open-file-description locks on bytes of the registry. The kernel releases a lock when its holder
//! dies and never earlier, so these locks decide who owns what.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crossbeam_utils::Backoff;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use rustix::fs::fstat;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::directory::Directory;
use super::file_name::REGISTRY_FILE;
use super::fork::Uninherited;
use super::{FileName, MAX_NODES};
use crate::{Error, Result};

/// What a lock stands for.
#[derive(Debug, Clone, Copy)]
pub enum LockTarget<'a> {
    /// Using the hive at all. This is byte 0 in every format version, so any version can clean up.
    Presence,
    /// A node's slot in the registry.
    Slot(usize),
    /// A node's name.
    Name(&'a str),
    /// A node's key.
    Key(&'a [u8; 32]),
    /// Simulating the hive's clock.
    Clock,
    /// Keeping topics after their last user has left. It is shared.
    KeepTopics,
    /// Having a file open.
    Use(&'a FileName),
    /// Writing a file.
    Write(&'a FileName),
}

/// The byte that is locked for a [`LockTarget`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Byte(i64);

impl From<LockTarget<'_>> for Byte {
    fn from(target: LockTarget<'_>) -> Self {
        let hashed = |bytes: &[u8], seed| (1 << 32) + (xxh3_64_with_seed(bytes, seed) >> 2) as i64;
        Self(match target {
            LockTarget::Presence => 0,
            LockTarget::Slot(slot) => 1 + slot as i64,
            LockTarget::Name(name) => hashed(name.as_bytes(), 1),
            LockTarget::Key(key) => hashed(key, 2),
            LockTarget::Clock => hashed(&[], 5),
            LockTarget::KeepTopics => hashed(&[], 6),
            LockTarget::Use(file) => hashed(file.format(0).as_bytes(), 3),
            LockTarget::Write(file) => hashed(file.format(0).as_bytes(), 4),
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sharing {
    Shared,
    Exclusive,
}

/// The locks that one open hive holds.
#[derive(Debug)]
pub(super) struct Locks {
    /// Never the file that is mapped: a mapping would keep the locks alive in a forked child.
    file: Uninherited,
    /// The kernel lets a file take a lock that it already holds, so repeats are counted here.
    held: Mutex<HashMap<Byte, (Sharing, usize)>>,
}

fn request(kind: i32, start: i64, len: i64) -> libc::flock {
    libc::flock { l_type: kind as i16, l_whence: 0, l_start: start, l_len: len, l_pid: 0 }
}

fn failed(errno: Errno) -> Error {
    let action = "take a file lock, which the hive's file system must support, on";
    Error::Io { action, path: REGISTRY_FILE.into(), cause: errno.into() }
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
        let file = self.file()?;
        let mut held = self.held();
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

    /// Whether anyone holds the lock. If the check fails it says yes, so nothing is reclaimed on a
    /// guess.
    pub fn is_held(&self, byte: Byte) -> bool {
        self.file().is_err() || self.held().contains_key(&byte) || self.is_held_elsewhere(byte, 1)
    }

    /// Whether any other node is in the hive. Slots lock the same bytes in every format version.
    pub fn is_any_slot_held(&self) -> bool {
        self.is_held_elsewhere(LockTarget::Slot(0).into(), MAX_NODES as i64)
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

pub(super) fn open_locks(directory: &Directory) -> Result<Option<Locks>> {
    Ok(Uninherited::open(|| directory.open_file(REGISTRY_FILE))?.map(Locks::new))
}

/// Whether the file of `locks` is still the directory's registry.
pub(super) fn is_linked(directory: &Directory, locks: &Locks) -> Result<bool> {
    let ours =
        fstat(locks.file()?).map_err(|errno| directory.error("inspect", REGISTRY_FILE, errno))?;
    Ok(directory.inspect(REGISTRY_FILE)?.is_some_and(|named| named.st_ino == ours.st_ino))
}

/// Retries for two seconds, which outlasts any lock that a running process holds
/// briefly.
pub(super) fn retry_briefly<T>(
    mut attempt: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    // Most locks are held for microseconds, so the first tries do not sleep.
    let backoff = Backoff::new();
    for _ in 0..2_000 {
        if let Some(done) = attempt()? {
            return Ok(Some(done));
        }
        if backoff.is_completed() {
            std::thread::sleep(Duration::from_millis(1));
        } else {
            backoff.snooze();
        }
    }
    Ok(None)
}

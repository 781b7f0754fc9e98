//! Keeps a forked child from holding its parent's locks or using its handles.
//!
//! A child shares its parent's open files, and so would keep a dead parent's locks alive. It
//! closes them before `fork` returns.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use crate::Result;

/// How many forks lie between this process and the one that first joined a hive.
static FORKS: AtomicU32 = AtomicU32::new(0);
/// Whether any node of this process may have become unusable. While it is false, checking a node
/// takes this one load.
static HAS_HAD_FAULT: AtomicBool = AtomicBool::new(false);
static CLOSE_ON_FORK: Mutex<Vec<RawFd>> = Mutex::new(Vec::new());

thread_local! {
    /// Held across `fork`, so that no other thread is between opening a file and listing it.
    static FORKING: Cell<Option<MutexGuard<'static, Vec<RawFd>>>> = const { Cell::new(None) };
}

/// Makes every later check of a node in this process look at the node itself.
pub(super) fn note_fault() {
    HAS_HAD_FAULT.store(true, Relaxed);
}

#[inline(always)]
pub(super) fn has_had_fault() -> bool {
    HAS_HAD_FAULT.load(Relaxed)
}

fn close_on_fork() -> MutexGuard<'static, Vec<RawFd>> {
    CLOSE_ON_FORK.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn before_fork() {
    let _ = FORKING.try_with(|forking| forking.set(Some(close_on_fork())));
}

extern "C" fn in_parent() {
    let _ = FORKING.try_with(Cell::take);
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    note_fault();
    if let Ok(Some(mut files)) = FORKING.try_with(Cell::take) {
        for file in files.drain(..) {
            // SAFETY: its `Uninherited` sees the new count, and neither uses nor closes it again.
            unsafe { libc::close(file) };
        }
    }
}

/// A process, as distinct from the children that it forks.
#[derive(Debug, Clone, Copy)]
pub struct Process(u32);

impl Process {
    /// The calling process.
    pub fn this() -> Self {
        static HANDLERS: Once = Once::new();
        HANDLERS.call_once(|| {
            // SAFETY: the handlers live for ever, and the child's allocates nothing.
            unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
        });
        Self(FORKS.load(Relaxed))
    }

    /// False in a child that it has forked.
    #[inline(always)]
    pub fn is_this(self) -> bool {
        FORKS.load(Relaxed) == self.0
    }
}

/// An open file that forked children do not keep.
#[derive(Debug)]
pub(super) struct Uninherited {
    file: Option<OwnedFd>,
    process: Process,
}

impl Uninherited {
    pub fn open(open: impl FnOnce() -> Result<Option<OwnedFd>>) -> Result<Option<Self>> {
        let process = Process::this();
        let mut listed = close_on_fork();
        let file = open()?;
        listed.extend(file.as_ref().map(OwnedFd::as_raw_fd));
        Ok(file.map(|file| Self { file: Some(file), process }))
    }

    /// None in a forked child.
    pub fn get(&self) -> Option<BorrowedFd<'_>> {
        self.file.as_ref().filter(|_| self.process.is_this()).map(OwnedFd::as_fd)
    }
}

impl Drop for Uninherited {
    fn drop(&mut self) {
        let Some(file) = self.file.take() else { return };
        if self.process.is_this() {
            let mut listed = close_on_fork();
            listed.retain(|&listed| listed != file.as_raw_fd());
            drop(file);
        } else {
            // The number may be another file's by now.
            let _ = file.into_raw_fd();
        }
    }
}

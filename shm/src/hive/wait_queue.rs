//! Wakes the readers of one source: those that sleep on it alone, and those that use a waker.

use std::io::Write;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags};

use super::MAX_WAITERS;
use super::directory::Directory;
use crate::Region;
use crate::ordering::Relaxed;
use crate::region::APART;
use crate::ring::{Signal, Wake, set_bits};

pub(super) const OWNER: usize = 0;
pub(super) const SIGNAL: usize = 1;

/// The words of all of a hive's wakers, and the directory that has their FIFOs.
#[derive(Debug)]
pub(super) struct Wakers {
    words: Region,
    directory: Arc<Directory>,
    hive_id: u32,
}

impl Wakers {
    pub fn new(words: Region, directory: &Arc<Directory>, hive_id: u32) -> Self {
        Self { words, directory: directory.clone(), hive_id }
    }

    pub fn get(&self, waker: usize) -> Region {
        self.words.part(waker * APART..(waker + 1) * APART)
    }
}

/// Where the readers of one source sleep.
///
/// ```text
/// word 0       a signal
/// word 16...   a bit for each waker that has listened here
/// ```
///
/// Bits are never cleared: a stale one costs at most a needless wake-up.
#[derive(Debug, Clone)]
pub struct WaitQueue {
    signal: Signal,
    wakers: Region,
}

impl WaitQueue {
    pub(super) const WORDS: usize = APART + MAX_WAITERS / 64;

    pub(super) fn new(region: Region) -> Self {
        Self { signal: Signal::at(&region, 0), wakers: region.rest(APART) }
    }

    /// Where to sleep for this source alone.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Makes the next notification wake this waker.
    pub(super) fn register(&self, waker: usize) {
        let word = self.wakers.word(waker / 64);
        let bit = 1 << (waker % 64);
        if word.load(Relaxed) & bit == 0 {
            word.fetch_or(bit, Relaxed);
        }
        self.signal.arm(Wake::Relay);
    }

    #[inline(always)]
    pub(super) fn notify(&self, wakers: &Wakers) {
        self.signal.notify(|| self.notify_wakers(wakers));
    }

    #[inline(always)]
    pub(super) fn notify_fenced(&self, wakers: &Wakers) {
        self.signal.notify_fenced(|| self.notify_wakers(wakers));
    }

    fn notify_wakers(&self, wakers: &Wakers) {
        for index in 0..self.wakers.word_count() {
            for waker in set_bits(index, self.wakers.load(index)) {
                Signal::at(&wakers.get(waker), SIGNAL).notify(|| write_fifo(wakers, waker));
            }
        }
    }
}

/// If this fails, the owner is gone, already has a byte to read, or is woken by its timer.
fn write_fifo(wakers: &Wakers, waker: usize) {
    // `FileName::format` would allocate.
    let mut buffer = [0; 32];
    let mut rest = buffer.as_mut_slice();
    let _ = write!(rest, "{:08x}.bell.{waker}", wakers.hive_id);
    let len = 32 - rest.len();
    // Opened for reading too, so that the write cannot raise SIGPIPE.
    let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    if let Ok(fifo) = fs::openat(&wakers.directory, &buffer[..len], flags, Mode::empty()) {
        let _ = rustix::io::write(fifo, &[1]);
    }
}

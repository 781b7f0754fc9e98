//! Wakes the readers of one source: those that sleep on it alone, and those that use a waker.

use std::io::Write;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags};

use super::MAX_WAITERS;
use super::directory::Directory;
use crate::Region;
use crate::ordering::Relaxed;
use crate::region::APART;
use crate::ring::{PendingSet, Signal, Wake, set_bits};

pub(super) const OWNER: usize = 0;
pub(super) const SIGNAL: usize = 1;
const NOTIFIED_TAGS: usize = SIGNAL + Signal::WORDS;

/// How many tags there are. Several queues may have the same one.
pub const WAIT_TAGS: usize = 64 * (APART - NOTIFIED_TAGS - 1);

/// The tags of the queues that have notified the waker which has these words.
pub(super) fn notified_tags(waker: &Region) -> PendingSet {
    PendingSet::unpadded(waker.rest(NOTIFIED_TAGS))
}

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
/// word 2       its tag plus 1, or 0 if nobody has given it one
/// word 16...   a bit for each waker that has listened here
/// ```
///
/// A *tag* is a small number, by which a waker learns which of its many queues have notified it.
/// Bits are never cleared: a stale one costs at most a needless wake-up.
#[derive(Debug, Clone)]
pub struct WaitQueue {
    signal: Signal,
    /// From the tag on.
    words: Region,
}

const TAG: usize = 0;
const WAKERS: usize = APART - Signal::WORDS;

impl WaitQueue {
    pub(super) const WORDS: usize = APART + MAX_WAITERS / 64;

    pub(super) fn new(region: Region) -> Self {
        Self { signal: Signal::at(&region, 0), words: region.rest(Signal::WORDS) }
    }

    /// Where to sleep for this source alone.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    #[inline]
    fn tag(&self) -> Option<usize> {
        Some(self.words.load(TAG).checked_sub(1)? as usize % WAIT_TAGS)
    }

    /// Its tag. If it has none, it gets `fresh()`. A notifier that sees a later arming sees this too.
    #[inline]
    pub(super) fn ensure_tag(&self, fresh: impl FnOnce() -> usize) -> usize {
        self.tag().unwrap_or_else(|| {
            let word = (fresh() % WAIT_TAGS) as u64 + 1;
            let _ = self.words.word(TAG).compare_exchange(0, word, Relaxed, Relaxed);
            self.tag().unwrap_or(0)
        })
    }

    /// Makes the next notification wake this waker.
    pub(super) fn register(&self, waker: usize) {
        let word = self.words.word(WAKERS + waker / 64);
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
        let tag = self.tag();
        for index in 0..self.words.word_count() - WAKERS {
            for waker in set_bits(index, self.words.load(WAKERS + index)) {
                let words = wakers.get(waker);
                // Before the signal's fence, so that a waker which is armed too late finds the tag.
                if let Some(tag) = tag {
                    notified_tags(&words).insert(tag);
                }
                Signal::at(&words, SIGNAL).notify(|| write_fifo(wakers, waker));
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

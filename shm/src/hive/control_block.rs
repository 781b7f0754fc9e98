//! The control block of a table or topic: a small file that its writers and readers all open.
//! Whoever comes first creates it, so start order does not matter.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::control_view::{
    CAUSE, CAUSE_BYTES, DEFAULT_BYTES, FRAMES, GENERATION, READER_SLOTS, REFUSED, TIMES_TAKEN,
    WAIT_QUEUE, WANTED_HISTORY, WORDS, WRITER, WRITERS,
};
use super::locks::{Sharing, retry_briefly};
use super::{
    ControlView, FileName, HiveChange, Keep, LockGuard, LockTarget, MAX_READERS, Member,
    ReaderCounts, Refusal, WaitQueue, Watched,
};
use crate::ordering::{Edge, Relaxed};
use crate::region::LINE_WORDS;
use crate::{Error, Region, Result};

/// A control block that a node is using, which `clean` therefore leaves alone. The last user
/// removes the file, unless it belongs to a table with values, which a later reader can still get.
#[derive(Debug)]
pub struct ControlBlock {
    member: Arc<Member>,
    view: ControlView,
    wait_queue: WaitQueue,
    /// Dropped before the lock below, because the file may be removed once that is released.
    _watched: Watched,
    _in_use: LockGuard,
    reclaim: Reclaim,
}

/// Removes an unused control block when dropped. That happens after the block's lock is released.
#[derive(Debug)]
struct Reclaim {
    member: Arc<Member>,
    view: ControlView,
    file: FileName,
    is_publisher: AtomicBool,
}

impl Reclaim {
    /// Whether a recorder may yet want to see what this publisher has left.
    fn is_kept(&mut self) -> bool {
        *self.is_publisher.get_mut()
            && self.file.is_local_control()
            && self.member.hive().is_locked(LockTarget::KeepTopics)
    }

    fn notify_directories(&self) {
        if self.file.is_local_control() && self.member.is_ours() {
            self.member.hive().notify_change(HiveChange::Contents);
        }
    }
}

impl Drop for Reclaim {
    fn drop(&mut self) {
        // Check before taking the lock too, because a starting writer would have to wait for the
        // lock.
        let has_values = matches!(self.file, FileName::Table(_)) && self.view.generation() != 0;
        if !has_values && self.member.is_ours() && !self.is_kept() {
            self.member.hive().discard(&self.file, Keep::Values);
        }
        // A publisher drops its control block last, so its slot is free by now.
        if *self.is_publisher.get_mut() {
            self.notify_directories();
        }
    }
}

impl ControlBlock {
    /// Opens the control block, or makes it.
    pub fn open(member: &Arc<Member>, file: FileName) -> Result<Self> {
        member.check()?;
        let lock = LockTarget::Use(&file).into();
        let in_use =
            retry_briefly(|| member.try_lock_as(lock, Sharing::Shared))?.ok_or_else(|| {
                let holder = "a process that was stopped while it removed the file".into();
                Error::Taken { what: file.format(member.hive().id), holder }
            })?;
        let view = loop {
            if let Some(view) = ControlView::open(member.hive(), &file)? {
                break view;
            }
            let draft = member.draft(&file, WORDS)?;
            if draft.publish(&file)? {
                break ControlView(draft.body().clone());
            }
        };
        let wait_queue = WaitQueue::new(view.0.part(WAIT_QUEUE..READER_SLOTS));
        Ok(Self {
            member: member.clone(),
            view: view.clone(),
            wait_queue,
            _watched: member.watch(file.clone()),
            _in_use: in_use,
            reclaim: Reclaim { member: member.clone(), view, file, is_publisher: false.into() },
        })
    }

    /// The node that has it open.
    #[inline(always)]
    pub fn member(&self) -> &Arc<Member> {
        &self.member
    }

    /// Where its readers sleep.
    pub fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    /// Wakes its readers.
    #[inline(always)]
    pub fn notify(&self) {
        self.member.hive().notify(&self.wait_queue);
    }

    /// Announces a file that is already in place. The caller is the only writer.
    pub fn set_generation(&self, generation: u64) {
        self.view.0.word(GENERATION).store(generation, Edge::Announce.release());
        self.reclaim.notify_directories();
    }

    /// Announces a publisher's ring, which already exists. A topic's generation has a bit for each
    /// ring.
    pub fn add_to_generation(&self, bit: usize) {
        self.view.0.word(GENERATION).fetch_or(1 << bit, Edge::Announce.release());
        self.reclaim.is_publisher.store(true, Relaxed);
        self.reclaim.notify_directories();
    }

    /// For a bulk topic: the word that says which service its ends have open.
    #[cfg(feature = "bulk")]
    pub(crate) fn service_word(&self) -> &crate::ordering::AtomicU64 {
        self.view.0.word(WRITER)
    }

    /// Counts frames that a link has left out.
    pub fn skip_frames(&self, count: u32) {
        // Pairs with the acquire in `frames`.
        FRAMES.into_iter().for_each(|word| {
            _ = self.view.0.word(word).fetch_add(count.into(), Edge::Announce.release())
        });
    }

    /// Counts a frame before and after `send`, and wakes the readers.
    #[inline(always)]
    pub fn count_frame<T>(&self, send: impl FnOnce() -> T) -> T {
        // Pairs with the acquire in `frames`.
        let count = |word| self.view.0.word(word).fetch_add(1, Edge::Announce.release());
        count(FRAMES[0]);
        let sent = send();
        count(FRAMES[1]);
        self.notify();
        sent
    }

    /// Asks a mirror's writer to keep at least this much history.
    pub fn want_history(&self, span_ns: u64, bytes: Option<usize>) {
        let [span_word, bytes_word] = WANTED_HISTORY.map(|word| self.view.0.word(word));
        let raise = |word: u64| match bytes {
            Some(bytes) => Some(word.max(word & DEFAULT_BYTES | bytes as u64)),
            None => Some(word | DEFAULT_BYTES),
        };
        let _ = bytes_word.fetch_update(Relaxed, Relaxed, raise);
        // Pairs with the acquire in `wanted_history`.
        span_word.fetch_max(span_ns, Edge::Announce.release());
    }

    /// Names this node as the writer. The caller holds the lock that makes it the only one.
    pub fn begin_writing(&self) {
        self.view.0.word(WRITER).store(self.member.id().to_bits(), Edge::Announce.release());
        self.view.0.word(WRITERS).fetch_add(1, Edge::Announce.release());
    }

    /// Says that the writer has left.
    pub fn end_writing(&self) {
        if self.member.is_ours() {
            self.view.0.word(WRITER).store(0, Edge::Announce.release());
            self.notify();
        }
    }

    /// Tells the readers why another hive is not sending this. None clears the refusal.
    pub fn set_refusal(&self, refusal: Option<&Refusal>) {
        if !self.member.is_ours() || (refusal.is_none() && !self.is_refused()) {
            return;
        }
        let code = match refusal {
            None => 0,
            Some(Refusal::NotExported) => 1,
            Some(Refusal::Failed(cause)) => {
                let mut padded = [0; CAUSE_BYTES];
                padded.iter_mut().zip(cause.bytes()).for_each(|(to, byte)| *to = byte);
                self.view.0.write(CAUSE, &padded);
                2
            }
        };
        // Pairs with the acquire in `refusal`.
        self.view.0.word(REFUSED).store(code, Edge::Announce.release());
        self.notify();
    }

    /// Counts this node among the readers, for as long as the result is kept.
    pub fn register_reader(&self, counts: ReaderCounts) -> Result<ReaderSlot> {
        let words = &self.view.0;
        let member = &self.member;
        let free = |&slot: &usize| member.hive().take_over(words.word(slot), member.id());
        let slot = (READER_SLOTS..WORDS).step_by(LINE_WORDS).find(free);
        let slot =
            slot.ok_or(Error::Limit { what: "readers of one table or topic", limit: MAX_READERS })?;
        let slot =
            ReaderSlot { member: member.clone(), words: words.part(slot..slot + LINE_WORDS) };
        slot.report(counts);
        // Pairs with the acquire in `readers_opened`.
        slot.words.word(TIMES_TAKEN).fetch_add(1, Edge::Announce.release());
        Ok(slot)
    }
}

impl Deref for ControlBlock {
    type Target = ControlView;

    #[inline(always)]
    fn deref(&self) -> &ControlView {
        &self.view
    }
}

/// A reader's slot in a control block, where it shows its counts.
#[derive(Debug)]
pub struct ReaderSlot {
    member: Arc<Member>,
    words: Region,
}

impl ReaderSlot {
    /// Shows the reader's counts to tools such as `ls`.
    #[inline(always)]
    pub fn report(&self, counts: ReaderCounts) {
        self.report_position(counts.position);
        self.words.store(2, counts.missed);
        self.words.store(3, counts.repairs);
    }

    /// The same when only its position has changed.
    #[inline(always)]
    pub fn report_position(&self, position: u64) {
        self.words.store(1, position);
    }
}

impl Drop for ReaderSlot {
    fn drop(&mut self) {
        if self.member.is_ours() {
            let _ = self.words.word(0).compare_exchange(
                self.member.id().to_bits(),
                0,
                Relaxed,
                Relaxed,
            );
        }
    }
}

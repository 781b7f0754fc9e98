//! The layout of a control block, and read-only access to it.
//!
//! ```text
//! word 0       the generation: it changes when the readers have a new file to open
//! word 1       the writer, or 0; for a bulk topic, the service that its ends have open
//! word 2       how many writers there have been
//! word 3       for what is another hive's: 1 while that refuses it, 2 while the bridge has failed at it
//! word 4, 5    for a bulk topic: how many frames have begun to be sent, and how many have been;
//!              for a mirror: the nanoseconds and the bytes of history that its readers ask for
//! word 6       the cause of that failure, as text that is padded with zeros
//! word 16      the readers' wait queue
//! word 48...   a line for each reader: its node, its counts, and how many readers have had it
//! ```

use super::{FileName, Hive, NodeId, WaitQueue};
use crate::ordering::Edge;
use crate::region::{APART, LINE_WORDS};
use crate::{Error, Region, Result};

/// The most readers of one table or topic at once.
pub const MAX_READERS: usize = 512;

pub(super) const GENERATION: usize = 0;
pub(super) const WRITER: usize = 1;
pub(super) const WRITERS: usize = 2;
pub(super) const REFUSED: usize = 3;
pub(super) const FRAMES: [usize; 2] = [4, 5];
pub(super) const WANTED_HISTORY: [usize; 2] = FRAMES;
/// A bit in the word of the wanted bytes.
pub(super) const DEFAULT_BYTES: u64 = 1 << 63;
pub(super) const CAUSE: usize = 6;
pub(super) const CAUSE_BYTES: usize = 8 * (WAIT_QUEUE - CAUSE);
pub(super) const WAIT_QUEUE: usize = APART;
pub(super) const READER_SLOTS: usize = WAIT_QUEUE + WaitQueue::WORDS;
/// Within a reader's line.
pub(super) const TIMES_TAKEN: usize = 4;
pub(super) const WORDS: usize = READER_SLOTS + MAX_READERS * LINE_WORDS;

/// The counts that a reader shows to tools such as `ls`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ReaderCounts {
    /// How far it has read.
    pub position: u64,
    /// How many ticks or samples it has missed.
    pub missed: u64,
    /// How often it had to recover from damage.
    pub repairs: u64,
}

/// The history that the readers of a mirror ask for. It is all zero if none has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct WantedHistory {
    /// The longest span.
    pub span_ns: u64,
    /// The most bytes that any has named.
    pub bytes: u64,
    /// Whether any has left the bytes to the default, which depends on the table's size.
    pub has_default_bytes: bool,
}

/// Why a table or topic of another hive is not coming.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    /// That hive does not export it.
    NotExported,
    /// A bridge has failed to carry it. The control block keeps the first 80 bytes of the cause.
    Failed(String),
}

/// Read-only access to a control block, which does not count as using it.
#[derive(Debug, Clone)]
pub struct ControlView(pub(super) Region);

impl ControlView {
    /// Maps the control block, if it exists.
    pub fn open(hive: &Hive, file: &FileName) -> Result<Option<Self>> {
        match hive.open_segment(file)? {
            Some(words) if words.word_count() != WORDS => {
                Err(Error::Corrupt("a control block has the wrong size"))
            }
            words => Ok(words.map(Self)),
        }
    }

    /// Changes when the readers have a new file to open. It is 0 until there is one.
    #[inline(always)]
    pub fn generation(&self) -> u64 {
        self.0.word(GENERATION).load(Edge::Announce.acquire())
    }

    /// How many writers there have been, and the last writer unless it closed the table.
    #[inline(always)]
    pub fn writer(&self) -> (u64, NodeId) {
        // In this order the count is never newer than the writer.
        let writers = self.0.word(WRITERS).load(Edge::Announce.acquire());
        (writers, NodeId::from_bits(self.0.word(WRITER).load(Edge::Announce.acquire())))
    }

    /// Whether there is a [refusal](Self::refusal).
    #[inline(always)]
    pub fn is_refused(&self) -> bool {
        self.0.load(REFUSED) != 0
    }

    /// Why this is not coming from another hive.
    #[cold]
    pub fn refusal(&self) -> Option<Refusal> {
        // Pairs with the release in `set_refusal`.
        match self.0.word(REFUSED).load(Edge::Announce.acquire()) {
            0 => None,
            1 => Some(Refusal::NotExported),
            _ => {
                let mut cause = [0; CAUSE_BYTES];
                self.0.read(CAUSE, &mut cause);
                Some(Refusal::Failed(String::from_utf8_lossy(&cause).trim_end_matches('\0').into()))
            }
        }
    }

    /// How many frames have begun to be sent, and how many have been.
    #[inline(always)]
    pub fn frames(&self) -> [u64; 2] {
        // Pairs with the release in `count_frame`: a frame that is counted as sent is in the queues.
        FRAMES.map(|word| self.0.word(word).load(Edge::Announce.acquire()))
    }

    /// For a mirror: the most history that its readers have asked for.
    #[inline(always)]
    pub fn wanted_history(&self) -> WantedHistory {
        // Pairs with the release in `want_history`: the bytes are there before the time.
        let [span_ns, bytes] =
            WANTED_HISTORY.map(|word| self.0.word(word).load(Edge::Announce.acquire()));
        WantedHistory {
            span_ns,
            bytes: bytes & !DEFAULT_BYTES,
            has_default_bytes: bytes & DEFAULT_BYTES != 0,
        }
    }

    /// Every live reader.
    pub fn readers(&self, hive: &Hive) -> impl Iterator<Item = (NodeId, ReaderCounts)> {
        let slots = (READER_SLOTS..WORDS).step_by(LINE_WORDS).map(|slot| {
            let node = NodeId::from_bits(self.0.word(slot).load(Edge::Announce.acquire()));
            let [position, missed, repairs] = [1, 2, 3].map(|count| self.0.load(slot + count));
            (node, ReaderCounts { position, missed, repairs })
        });
        slots.filter(|(node, _)| hive.is_alive(*node))
    }

    /// How many readers it has had, including those that have left.
    pub fn readers_opened(&self) -> u64 {
        // Pairs with the release in `register_reader`.
        let times = |slot: usize| self.0.word(slot + TIMES_TAKEN).load(Edge::Announce.acquire());
        (READER_SLOTS..WORDS).step_by(LINE_WORDS).map(times).fold(0, u64::wrapping_add)
    }
}

//! Which of a receiver's lanes want its attention, so that it need not poll the idle ones.
//!
//! ```text
//! word 0       not zero if any bit below may be set
//! word 1...    a bit for each lane, so that the first 448 share the line of word 0
//! ```

use super::set_bits;
use crate::Region;
use crate::ordering::{Edge, Relaxed};
use crate::region::APART;

const ANY: usize = 0;
const BITS: usize = 1;

/// A set of lane numbers that many processes add to and one empties.
#[derive(Debug, Clone)]
pub struct PendingSet(Region);

impl PendingSet {
    /// The words that a set of `lanes` numbers takes, with the padding after it.
    pub const fn words(lanes: usize) -> usize {
        APART + lanes.div_ceil(64)
    }

    /// The set that fills `region`, which has the padding too.
    pub fn new(region: Region) -> Self {
        Self::unpadded(region.part(0..BITS + region.word_count() - APART))
    }

    /// A set that has 64 numbers for each word of `region` but the first.
    pub fn unpadded(region: Region) -> Self {
        Self(region)
    }

    /// Adds a lane.
    pub fn insert(&self, lane: usize) {
        self.0.word(BITS + lane / 64).fetch_or(1 << (lane % 64), Edge::Pending.release());
        // A plain store would hide earlier producers' releases from the consumer.
        self.0.word(ANY).fetch_or(1, Edge::Pending.release());
    }

    /// Whether a lane is in the set.
    pub fn contains(&self, lane: usize) -> bool {
        self.0.load(BITS + lane / 64) >> (lane % 64) & 1 != 0
    }

    /// Whether [`PendingSet::drain`] is worth calling. It costs one load.
    #[inline(always)]
    pub fn is_flagged(&self) -> bool {
        self.watcher()()
    }

    /// [`PendingSet::is_flagged`], for a tight loop.
    #[inline(always)]
    pub fn watcher(&self) -> impl Fn() -> bool {
        let any = self.0.word(ANY);
        move || any.load(Relaxed) != 0
    }

    /// Empties the set, handing over each lane.
    pub fn drain(&self, mut each: impl FnMut(usize)) {
        self.0.word(ANY).swap(0, Edge::Pending.acquire());
        let bits = &self.0.words()[BITS..];
        for (index, word) in bits.iter().enumerate() {
            if word.load(Relaxed) != 0 {
                set_bits(index, word.swap(0, Edge::Pending.acquire())).for_each(&mut each);
            }
        }
    }
}

//! Which words of a snapshot a reader copies, so that a read costs only what it uses.

use std::ops::Range;

use hivesync_codec::table::Catalog;
use hivesync_shm::ring::snapshot::View;
use zerocopy::IntoBytes;

/// Shorter text and lists are copied whole, which is quicker than looking at their length first.
const MIN_LIST_WORDS: usize = 64;

/// Text, bytes or a list, of which only the used part is copied.
#[derive(Debug)]
struct List {
    /// The first of these words is the length.
    words: Range<usize>,
    words_for_four_elements: usize,
    /// How many words after the length are copied, which is all that may not be zero.
    reach: usize,
}

impl List {
    /// A torn length does no harm, since the snapshot is then read again.
    #[inline(always)]
    fn used_words(&self, body: &[u32]) -> usize {
        (body[self.words.start] as usize * self.words_for_four_elements).div_ceil(4)
    }
}

#[derive(Debug, Default)]
pub(super) struct CopyPlan {
    /// What is always copied. Each run starts and ends at an even word.
    runs: Vec<Range<usize>>,
    lists: Vec<List>,
    bytes: usize,
}

/// Shared memory is read in pairs of words.
#[inline(always)]
fn widen(words: Range<usize>) -> Range<usize> {
    words.start & !1..words.end.next_multiple_of(2)
}

impl CopyPlan {
    /// The plan for the fields that have these indexes.
    pub fn new(catalog: &Catalog, fields: impl Iterator<Item = usize>) -> Self {
        let mut plan = Self::default();
        for index in fields {
            let words = catalog.words_of(index);
            match catalog.words_for_four_elements(index) {
                Some(words_for_four_elements) if words.len() >= MIN_LIST_WORDS => {
                    plan.runs.push(widen(words.start..words.start + 1));
                    plan.lists.push(List { words, words_for_four_elements, reach: 0 });
                }
                _ => plan.runs.push(widen(words)),
            }
        }
        plan.runs.sort_unstable_by_key(|run| run.start);
        plan.runs.dedup_by(|next, run| {
            let joins = next.start <= run.end;
            run.end = if joins { run.end.max(next.end) } else { run.end };
            joins
        });
        plan.bytes = 4 * plan.runs.iter().map(Range::len).sum::<usize>();
        plan
    }

    /// How much it copies at least.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Call this before copying. What a list no longer uses is then copied too, and so becomes zero,
    /// as the log's differences expect.
    #[inline(always)]
    pub fn note_lengths(&mut self, body: &[u32]) {
        self.lists.iter_mut().for_each(|list| list.reach = list.used_words(body));
    }

    #[inline(always)]
    pub fn copy(&mut self, view: View<'_>, body: &mut [u32]) {
        for run in &self.runs {
            view.copy(run.start / 2, body[run.clone()].as_mut_bytes());
        }
        for list in &mut self.lists {
            list.reach = list.reach.max(list.used_words(body));
            let Range { start, end } = list.words;
            let run = widen(start..end.min(start + 1 + list.reach));
            view.copy(run.start / 2, body[run].as_mut_bytes());
        }
    }
}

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
}

#[derive(Debug, Default)]
pub(super) struct CopyPlan {
    /// What is always copied. Each run starts and ends at an even word.
    runs: Vec<Range<usize>>,
    lists: Vec<List>,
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
                    plan.lists.push(List { words, words_for_four_elements });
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
        plan
    }

    #[inline(always)]
    pub fn copy(&self, view: View<'_>, body: &mut [u32]) {
        for run in &self.runs {
            view.copy(run.start / 2, body[run.clone()].as_mut_bytes());
        }
        for List { words, words_for_four_elements } in &self.lists {
            // A torn length does no harm, since the snapshot is then read again.
            let used = (body[words.start] as usize * words_for_four_elements).div_ceil(4);
            let run = widen(words.start..words.end.min(words.start + 1 + used));
            view.copy(run.start / 2, body[run].as_mut_bytes());
        }
    }
}

//! Hashes of what a decoder should hold: of all of it, and of each stretch.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;
use zerocopy::IntoBytes;

use super::Catalog;

const MAX_STRETCHES: usize = 64;
/// Below this, a stretch's hash costs about as much as its values.
const MIN_STRETCH_VALUES: usize = 8;

pub(super) fn of(held: &[u32]) -> u64 {
    xxh3_64(held.as_bytes())
}

/// The positions of each stretch, and its hash.
pub(super) fn of_stretches(
    catalog: &Catalog,
    held: &[u32],
) -> impl Iterator<Item = (Range<usize>, u64)> {
    let values = catalog.value_count();
    let len = values.div_ceil(MAX_STRETCHES).max(MIN_STRETCH_VALUES);
    let stretches = (0..values).step_by(len).map(move |start| start..values.min(start + len));
    stretches.map(|positions| (positions.clone(), of(&held[catalog.words_at(positions)])))
}

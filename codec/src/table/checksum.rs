//! Hashes of the values that a decoder should hold: one for the whole table, or one for each range.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;
use zerocopy::IntoBytes;

use super::Catalog;

const MAX_RANGES: usize = 64;
/// The hash of a shorter range would cost about as many bytes as its values.
const MIN_RANGE_VALUES: usize = 8;

pub(super) fn of(held: &[u32]) -> u64 {
    xxh3_64(held.as_bytes())
}

/// The positions of each range, and its hash.
pub(super) fn of_ranges(
    catalog: &Catalog,
    held: &[u32],
) -> impl Iterator<Item = (Range<usize>, u64)> {
    let values = catalog.value_count();
    let len = values.div_ceil(MAX_RANGES).max(MIN_RANGE_VALUES);
    let ranges = (0..values).step_by(len).map(move |start| start..values.min(start + len));
    ranges.map(|positions| (positions.clone(), of(&held[catalog.words_at(positions)])))
}

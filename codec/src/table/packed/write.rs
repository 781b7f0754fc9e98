//! Encodes a packed body: it finds the changes, chooses the codes that suit them, and writes those.
//!
//! A table of one kind of `f32` does each step for a [batch](crate::table::batch) at a time.

use super::{BASE_BITS, GAP_ORDER_BITS, WIDTH_BITS};
use super::{Code, Layout, coded_classes, max_bits, with_layout};
use crate::bits::{BitWriter, WINDOW_BITS, bit_length, small_bit_length};
use crate::table::Catalog;
use crate::table::batch::{BATCH, gather, scatter};
use crate::table::change::NewTick;
use crate::table::class::{CLASSES, FLAG, ROUNDED, class};
use crate::table::grid::Grid;
use crate::table::header::{self, FrameType};

/// Fewer changes are quicker one by one.
const MIN_BATCHED: usize = 24;

/// The changed values, between the encoder's steps.
#[derive(Debug, Clone, Default)]
pub(in crate::table) struct Entries {
    /// A zero, and then each position plus one. So each gap follows from two neighbouring entries.
    ends: Vec<u32>,
    /// Zigzag: 1, 2, 3, 4 stand for -1, 1, -2, 2. Never zero.
    differences: Vec<u64>,
}

impl Entries {
    /// Makes room for a frame in which `values` change.
    pub fn grow(&mut self, values: usize) {
        let len = self.differences.len().max(values + 1);
        self.ends.resize(1 + len, 0);
        self.differences.resize(len, 0);
    }

    /// The position, the gap and the difference of each of the first `count`.
    #[inline(always)]
    fn iter(&self, count: usize) -> impl Iterator<Item = (usize, u32, u64)> {
        let ends = self.ends[..count].iter().zip(&self.ends[1..=count]);
        let entries = ends.zip(&self.differences[..count]);
        entries.map(|((&last, &end), &difference)| (end as usize - 1, end - last - 1, difference))
    }
}

/// Fills [`Entries`].
struct Found<'a> {
    ends: &'a mut [u32],
    differences: &'a mut [u64],
    count: usize,
}

impl Found<'_> {
    /// Always stores, and counts the entry only if the value moved. A branch would often be
    /// mispredicted.
    #[inline(always)]
    fn add(&mut self, position: usize, difference: u64) {
        self.ends[self.count] = position as u32 + 1;
        self.differences[self.count] = difference;
        self.count += usize::from(difference != 0);
    }
}

#[inline(always)]
fn zigzag(step: i64) -> u64 {
    (step << 1 ^ step >> 63) as u64
}

/// The bit lengths of one class's differences.
#[derive(Clone, Copy, Default)]
struct Lengths {
    count: u32,
    sum: u32,
    /// Bit `n` is set if a difference had `n + 1` bits.
    seen: u64,
}

impl Lengths {
    /// For differences of at most 52 bits.
    #[inline(always)]
    fn of_small(differences: &[u64]) -> Self {
        let lengths = differences.iter().map(|&difference| small_bit_length(difference));
        let (sum, seen) = lengths.fold((0, 0), |(sum, seen), it| (sum + it, seen | 1 << it));
        Self { count: differences.len() as u32, sum: sum as u32, seen: seen >> 1 }
    }

    #[inline(always)]
    fn add(&mut self, length: u32) {
        self.count += 1;
        self.sum += length;
        self.seen |= 1 << (length - 1);
    }

    #[inline(always)]
    fn code(self, class: usize) -> Code {
        if self.count == 0 {
            Code::default()
        } else if class == ROUNDED {
            Code { base: (self.sum / self.count).saturating_sub(1), width: 0 }
        } else {
            let base = self.seen.trailing_zeros();
            Code { base, width: bit_length((bit_length(self.seen) - 1 - base).into()) }
        }
    }
}

/// `entries` has room for the values that `touched` lists.
#[inline(always)]
pub(in crate::table) fn encode(
    catalog: &Catalog,
    held: &mut [u32],
    entries: &mut Entries,
    new: NewTick<'_>,
    frame_type: FrameType,
    out: &mut Vec<u8>,
) {
    with_layout!(catalog, |layout| encode_as(catalog, layout, held, entries, new, frame_type, out));
}

#[inline(always)]
fn encode_as(
    catalog: &Catalog,
    layout: impl Layout,
    held: &mut [u32],
    entries: &mut Entries,
    NewTick { tick, image, touched }: NewTick<'_>,
    frame_type: FrameType,
    out: &mut Vec<u8>,
) {
    let image = &image[..held.len()];
    let len = touched.len();
    let ends = &mut entries.ends[1..];
    let differences = &mut entries.differences[..];
    let mut found = Found { ends, differences, count: 0 };
    let is_f32 = |grid: &Grid| matches!(grid, Grid::ExactF32 | Grid::F32 { .. });
    let batched = layout.only_grid().filter(|grid| is_f32(grid) && len >= MIN_BATCHED);
    for words in touched.chunks(BATCH) {
        if !batched.is_some_and(|grid| find_in_batch(grid, held, image, words, &mut found)) {
            find_singly(layout, held, image, words, &mut found);
        }
    }
    let count = found.count;
    header::write(frame_type, count, tick, out);
    if count > 0 {
        write_entries(catalog, layout, batched, entries, count, out);
    }
}

#[inline(always)]
fn find_singly(
    layout: impl Layout,
    held: &mut [u32],
    image: &[u32],
    words: &[u32],
    found: &mut Found<'_>,
) {
    for &word in words {
        let position = layout.position(word);
        let slot = layout.slot(position);
        let (number, point) = slot.grid.round(slot.load(image));
        let step = number.wrapping_sub(slot.grid.number(slot.load(held)));
        slot.store(held, point);
        found.add(position, zigzag(step));
    }
}

/// Does nothing, and returns false, unless every value is of the common kind.
#[inline(always)]
fn find_in_batch(
    grid: Grid,
    held: &mut [u32],
    image: &[u32],
    words: &[u32],
    found: &mut Found<'_>,
) -> bool {
    let mut before = [0; BATCH];
    let mut after = [0; BATCH];
    let len = words.len();
    gather(held, words, &mut before);
    gather(image, words, &mut after);
    let mut all_common = true;
    let mut all_moved = true;
    let ends = &mut found.ends[found.count..][..len];
    let differences = &mut found.differences[found.count..][..len];
    for index in 0..len {
        let from = grid.round_common(before[index]);
        let to = grid.round_common(after[index]);
        all_common &= from.is_common & to.is_common;
        all_moved &= from.number != to.number;
        differences[index] = zigzag(i64::from(to.number) - i64::from(from.number));
        ends[index] = words[index] + 1;
        after[index] = to.bits;
    }
    if !all_common {
        return false;
    }
    scatter(&after, words, held);
    if all_moved {
        found.count += len;
    } else {
        for (index, &word) in (found.count..).zip(words) {
            found.add(word as usize, found.differences[index]);
        }
    }
    true
}

#[inline(always)]
fn write_entries(
    catalog: &Catalog,
    layout: impl Layout,
    batched: Option<Grid>,
    entries: &Entries,
    count: usize,
    out: &mut Vec<u8>,
) {
    let mut lengths = [Lengths::default(); CLASSES];
    if let Some(grid) = batched {
        lengths[class(grid)] = Lengths::of_small(&entries.differences[..count]);
    } else {
        for (position, _, difference) in entries.iter(count) {
            lengths[class(layout.slot(position).grid)].add(bit_length(difference));
        }
    }
    // The bit length, from a float's exponent, because vector units cannot count leading zeros.
    let gap_length = |gap: u32| ((2 * gap as i32 + 1) as f32).to_bits() / (1 << 23) - 127;
    let gap_bits: u32 = entries.iter(count).map(|(_, gap, _)| gap_length(gap)).sum();
    let gap_order = (gap_bits / count as u32).min(15);
    let codes: [Code; CLASSES] = std::array::from_fn(|class| lengths[class].code(class));
    BitWriter::append(
        out,
        max_bits(count),
        #[inline(always)]
        |bits| {
            bits.put(gap_order.into(), GAP_ORDER_BITS);
            for class in coded_classes(catalog) {
                bits.put(codes[class].base.into(), BASE_BITS);
                bits.put(codes[class].width.into(), if class == ROUNDED { 0 } else { WIDTH_BITS });
            }
            if let Some(class) = batched.map(class) {
                return write_batches(bits, gap_order, class, codes[class], entries, count);
            }
            for (position, gap, difference) in entries.iter(count) {
                let class = class(layout.slot(position).grid);
                write_entry(bits, gap_order, class, codes[class], gap, difference);
            }
        },
    );
}

/// For differences of at most 33 bits.
#[inline(always)]
fn write_batches(
    bits: &mut BitWriter<'_>,
    gap_order: u32,
    class: usize,
    code: Code,
    entries: &Entries,
    count: usize,
) {
    let order = u64::from(gap_order);
    let base = u64::from(code.base);
    let width = u64::from(code.width);
    let mut codes = [0; BATCH];
    let mut lens = [0; BATCH];
    for first in (0..count).step_by(BATCH) {
        let len = BATCH.min(count - first);
        let ends = &entries.ends[first..][..len + 1];
        let differences = &entries.differences[first..][..len];
        for index in 0..len {
            let gap = u64::from(ends[index + 1] - ends[index] - 1) + (1 << order);
            let (tail, tail_len) = if class == ROUNDED {
                let sum = differences[index] + (1 << base) - 1;
                (sum, 2 * small_bit_length(sum) - 1 - base)
            } else {
                // The prefix takes the place of the leading one.
                let len = small_bit_length(differences[index]) - 1;
                (differences[index] - (1 << len) + ((len - base) << len), width + len)
            };
            codes[index] = gap << (tail_len % 64) | tail;
            lens[index] = 2 * small_bit_length(gap) - 1 - order + tail_len;
        }
        for index in 0..len {
            if lens[index] <= WINDOW_BITS.into() {
                bits.put(codes[index], lens[index] as u32);
            } else {
                let gap = ends[index + 1] - ends[index] - 1;
                write_entry(bits, gap_order, class, code, gap, differences[index]);
            }
        }
    }
}

#[inline(always)]
fn write_entry(
    bits: &mut BitWriter<'_>,
    gap_order: u32,
    class: usize,
    code: Code,
    gap: u32,
    difference: u64,
) {
    let gap = u64::from(gap) + (1 << gap_order);
    let gap_len = 2 * bit_length(gap) - 1 - gap_order;
    // Either code is a prefix that gives a length, then that many bits.
    let (prefix, prefix_len, tail, tail_len) = match class {
        FLAG => (0, 0, 0, 0),
        ROUNDED => {
            let (sum, carried) = (difference - 1).overflowing_add(1 << code.base);
            let tail_len = if carried { 64 } else { bit_length(sum) - 1 };
            let tail = if carried { sum } else { sum ^ 1 << tail_len };
            (1, tail_len - code.base + 1, tail, tail_len)
        }
        _ => {
            let tail_len = bit_length(difference) - 1;
            ((tail_len - code.base).into(), code.width, difference ^ 1 << tail_len, tail_len)
        }
    };
    if gap_len + prefix_len + tail_len <= WINDOW_BITS {
        bits.put((gap << prefix_len | prefix) << tail_len | tail, gap_len + prefix_len + tail_len);
    } else {
        bits.put(gap, gap_len);
        bits.skip(prefix_len.saturating_sub(8) as usize);
        bits.put(prefix, prefix_len.min(8));
        bits.put_wide(tail, tail_len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::{Encoding, FieldSpec};

    fn frame_and_image(
        catalog: &Catalog,
        layout: impl Layout,
        held: &[u32],
        image: &[u32],
        touched: &[u32],
    ) -> (Vec<u8>, Vec<u32>) {
        let mut held = held.to_vec();
        let mut entries = Entries::default();
        let mut out = Vec::new();
        entries.grow(touched.len());
        let new = NewTick { tick: 1, image, touched };
        encode_as(catalog, layout, &mut held, &mut entries, new, FrameType::PackedSync, &mut out);
        (out, held)
    }

    #[test]
    fn batches_give_the_same_frames_as_single_values() {
        let mut random = fastrand::Rng::with_seed(1);
        for resolution in [0.0, 0.001, 8.0] {
            let field = FieldSpec::f32("v").array(65_535).with_resolution(resolution);
            let catalog = Catalog::new(Encoding::Packed, [field]).unwrap();
            let mut held = vec![0; 65_535];
            let grid = catalog.only_grid().unwrap();
            for _ in 0..300 {
                let mut image = held.clone();
                let oddity = [0.0, 0.002, 0.5][random.usize(..3)];
                // Dense, but for one long gap.
                let mut touched = random.choose_multiple(0..600, random.clone().usize(..500));
                touched.push(random.u32(600..65_535));
                touched.sort_unstable();
                for &word in &touched {
                    let size = 10_f32.powi(random.i32(-5..3));
                    image[word as usize] = match random.f32() < oddity {
                        true => [random.u32(..), 1 << 31, u32::MAX][random.usize(..3)],
                        false => ((random.f32() - 0.5) * size).to_bits(),
                    };
                }
                let singly =
                    frame_and_image(&catalog, &catalog, &held[..], &image[..], &touched[..]);
                assert!(
                    frame_and_image(&catalog, grid, &held[..], &image[..], &touched[..]) == singly
                );
                held = singly.1;
            }
        }
    }
}

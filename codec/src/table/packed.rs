//! The packed SYNC body: for each changed value, the gap to it and its difference on its grid.
//!
//! Each frame chooses its own code parameters and builds on nothing but the values held. So a
//! reader can join from a snapshot, and any two states can be joined by one frame.

use super::Change;
use super::catalog::{Catalog, Slot};
use super::grid::Grid;
use super::header::{self, FrameType};
use crate::Result;
use crate::bits::{BitReader, BitWriter, WINDOW_BITS, bit_length, top};
use crate::cursor::Cursor;

// Differences of one class have like sizes, so each class has its own parameters.
const ROUNDED: usize = 0;
const EXACT_F32: usize = 1;
const EXACT_F64: usize = 2;
const EXACT_INTEGER: usize = 3;
const FLAG: usize = 4;
const CLASSES: usize = 5;

const GAP_ORDER_BITS: u32 = 4;
const BASE_BITS: u32 = 6;
const WIDTH_BITS: u32 = 3;

#[inline(always)]
fn class(grid: Grid) -> usize {
    match grid {
        Grid::ExactF32 => EXACT_F32,
        Grid::ExactF64 => EXACT_F64,
        Grid::ExactInteger => EXACT_INTEGER,
        Grid::Flag => FLAG,
        Grid::F32 { .. } | Grid::F64 { .. } | Grid::I64 { .. } | Grid::U64 { .. } => ROUNDED,
    }
}

pub(super) fn class_bit(grid: Grid) -> u8 {
    1 << class(grid)
}

/// The longest gap code has 33 bits and the longest difference 129.
pub(super) fn max_bits(changed: usize) -> usize {
    GAP_ORDER_BITS as usize + 4 * (BASE_BITS + WIDTH_BITS) as usize + changed * (33 + 129)
}

/// Finds values. Tables of one grid, the common kind, get code with no look-up or match in it.
trait Layout: Copy {
    fn slot(self, position: usize) -> Slot;
    fn position(self, word: u32) -> usize;
    fn only_class(self) -> Option<usize>;
}

impl Layout for &Catalog {
    #[inline(always)]
    fn slot(self, position: usize) -> Slot {
        self.slots[position]
    }

    #[inline(always)]
    fn position(self, word: u32) -> usize {
        self.position_of_word[word as usize].into()
    }

    #[inline(always)]
    fn only_class(self) -> Option<usize> {
        None
    }
}

impl Layout for Grid {
    #[inline(always)]
    fn slot(self, position: usize) -> Slot {
        Slot { word: (position as u32) << u32::from(self.is_wide()), grid: self }
    }

    #[inline(always)]
    fn position(self, word: u32) -> usize {
        (word >> u32::from(self.is_wide())) as usize
    }

    #[inline(always)]
    fn only_class(self) -> Option<usize> {
        Some(class(self))
    }
}

macro_rules! with_layout {
    ($catalog:expr, |$layout:ident| $work:expr) => {
        match $catalog.only_grid() {
            Some($layout @ Grid::ExactF32) => $work,
            Some($layout @ Grid::ExactF64) => $work,
            Some($layout @ Grid::F32 { .. }) => $work,
            _ => {
                let $layout = $catalog;
                $work
            }
        }
    };
}

/// A changed value, between the encoder's two passes.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Entry {
    /// Zigzag: 1, 2, 3, 4 stand for -1, 1, -2, 2. Never zero.
    difference: u64,
    gap: u16,
    class: u8,
}

/// The bit lengths of one class's differences.
#[derive(Clone, Copy, Default)]
struct Lengths {
    count: u32,
    sum: u32,
    /// Bit `n` is set if a difference had `n + 1` bits.
    seen: u64,
}

/// For rounded values `base` is an Exp-Golomb order. For exact ones it is the fewest bits that
/// follow a difference's leading one, and each says in `width` bits how many more it has.
#[derive(Clone, Copy, Default)]
struct Code {
    base: u32,
    width: u32,
}

impl Lengths {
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

/// The classes that have parameters in this table's frames.
#[inline(always)]
fn coded_classes(catalog: &Catalog) -> impl Iterator<Item = usize> {
    let classes = catalog.classes;
    (ROUNDED..FLAG).filter(move |class| classes >> class & 1 != 0)
}

/// `entries` has room for one more than the values that `touched` lists.
#[inline(always)]
pub(super) fn encode(
    catalog: &Catalog,
    (held, entries): (&mut [u32], &mut [Entry]),
    (tick, image, touched): (u32, &[u32], &[u32]),
    frame_type: FrameType,
    out: &mut Vec<u8>,
) {
    with_layout!(catalog, |layout| {
        let count = find_changes(layout, held, image, touched, entries);
        header::write(frame_type, count, tick, out);
        if count > 0 {
            write_entries(catalog, layout, &entries[..count], out);
        }
    });
}

#[inline(always)]
fn find_changes(
    layout: impl Layout,
    held: &mut [u32],
    image: &[u32],
    touched: &[u32],
    entries: &mut [Entry],
) -> usize {
    let (mut count, mut next) = (0, 0);
    for &word in touched {
        let position = layout.position(word);
        let slot = layout.slot(position);
        let (before, raw) = (slot.load(held), slot.load(image));
        let (number, point) = slot.grid.round(raw);
        let step = number.wrapping_sub(slot.grid.number(before));
        slot.store(held, point);
        // Written always and kept only if it moved: whether it did is hard to predict.
        entries[count] = Entry {
            difference: (step << 1 ^ step >> 63) as u64,
            gap: position.wrapping_sub(next) as u16,
            class: class(slot.grid) as u8,
        };
        count += usize::from(step != 0);
        next = if step != 0 { position + 1 } else { next };
    }
    count
}

#[inline(always)]
fn write_entries(catalog: &Catalog, layout: impl Layout, entries: &[Entry], out: &mut Vec<u8>) {
    let class_of = |entry: &Entry| layout.only_class().unwrap_or(entry.class.into());
    let mut lengths = [Lengths::default(); CLASSES];
    let mut gap_bits = 0;
    for entry in entries {
        let (lengths, length) = (&mut lengths[class_of(entry)], bit_length(entry.difference));
        lengths.count += 1;
        lengths.sum += length;
        lengths.seen |= 1 << (length - 1);
        gap_bits += bit_length(entry.gap.into());
    }
    let gap_order = (gap_bits / entries.len() as u32).min(15);
    let codes: [Code; CLASSES] = std::array::from_fn(|class| lengths[class].code(class));
    BitWriter::append(
        out,
        max_bits(entries.len()),
        #[inline(always)]
        |bits| {
            bits.put(gap_order.into(), GAP_ORDER_BITS);
            for class in coded_classes(catalog) {
                bits.put(codes[class].base.into(), BASE_BITS);
                bits.put(codes[class].width.into(), if class == ROUNDED { 0 } else { WIDTH_BITS });
            }
            for entry in entries {
                let class = class_of(entry);
                write_entry(bits, gap_order, class, codes[class], entry);
            }
        },
    );
}

#[inline(always)]
fn write_entry(bits: &mut BitWriter<'_>, gap_order: u32, class: usize, code: Code, entry: &Entry) {
    let gap = u64::from(entry.gap) + (1 << gap_order);
    let gap_len = 2 * bit_length(gap) - 1 - gap_order;
    // Either code is a prefix that gives a length, then that many bits.
    let (prefix, prefix_len, tail, tail_len) = match class {
        FLAG => (0, 0, 0, 0),
        ROUNDED => {
            let (sum, carried) = (entry.difference - 1).overflowing_add(1 << code.base);
            let tail_len = if carried { 64 } else { bit_length(sum) - 1 };
            let tail = if carried { sum } else { sum ^ 1 << tail_len };
            (1, tail_len - code.base + 1, tail, tail_len)
        }
        _ => {
            let tail_len = bit_length(entry.difference) - 1;
            ((tail_len - code.base).into(), code.width, entry.difference ^ 1 << tail_len, tail_len)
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

#[inline(always)]
pub(super) fn decode(
    catalog: &Catalog,
    (count, body): (u16, &Cursor<'_>),
    held: &mut [u32],
    changes: &mut Vec<Change>,
) -> Result<()> {
    if count == 0 {
        return body.finish();
    }
    let mut bits = BitReader::new(body.rest());
    let gap_order = bits.take(GAP_ORDER_BITS) as u32;
    let mut codes = [Code::default(); CLASSES];
    for class in coded_classes(catalog) {
        codes[class].base = bits.take(BASE_BITS) as u32;
        codes[class].width = bits.take(if class == ROUNDED { 0 } else { WIDTH_BITS }) as u32;
    }
    let values = catalog.value_count();
    let complete = with_layout!(catalog, |layout| {
        read_entries(layout, (count, values), (gap_order, &codes), &mut bits, held, changes)
    });
    match complete {
        Some(()) => bits.finish(body),
        None if bits.overran() => Err(body.truncated()),
        None => Err(body.malformed("a position or a difference is out of range")),
    }
}

#[inline(always)]
fn read_entries(
    layout: impl Layout,
    (count, values): (u16, usize),
    (gap_order, codes): (u32, &[Code; CLASSES]),
    bits: &mut BitReader<'_>,
    held: &mut [u32],
    changes: &mut Vec<Change>,
) -> Option<()> {
    let mut next = 0;
    for _ in 0..count {
        let window = bits.peek();
        let gap_len = 2 * window.leading_zeros() + 1 + gap_order;
        bits.advance(gap_len);
        if gap_len > 33 {
            return None;
        }
        let position = next + (top(window, gap_len) - (1 << gap_order)) as usize;
        if position >= values {
            return None;
        }
        let slot = layout.slot(position);
        let class = class(slot.grid);
        let rest = (window << gap_len, WINDOW_BITS - gap_len);
        let difference = read_difference(bits, rest, class, codes[class])?;
        let step = (difference >> 1) as i64 ^ -((difference & 1) as i64);
        let previous = slot.load(held);
        let value = slot.grid.value(slot.grid.number(previous).wrapping_add(step))?;
        changes.push(Change { position: position as u32, previous });
        slot.store(held, value);
        next = position + 1;
    }
    Some(())
}

/// `window` is the next `window_len` bits, which spares most differences a load.
#[inline(always)]
fn read_difference(
    bits: &mut BitReader<'_>,
    (window, window_len): (u64, u32),
    class: usize,
    code: Code,
) -> Option<u64> {
    match class {
        FLAG => Some(1),
        ROUNDED => {
            let len = 2 * window.leading_zeros() + 1 + code.base;
            if len <= window_len {
                bits.advance(len);
                return Some(top(window, len) - (1 << code.base) + 1);
            }
            let mut tail_len = code.base;
            while bits.take(1) == 0 {
                tail_len = Some(tail_len + 1).filter(|&len| len <= 64)?;
            }
            let sum = 1_u128 << tail_len | u128::from(bits.take_wide(tail_len));
            u64::try_from(sum - (1 << code.base) + 1).ok()
        }
        _ => {
            let tail_len = code.base + top(window, code.width) as u32;
            if code.width + tail_len <= window_len {
                bits.advance(code.width + tail_len);
                return Some(1 << tail_len | top(window << code.width, tail_len));
            }
            bits.advance(code.width);
            (tail_len < 64).then(|| 1 << tail_len | bits.take_wide(tail_len))
        }
    }
}

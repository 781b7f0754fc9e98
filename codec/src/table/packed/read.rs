//! Decodes a packed body.

use super::{BASE_BITS, GAP_ORDER_BITS, MAX_GAP_BITS, WIDTH_BITS};
use super::{Code, Layout, coded_classes, with_layout};
use crate::Result;
use crate::bits::{BitReader, WINDOW_BITS, top};
use crate::cursor::Cursor;
use crate::table::class::{CLASSES, FLAG, ROUNDED, class};
use crate::table::{Catalog, Change};

/// What all entries of one frame share.
struct Parameters {
    /// How many values the table has.
    values: usize,
    gap_order: u32,
    codes: [Code; CLASSES],
}

#[inline(always)]
pub(in crate::table) fn decode(
    catalog: &Catalog,
    count: u16,
    body: &Cursor<'_>,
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
    let parameters = Parameters { values: catalog.value_count(), gap_order, codes };
    let complete = with_layout!(catalog, |layout| {
        read_entries(layout, count, &parameters, &mut bits, held, changes)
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
    count: u16,
    parameters: &Parameters,
    bits: &mut BitReader<'_>,
    held: &mut [u32],
    changes: &mut Vec<Change>,
) -> Option<()> {
    // Sized in advance, because pushing would keep the list's length in memory and not in a
    // register.
    changes.resize(usize::from(count).min(parameters.values), Change::default());
    let mut next = 0;
    for (done, change) in changes.iter_mut().enumerate() {
        match read_entry(layout, next, parameters, bits, held) {
            Some(read) => {
                *change = read;
                next = read.position as usize + 1;
            }
            None => {
                changes.truncate(done);
                return None;
            }
        }
    }
    (changes.len() == usize::from(count)).then_some(())
}

/// Applies one change, at a position from `next` on.
#[inline(always)]
fn read_entry(
    layout: impl Layout,
    next: usize,
    parameters: &Parameters,
    bits: &mut BitReader<'_>,
    held: &mut [u32],
) -> Option<Change> {
    let &Parameters { values, gap_order, ref codes } = parameters;
    let window = bits.peek();
    let gap_len = 2 * window.leading_zeros() + 1 + gap_order;
    bits.advance(gap_len);
    if gap_len > MAX_GAP_BITS {
        return None;
    }
    let position = next + ((window >> (64 - gap_len)) - (1 << gap_order)) as usize;
    if position >= values {
        return None;
    }
    let slot = layout.slot(position);
    let class = class(slot.grid);
    let difference =
        read_difference(bits, window << gap_len, WINDOW_BITS - gap_len, class, codes[class])?;
    let step = (difference >> 1) as i64 ^ -((difference & 1) as i64);
    let previous = slot.load(held);
    slot.store(held, slot.grid.value(slot.grid.number(previous).wrapping_add(step))?);
    Some(Change { position: position as u32, previous })
}

/// `window` is the next `window_len` bits, which spares most differences a load.
#[inline(always)]
fn read_difference(
    bits: &mut BitReader<'_>,
    window: u64,
    window_len: u32,
    class: usize,
    code: Code,
) -> Option<u64> {
    match class {
        FLAG => Some(1),
        ROUNDED => {
            let len = 2 * window.leading_zeros() + 1 + code.base;
            if len <= window_len {
                bits.advance(len);
                return Some((window >> (64 - len)) - (1 << code.base) + 1);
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
                return Some((1 << 63 | window << code.width >> 1) >> (63 - tail_len));
            }
            bits.advance(code.width);
            (tail_len < 64).then(|| 1 << tail_len | bits.take_wide(tail_len))
        }
    }
}

//! Decodes a classic body.
//!
//! Each code's place depends on the one before, and the processor applies one while it waits for the
//! next. So decoding in batches, as the encoder works, is slower.

use super::{DELTA_L, DELTA_S, LARGE, OP_BITS, SMALL, Scale};
use crate::Result;
use crate::bits::{BitReader, WINDOW_BITS, top};
use crate::cursor::Cursor;
use crate::table::Change;

/// The bits of the value after a delta, whose operand is left-aligned, and the operand's length.
#[inline(always)]
fn apply(scale: &Scale, held: u32, operand: u64) -> (u32, u32) {
    let steps = (operand as i64 >> (64 - scale.bits)) as i32;
    (scale.apply(f32::from_bits(held), steps).to_bits(), scale.bits)
}

#[inline(always)]
pub(in crate::table) fn decode(
    body: &Cursor<'_>,
    held: &mut [u32],
    changes: &mut Vec<Change>,
) -> Result<()> {
    let mut bits = BitReader::new(body.rest());
    let mut position = 0;
    while position < held.len() {
        let window = bits.peek();
        let same = window.leading_zeros().min(WINDOW_BITS) / OP_BITS;
        let left = held.len() - position;
        if same as usize >= left || same == WINDOW_BITS / OP_BITS {
            let same = left.min(same as usize);
            bits.advance(same as u32 * OP_BITS);
            position += same;
            continue;
        }
        position += same as usize;
        bits.advance(same * OP_BITS);
        let code = bits.peek();
        let previous = held[position];
        let operand = code << OP_BITS;
        // From the first window, so that the branch need not wait for the second.
        let (value, operand_bits) = match top(window << (same * OP_BITS), OP_BITS) as u32 {
            DELTA_S => apply(&SMALL, previous, operand),
            DELTA_L => apply(&LARGE, previous, operand),
            _ => (top(operand, 32) as u32, 32),
        };
        bits.advance(OP_BITS + operand_bits);
        changes.push(Change { position: position as u32, previous: previous.into() });
        held[position] = value;
        position += 1;
    }
    bits.finish(body)
}

//! The classic SYNC body: a two-bit operation for every `f32`, then its operand.

use super::change::{Change, NewTick};
use super::header::{self, FrameType};
use crate::Result;
use crate::bits::{BitReader, BitWriter, WINDOW_BITS, top};
use crate::cursor::Cursor;

const DELTA_S: u64 = 0b01;
const DELTA_L: u64 = 0b10;
const FULL: u64 = 0b11;
const OP_BITS: u32 = 2;

/// One of the two kinds of delta.
struct Scale {
    op: u64,
    bits: u32,
    step: f32,
    steps_per_unit: f32,
}

const SMALL: Scale = Scale { op: DELTA_S, bits: 7, step: 0.001, steps_per_unit: 1_000.0 };
const LARGE: Scale = Scale { op: DELTA_L, bits: 16, step: 0.0001, steps_per_unit: 10_000.0 };

/// Adding this rounds a small float to an integer, which the sum's low bits then hold.
const ROUNDER: f32 = 12_582_912.0;

pub(super) fn max_bits(values: usize, changed: usize) -> usize {
    values * OP_BITS as usize + changed * 32
}

impl Scale {
    /// Rust never fuses the two operations, so every CPU gets the same bits.
    #[inline(always)]
    fn apply(&self, held: f32, steps: i32) -> f32 {
        held + steps as f32 * self.step
    }

    /// The code that brings `held` nearest to `target`, its length, and what the decoder gets.
    #[inline(always)]
    fn code(&self, held: f32, target: f32, tolerance: f64) -> Option<(u64, u32, f32)> {
        let sum = (target - held) * self.steps_per_unit + ROUNDER;
        let steps = sum.to_bits().wrapping_sub(ROUNDER.to_bits()) as i32;
        let half_range = 1 << (self.bits - 1);
        let result = self.apply(held, steps);
        let fits = (-half_range..half_range).contains(&steps);
        (fits && is_close_enough(result, target, tolerance)).then(|| {
            let operand = steps as u64 & ((1 << self.bits) - 1);
            (self.op << self.bits | operand, OP_BITS + self.bits, result)
        })
    }

    #[inline(always)]
    fn decode(&self, held: u32, operand: u64) -> (u32, u32) {
        let steps = (operand as i64 >> (64 - self.bits)) as i32;
        (self.apply(f32::from_bits(held), steps).to_bits(), self.bits)
    }
}

/// Whether `held` is close enough to `target`. NaN, the infinities and -0 must match exactly, and
/// so must every value if the tolerance is 0.
#[inline(always)]
fn is_close_enough(held: f32, target: f32, tolerance: f64) -> bool {
    // Strictly less, since the subtraction may round a larger distance down to the tolerance.
    let near = (f64::from(held) - f64::from(target)).abs() < tolerance;
    if near {
        target.to_bits() != (-0.0_f32).to_bits() || held.to_bits() == target.to_bits()
    } else {
        held.to_bits() == target.to_bits()
    }
}

#[inline(always)]
pub(super) fn encode(
    tolerances: &[f64],
    held: &mut [u32],
    NewTick { tick, image, touched }: NewTick<'_>,
    out: &mut Vec<u8>,
) {
    let count = held.len();
    let image = &image[..count];
    let tolerances = &tolerances[..count];
    header::write(FrameType::Sync, count, tick, out);
    BitWriter::append(
        out,
        max_bits(count, touched.len()),
        #[inline(always)]
        |bits| {
            let mut next = 0;
            for position in touched.iter().map(|&word| word as usize) {
                let before = f32::from_bits(held[position]);
                let target = f32::from_bits(image[position]);
                let tolerance = tolerances[position];
                if is_close_enough(before, target, tolerance) {
                    continue;
                }
                let (code, len, after) = match SMALL.code(before, target, tolerance) {
                    Some(small) => small,
                    None => LARGE.code(before, target, tolerance).unwrap_or((
                        FULL << 32 | u64::from(target.to_bits()),
                        OP_BITS + 32,
                        target,
                    )),
                };
                bits.skip((position - next) * OP_BITS as usize);
                bits.put(code, len);
                held[position] = after.to_bits();
                next = position + 1;
            }
            bits.skip((count - next) * OP_BITS as usize);
        },
    );
}

#[inline(always)]
pub(super) fn decode(body: &Cursor<'_>, held: &mut [u32], changes: &mut Vec<Change>) -> Result<()> {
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
        let (value, operand_bits) = match top(window << (same * OP_BITS), OP_BITS) {
            DELTA_S => SMALL.decode(previous, operand),
            DELTA_L => LARGE.decode(previous, operand),
            _ => (top(operand, 32) as u32, 32),
        };
        bits.advance(OP_BITS + operand_bits);
        changes.push(Change { position: position as u32, previous: previous.into() });
        held[position] = value;
        position += 1;
    }
    bits.finish(body)
}

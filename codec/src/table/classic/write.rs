//! Encodes a classic body, a [batch](crate::table::batch) at a time.

use super::{FULL, LARGE, OP_BITS, SMALL, Scale, is_close_enough, max_bits};
use crate::bits::{SLACK_BYTES, put_at};
use crate::simd;
use crate::table::batch::{BATCH, gather, scatter};
use crate::table::change::NewTick;
use crate::table::header::{self, FrameType};

/// Adding this rounds a small float to an integer, which the sum's low bits then hold.
const ROUNDER: f32 = 12_582_912.0;

/// How one value is sent.
#[derive(Clone, Copy)]
struct Choice {
    op: u32,
    /// It is left-aligned.
    operand: u32,
    operand_bits: u32,
    /// What the decoder then holds.
    result: f32,
}

impl Choice {
    /// This delta if it comes close enough to `target`, and otherwise `self`.
    #[inline(always)]
    fn or_better(self, scale: &Scale, held: f32, target: f32, tolerance: f32) -> Self {
        let sum = (target - held) * scale.steps_per_unit + ROUNDER;
        let steps = sum.to_bits().wrapping_sub(ROUNDER.to_bits()) as i32;
        let unused_bits = 32 - scale.bits;
        let operand = steps << unused_bits;
        let result = scale.apply(held, steps);
        let fits = (operand >> unused_bits == steps) & is_close_enough(result, target, tolerance);
        let delta =
            Self { op: scale.op, operand: operand as u32, operand_bits: scale.bits, result };
        if fits { delta } else { self }
    }

    #[inline(always)]
    fn best(held: f32, target: f32, tolerance: f32) -> Self {
        let same = Self { op: 0, operand: 0, operand_bits: 0, result: held };
        let changed =
            Self { op: FULL, operand: target.to_bits(), operand_bits: 32, result: target }
                .or_better(&LARGE, held, target, tolerance)
                .or_better(&SMALL, held, target, tolerance);
        if is_close_enough(held, target, tolerance) { same } else { changed }
    }
}

/// The choices for a batch.
struct Codes {
    ops: [u32; BATCH],
    operands: [u32; BATCH],
    operand_bits: [u32; BATCH],
}

pub(in crate::table) fn encode(
    tolerances: &[f32],
    held: &mut [u32],
    NewTick { tick, image, touched }: NewTick<'_>,
    out: &mut Vec<u8>,
) {
    header::write(FrameType::Sync, held.len(), tick, out);
    let start = out.len();
    // A value that stays has an operation of zeros, so only the others are written.
    out.resize(start + max_bits(held.len(), touched.len()).div_ceil(8) + SLACK_BYTES, 0);
    let mut codes = Codes { ops: [0; BATCH], operands: [0; BATCH], operand_bits: [0; BATCH] };
    let mut operand_bits = 0;
    for positions in touched.chunks(BATCH) {
        simd::with_best_instructions(
            #[inline(always)]
            || choose(tolerances, held, image, positions, &mut codes),
        );
        operand_bits = simd::with_best_instructions(
            #[inline(always)]
            || write(&codes, positions, operand_bits, &mut out[start..]),
        );
    }
    out.truncate(start + (held.len() * OP_BITS as usize + operand_bits).div_ceil(8));
}

/// Fills `codes`, and brings `held` to what the decoder will have.
#[inline(always)]
fn choose(
    tolerances: &[f32],
    held: &mut [u32],
    image: &[u32],
    positions: &[u32],
    codes: &mut Codes,
) {
    let mut values = [0; BATCH];
    let mut targets = [0; BATCH];
    let mut allowed = [0.0; BATCH];
    gather(held, positions, &mut values);
    gather(image, positions, &mut targets);
    gather(tolerances, positions, &mut allowed);
    // Whole vectors, which is quicker than doing the last few values singly.
    for index in 0..positions.len().next_multiple_of(8).min(BATCH) {
        let [held, target] = [values[index], targets[index]].map(f32::from_bits);
        let choice = Choice::best(held, target, allowed[index]);
        codes.ops[index] = choice.op;
        codes.operands[index] = choice.operand;
        codes.operand_bits[index] = choice.operand_bits;
        values[index] = choice.result.to_bits();
    }
    scatter(&values, positions, held);
}

/// `operand_bits` counts those before this batch. Returns the count after it.
#[inline(always)]
fn write(codes: &Codes, positions: &[u32], mut operand_bits: usize, body: &mut [u8]) -> usize {
    for (index, &position) in (0..BATCH).zip(positions) {
        let code = u64::from(codes.ops[index]) << 32 | u64::from(codes.operands[index]);
        let first_bit = position as usize * OP_BITS as usize + operand_bits;
        put_at(body, first_bit, code << (32 - OP_BITS));
        operand_bits += codes.operand_bits[index] as usize;
    }
    operand_bits
}

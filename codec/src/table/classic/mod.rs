//! The classic SYNC body: a two-bit operation for every `f32`, then its operand.

mod read;
mod write;

pub(super) use read::decode;
pub(super) use write::encode;

const DELTA_S: u32 = 0b01;
const DELTA_L: u32 = 0b10;
const FULL: u32 = 0b11;
const OP_BITS: u32 = 2;

/// One of the two kinds of delta.
struct Scale {
    op: u32,
    bits: u32,
    step: f32,
    steps_per_unit: f32,
}

const SMALL: Scale = Scale { op: DELTA_S, bits: 7, step: 0.001, steps_per_unit: 1_000.0 };
const LARGE: Scale = Scale { op: DELTA_L, bits: 16, step: 0.0001, steps_per_unit: 10_000.0 };

impl Scale {
    /// Rust never fuses the two operations, so every CPU gets the same bits.
    #[inline(always)]
    fn apply(&self, held: f32, steps: i32) -> f32 {
        held + steps as f32 * self.step
    }
}

pub(super) fn max_bits(values: usize, changed: usize) -> usize {
    values * OP_BITS as usize + changed * 32
}

/// How far a decoder's value may be from the true one: half the resolution, rounded down.
pub(super) fn tolerance(resolution: f64) -> f32 {
    let nearest = (resolution / 2.0) as f32;
    if f64::from(nearest) > resolution / 2.0 { nearest.next_down() } else { nearest }
}

/// Whether `held` is close enough to `target`. NaN, the infinities and -0 must match exactly, and
/// so must every value if the tolerance is 0.
#[inline(always)]
pub(super) fn is_close_enough(held: f32, target: f32, tolerance: f32) -> bool {
    // Strictly less, since the subtraction may round a larger distance down to the tolerance.
    let is_near = (held - target).abs() < tolerance;
    (is_near & (target.to_bits() != (-0.0_f32).to_bits())) | (held.to_bits() == target.to_bits())
}

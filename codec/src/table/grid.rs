//! Numbers the values that a field can take, so that a change is a difference of integers.
//!
//! A field with a resolution is rounded to a grid, whose step is the largest power of two within
//! the resolution. Each point of such a grid is exactly a float, so the error is at most half a
//! step. Where floats are further apart than the step, each float gets the next number, up through
//! infinity and the NaNs. So every value has a number, and none needs an escape code.

use super::FieldType;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Grid {
    ExactF32,
    ExactF64,
    ExactInteger,
    /// Any 32 bits: a small integer, an enum, a length, or four bytes of text.
    ExactWord,
    Flag,
    /// `pivot` is the biased exponent of the floats that lie exactly one step apart.
    F32 {
        pivot: u16,
    },
    F64 {
        pivot: u16,
    },
    /// The step is `1 << shift`.
    I64 {
        shift: u8,
    },
    U64 {
        shift: u8,
    },
}

macro_rules! float_grid {
    ($module:ident, $float:ty, $bits:ty) => {
        mod $module {
            const FRACTION_BITS: u32 = <$float>::MANTISSA_DIGITS - 1;
            const SIGN_BIT: u32 = <$bits>::BITS - 1;
            const MAGNITUDE: $bits = <$bits>::MAX >> 1;
            const GRID_POINTS: $bits = 1 << FRACTION_BITS;

            /// None where the step would be subnormal: some CPUs are set to flush those.
            pub fn pivot(step_exponent: i32) -> Option<u16> {
                let bias = <$float>::MAX_EXP - 1;
                let pivot = (step_exponent + FRACTION_BITS as i32 + bias).min(2 * bias - 1);
                (step_exponent >= <$float>::MIN_EXP).then_some(pivot as u16)
            }

            #[inline(always)]
            fn signed(magnitude: $bits, negative: bool) -> i64 {
                magnitude as i64 ^ -i64::from(negative)
            }

            #[inline(always)]
            fn unsigned(number: i64) -> (u64, $bits) {
                ((number ^ (number >> 63)) as u64, <$bits>::from(number < 0) << SIGN_BIT)
            }

            #[inline(always)]
            pub fn exact_number(raw: u64) -> i64 {
                signed(raw as $bits & MAGNITUDE, raw >> SIGN_BIT != 0)
            }

            #[inline(always)]
            pub fn exact_value(number: i64) -> Option<u64> {
                let (magnitude, sign) = unsigned(number);
                (magnitude <= MAGNITUDE as u64).then_some(magnitude | sign as u64)
            }

            /// A constant that, added to a value that [`is_near`], leaves the value's count of
            /// steps in the low bits of the sum. It works for either sign.
            #[inline(always)]
            pub fn middle(pivot: u16) -> $bits {
                <$bits>::from(pivot) << FRACTION_BITS | GRID_POINTS / 2
            }

            /// Whether a value is of the common kind: not -0, and within a quarter of the grid.
            #[inline(always)]
            pub fn is_near(raw: u64, pivot: u16) -> bool {
                let limit = <$bits>::from(pivot - 2) << FRACTION_BITS;
                ((raw as $bits & MAGNITUDE) < limit) & (raw as $bits != !MAGNITUDE)
            }

            /// The number and the bits of the nearest point.
            #[inline(always)]
            pub fn round(raw: u64, pivot: u16) -> (i64, u64) {
                if !is_near(raw, pivot) {
                    return round_far(raw, pivot);
                }
                let middle = <$float>::from_bits(middle(pivot));
                let sum = <$float>::from_bits(raw as $bits) + middle;
                let steps = sum.to_bits() as i64 - middle.to_bits() as i64;
                (steps + (steps >> 63), (sum - middle).to_bits() as u64)
            }

            #[cold]
            fn round_far(raw: u64, pivot: u16) -> (i64, u64) {
                let number = number_far(raw, pivot);
                (number, value_far(number, pivot).unwrap_or(raw))
            }

            #[inline(always)]
            pub fn value(number: i64, pivot: u16) -> Option<u64> {
                let steps = number - (number >> 63);
                if (steps.unsigned_abs() >= GRID_POINTS as u64 / 4) | (number == -1) {
                    return value_far(number, pivot);
                }
                let sum = <$float>::from_bits(middle(pivot).wrapping_add(steps as $bits));
                Some((sum - <$float>::from_bits(middle(pivot))).to_bits() as u64)
            }

            /// This and `value_far` define the numbering. The other functions are faster special
            /// cases.
            pub fn number_far(raw: u64, pivot: u16) -> i64 {
                let pivot = <$bits>::from(pivot) << FRACTION_BITS;
                let size = raw as $bits & MAGNITUDE;
                let magnitude = if size < pivot {
                    // The sum's last place is one step, so the addition rounds to the grid.
                    (<$float>::from_bits(size) + <$float>::from_bits(pivot)).to_bits() - pivot
                } else {
                    size - pivot + GRID_POINTS
                };
                // Noise around zero must not flip between 0 and -0, yet a true -0 survives.
                signed(magnitude, (raw >> SIGN_BIT != 0) & ((magnitude != 0) | (size == 0)))
            }

            #[cold]
            pub fn value_far(number: i64, pivot: u16) -> Option<u64> {
                let pivot = <$bits>::from(pivot) << FRACTION_BITS;
                let (magnitude, sign) = unsigned(number);
                let size = if magnitude < GRID_POINTS as u64 {
                    let sum = <$float>::from_bits(pivot + magnitude as $bits);
                    (sum - <$float>::from_bits(pivot)).to_bits() as u64
                } else {
                    magnitude - GRID_POINTS as u64 + pivot as u64
                };
                (size <= MAGNITUDE as u64).then_some(size | sign as u64)
            }
        }
    };
}

float_grid!(single, f32, u32);
float_grid!(double, f64, u64);

/// A point of an `f32` grid, found with no branch. It is right only if it `is_common`.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub number: i32,
    pub bits: u32,
    pub is_common: bool,
}

impl Grid {
    pub fn of(scalar: FieldType, resolution: Option<f64>, is_trajectory: bool) -> Self {
        // A trajectory's grid is twice as fine, so that a corrected value can drift before the next
        // correction.
        let bias = 1023 + i32::from(is_trajectory);
        let exponent = resolution.map(|step| (step.to_bits() >> 52) as i32 - bias);
        let shift = exponent.filter(|&exponent| exponent > 0).map(|shift| shift.min(62) as u8);
        match scalar {
            FieldType::F32 => {
                exponent.and_then(single::pivot).map_or(Self::ExactF32, |pivot| Self::F32 { pivot })
            }
            FieldType::F64 => {
                exponent.and_then(double::pivot).map_or(Self::ExactF64, |pivot| Self::F64 { pivot })
            }
            FieldType::I64 => shift.map_or(Self::ExactInteger, |shift| Self::I64 { shift }),
            FieldType::U64 => shift.map_or(Self::ExactInteger, |shift| Self::U64 { shift }),
            FieldType::Bool => Self::Flag,
            _ => Self::ExactWord,
        }
    }

    /// Whether a value takes two words.
    #[inline(always)]
    pub fn is_wide(self) -> bool {
        !matches!(self, Self::ExactF32 | Self::F32 { .. } | Self::Flag | Self::ExactWord)
    }

    /// The number of the point nearest to the value whose bits are `raw`.
    #[inline(always)]
    pub fn number(self, raw: u64) -> i64 {
        let rounds_up = |shift: u8| (raw >> (shift - 1) & 1) as i64;
        match self {
            Self::ExactF32 => single::exact_number(raw),
            Self::ExactF64 => double::exact_number(raw),
            Self::ExactInteger => raw as i64,
            Self::ExactWord => (raw as i32).into(),
            Self::Flag => (raw != 0).into(),
            Self::F32 { pivot } => single::round(raw, pivot).0,
            Self::F64 { pivot } => double::round(raw, pivot).0,
            Self::I64 { shift } => (raw as i64 >> shift) + rounds_up(shift),
            Self::U64 { shift } => ((raw >> shift) as i64).wrapping_add(rounds_up(shift)),
        }
    }

    /// The bits of the point that has this number, if there is one.
    #[inline(always)]
    pub fn value(self, number: i64) -> Option<u64> {
        // The topmost point lies one past an integer type's range and stands for its maximum.
        let scaled = |number: i128, shift: u8, min: i128, max: i128| {
            let value = number << shift;
            (min..=max + 1).contains(&value).then_some(value.min(max) as u64)
        };
        match self {
            Self::ExactF32 => single::exact_value(number),
            Self::ExactF64 => double::exact_value(number),
            Self::ExactInteger => Some(number as u64),
            Self::ExactWord => Some((number as u32).into()),
            Self::Flag => Some(number as u64 & 1),
            Self::F32 { pivot } => single::value(number, pivot),
            Self::F64 { pivot } => double::value(number, pivot),
            Self::I64 { shift } => scaled(number.into(), shift, i64::MIN.into(), i64::MAX.into()),
            Self::U64 { shift } => scaled((number as u64).into(), shift, 0, u64::MAX.into()),
        }
    }

    /// The number and the bits of the point nearest to the value whose bits are `raw`.
    #[inline(always)]
    pub fn round(self, raw: u64) -> (i64, u64) {
        match self {
            Self::F32 { pivot } => single::round(raw, pivot),
            Self::F64 { pivot } => double::round(raw, pivot),
            Self::ExactF32 | Self::ExactF64 => (self.number(raw), raw),
            _ => (self.number(raw), self.value(self.number(raw)).unwrap_or(raw)),
        }
    }

    /// [`Grid::round`], for batches. It is only for the two `f32` grids.
    #[inline(always)]
    pub fn round_common(self, raw: u32) -> Point {
        let Self::F32 { pivot } = self else {
            let number = raw as i32 ^ (raw as i32 >> 31 & i32::MAX);
            return Point { number, bits: raw, is_common: true };
        };
        let middle = f32::from_bits(single::middle(pivot));
        let sum = f32::from_bits(raw) + middle;
        let steps = sum.to_bits().wrapping_sub(middle.to_bits()) as i32;
        let number = steps.wrapping_add(steps >> 31);
        let bits = (sum - middle).to_bits();
        Point { number, bits, is_common: single::is_near(raw.into(), pivot) }
    }

    /// The bits of the point nearest to the value whose bits are `raw`.
    #[inline(always)]
    pub fn nearest(self, raw: u64) -> u64 {
        self.round(raw).1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_cuts_agree_with_the_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        macro_rules! check {
            ($module:ident, $float:ty, $exponents:expr) => {
                for _ in 0..200_000 {
                    let exponent = random.i32($exponents);
                    let Some(pivot) = $module::pivot(exponent) else { continue };
                    // Whole and half steps, and their neighbours, on both sides of each boundary.
                    let half_steps = (random.i64(..) >> random.u32(..64)) as $float;
                    let value = half_steps * (2.0 as $float).powi(exponent - 1);
                    let value = if random.bool() { value } else { -value };
                    let raw = value.to_bits().wrapping_add(random.i8(-1..2) as _) as u64;
                    let number = $module::number_far(raw, pivot);
                    let point = $module::value_far(number, pivot);
                    assert_eq!($module::round(raw, pivot), (number, point.unwrap()), "{raw:x}");
                    assert_eq!($module::value(number, pivot), point, "{raw:x}");
                }
            };
        }
        check!(single, f32, -130..130);
        check!(double, f64, -1030..1030);
    }
}

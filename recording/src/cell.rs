//! Text as values: which types can hold it, and reading it as one.

use hivesync::{FieldType, Value};

/// Reads `text` as a value of this type. A number too large for it is refused, not made infinite.
pub fn parse(text: &str, field_type: FieldType) -> Option<Value> {
    let in_range = |infinite: bool| !infinite || text.contains(['i', 'I']);
    match field_type {
        FieldType::F32 => {
            text.parse().ok().filter(|value: &f32| in_range(value.is_infinite())).map(Value::F32)
        }
        FieldType::F64 => {
            text.parse().ok().filter(|value: &f64| in_range(value.is_infinite())).map(Value::F64)
        }
        FieldType::U64 => text.parse().ok().map(Value::U64),
        FieldType::Bool => {
            let truth = ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word));
            truth.map(|truth| Value::Bool(truth == 1))
        }
        _ => Value::I64(text.parse().ok()?).convert(field_type),
    }
}

/// What a field holds before its first cell that is not empty.
pub fn absent(field_type: FieldType) -> Value {
    match field_type {
        FieldType::F32 => Value::F32(f32::NAN),
        FieldType::F64 => Value::F64(f64::NAN),
        _ => Value::zero(field_type),
    }
}

/// Whether an `f32` has every digit that `text` shows, so that it could have been printed from one.
fn fits_f32(text: &str, wide: f64) -> bool {
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let decimals = digits.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let last_place = 10.0_f64.powf(exponent.parse().unwrap_or(0.0) - decimals as f64);
    text.parse::<f32>().is_ok_and(|narrow| {
        // A hair over a half, since printers round ties either way.
        let near = (f64::from(narrow) - wide).abs() <= 0.500_001 * last_place;
        near || is_printed_f32(text)
    })
}

/// Whether `text` is a number that some `f32` is printed as, with its fewest digits or exactly.
pub(crate) fn is_printed_f32(text: &str) -> bool {
    let (Ok(narrow), Ok(wide)) = (text.parse::<f32>(), text.parse::<f64>()) else { return false };
    wide.is_nan() || f64::from(narrow) == wide || format!("{narrow:e}").parse() == Ok(wide)
}

/// The types that hold every cell of a column so far.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Candidates {
    f32: bool,
    f64: bool,
    i64: bool,
    u64: bool,
    bool: bool,
    /// Whether a number is past the range in which `f32` counts in ones.
    large: bool,
    /// Whether a whole number has more digits than an `f64`.
    huge: bool,
}

impl Candidates {
    /// Before any cell has been seen.
    pub const ALL: Self =
        Self { f32: true, f64: true, i64: true, u64: true, bool: true, large: false, huge: false };

    /// Rules out the types that cannot hold this cell, or says why none is left.
    pub fn narrow(&mut self, text: &str) -> Result<(), &'static str> {
        if text.is_empty() {
            return Ok(());
        }
        let is = |field_type| parse(text, field_type).is_some();
        match parse(text, FieldType::F64) {
            Some(Value::F64(number)) if self.f64 => {
                self.f32 = self.f32 && fits_f32(text, number);
                self.i64 =
                    self.i64 && is(FieldType::I64) && number.to_bits() != (-0.0_f64).to_bits();
                self.u64 = self.u64 && is(FieldType::U64);
                self.large |= number.abs() > 16_777_216.0;
                self.huge |= number.abs() >= 9e15
                    && text.parse::<i128>().is_ok_and(|whole| whole != number as i128);
                self.bool = false;
            }
            None if self.bool && is(FieldType::Bool) => {
                *self = Self { f32: false, f64: false, i64: false, u64: false, ..*self };
            }
            None if self.f64 => return Err("is not a number"),
            _ => return Err("is not true or false, as the cells above it are"),
        }
        Ok(())
    }

    /// Whether no type holds every digit of the cells.
    pub fn loses_digits(self) -> bool {
        self.huge && !self.i64 && !self.u64
    }

    /// The smallest type that holds every cell.
    pub fn best(self, prefer_f32: bool) -> FieldType {
        match self {
            Self { f32: true, .. } if prefer_f32 || !self.large => FieldType::F32,
            Self { i64: true, .. } => FieldType::I64,
            Self { u64: true, .. } => FieldType::U64,
            Self { f32: true, .. } => FieldType::F32,
            Self { f64: true, .. } => FieldType::F64,
            _ => FieldType::Bool,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_gets_the_smallest_type_that_loses_no_digit() {
        for (cells, expected) in [
            (&["0.1", "-3", "NaN", "inf", "1e-45", ""][..], FieldType::F32),
            (&["0.10000000149011612", "0.100000001", "3.8810162e+06"], FieldType::F32),
            (&["47.397742"], FieldType::F64),
            (&["47.39774123"], FieldType::F64),
            (&["1e39"], FieldType::F64),
            (&["1e-50"], FieldType::F64),
            (&["1", "-16777217"], FieldType::I64),
            (&["123456790"], FieldType::I64),
            (&["123456790", "-0"], FieldType::F32),
            (&["18446744073709551615"], FieldType::U64),
            (&["TRUE", "false"], FieldType::Bool),
        ] {
            let mut candidates = Candidates::ALL;
            cells.iter().for_each(|cell| candidates.narrow(cell).unwrap());
            assert_eq!(candidates.best(false), expected, "{cells:?}");
        }
    }
}

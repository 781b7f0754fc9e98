//! The types that a field can have, and how their values lie in an image.

use std::fmt;

use zerocopy::{FromBytes, IntoBytes};

/// The type of a field's values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FieldType {
    /// A 32-bit float.
    F32 = 1,
    /// A 64-bit float.
    F64 = 2,
    /// A signed 64-bit integer.
    I64 = 3,
    /// An unsigned 64-bit integer.
    U64 = 4,
    /// A flag.
    Bool = 5,
}

impl FieldType {
    /// Every type.
    pub const ALL: &[Self] = &[Self::F32, Self::F64, Self::I64, Self::U64, Self::Bool];

    /// The name of the Rust type.
    pub fn name(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::I64 => "i64",
            Self::U64 => "u64",
            Self::Bool => "bool",
        }
    }

    /// How many words of an image one value takes.
    #[doc(hidden)]
    pub const fn words(self) -> usize {
        match self {
            Self::F32 | Self::Bool => 1,
            Self::F64 | Self::I64 | Self::U64 => 2,
        }
    }
}

impl fmt::Display for FieldType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// One value of any type, for code that learns a table's fields at run time.
///
/// It displays as the shortest text that reads back as the same value.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A 32-bit float.
    F32(f32),
    /// A 64-bit float.
    F64(f64),
    /// A signed 64-bit integer.
    I64(i64),
    /// An unsigned 64-bit integer.
    U64(u64),
    /// A flag.
    Bool(bool),
}

impl Value {
    /// Zero, or `false`, as a value of this type.
    pub fn zero(field_type: FieldType) -> Self {
        Self::load(field_type, &[0, 0], 0)
    }

    /// The value's type.
    pub fn field_type(self) -> FieldType {
        match self {
            Self::F32(_) => FieldType::F32,
            Self::F64(_) => FieldType::F64,
            Self::I64(_) => FieldType::I64,
            Self::U64(_) => FieldType::U64,
            Self::Bool(_) => FieldType::Bool,
        }
    }

    /// The nearest `f64`; 0 or 1 for a flag.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::F32(value) => value.into(),
            Self::F64(value) => value,
            Self::I64(value) => value as f64,
            Self::U64(value) => value as f64,
            Self::Bool(value) => value.into(),
        }
    }

    /// Reads the value that starts at `word` of an image.
    #[doc(hidden)]
    pub fn load(field_type: FieldType, image: &[u32], word: usize) -> Self {
        match field_type {
            FieldType::F32 => Self::F32(Scalar::load(image, word)),
            FieldType::F64 => Self::F64(Scalar::load(image, word)),
            FieldType::I64 => Self::I64(Scalar::load(image, word)),
            FieldType::U64 => Self::U64(Scalar::load(image, word)),
            FieldType::Bool => Self::Bool(Scalar::load(image, word)),
        }
    }

    /// Writes the value at `word` of an image.
    #[doc(hidden)]
    pub fn store(self, image: &mut [u32], word: usize) {
        match self {
            Self::F32(value) => value.store(image, word),
            Self::F64(value) => value.store(image, word),
            Self::I64(value) => value.store(image, word),
            Self::U64(value) => value.store(image, word),
            Self::Bool(value) => value.store(image, word),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Plain notation would spell 1e-300 with three hundred zeros.
        let extreme = |size: f64| size != 0.0 && !(1e-5..1e16).contains(&size.abs());
        match self {
            Self::F32(value) if extreme((*value).into()) => fmt::LowerExp::fmt(value, out),
            Self::F64(value) if extreme(*value) => fmt::LowerExp::fmt(value, out),
            Self::F32(value) => value.fmt(out),
            Self::F64(value) => value.fmt(out),
            Self::I64(value) => value.fmt(out),
            Self::U64(value) => value.fmt(out),
            Self::Bool(value) => value.fmt(out),
        }
    }
}

mod sealed {
    pub trait Sealed {}
}

/// A Rust type that fields can hold: `f32`, `f64`, `i64`, `u64` or `bool`.
pub trait Scalar: Copy + Default + Into<Value> + sealed::Sealed + 'static {
    /// The matching field type.
    const TYPE: FieldType;

    /// The value's bits, zero-extended.
    #[doc(hidden)]
    fn to_raw(self) -> u64;

    /// The value that has these bits.
    #[doc(hidden)]
    fn from_raw(raw: u64) -> Self;

    /// The words of an image that `values` are, where no conversion is needed.
    #[doc(hidden)]
    fn as_words(values: &[Self]) -> Option<&[u32]>;

    /// Reads the value that starts at `word` of an image.
    #[inline(always)]
    #[doc(hidden)]
    fn load(image: &[u32], word: usize) -> Self {
        Self::from_raw(load_raw(image, word, Self::TYPE.words() == 2))
    }

    /// Writes the value at `word` of an image.
    #[inline(always)]
    #[doc(hidden)]
    fn store(self, image: &mut [u32], word: usize) {
        store_raw(image, word, Self::TYPE.words() == 2, self.to_raw());
    }
}

#[inline(always)]
pub(super) fn load_raw(image: &[u32], word: usize, wide: bool) -> u64 {
    let high = if wide { u64::from(image[word + 1]) << 32 } else { 0 };
    high | u64::from(image[word])
}

#[inline(always)]
pub(super) fn store_raw(image: &mut [u32], word: usize, wide: bool, raw: u64) {
    if wide {
        image[word + 1] = (raw >> 32) as u32;
    }
    image[word] = raw as u32;
}

macro_rules! scalar {
    ($rust:ty, $variant:ident, |$value:ident| $to_raw:expr, |$raw:ident| $from_raw:expr) => {
        impl sealed::Sealed for $rust {}

        impl Scalar for $rust {
            const TYPE: FieldType = FieldType::$variant;

            #[inline(always)]
            fn to_raw(self) -> u64 {
                let $value = self;
                $to_raw
            }

            #[inline(always)]
            fn from_raw($raw: u64) -> Self {
                $from_raw
            }

            #[inline(always)]
            fn as_words(values: &[Self]) -> Option<&[u32]> {
                <[u32]>::ref_from_bytes(values.as_bytes()).ok().filter(|_| size_of::<Self>() >= 4)
            }
        }

        impl From<$rust> for Value {
            fn from(value: $rust) -> Self {
                Self::$variant(value)
            }
        }
    };
}

scalar!(f32, F32, |value| value.to_bits().into(), |raw| f32::from_bits(raw as u32));
scalar!(f64, F64, |value| value.to_bits(), |raw| f64::from_bits(raw));
scalar!(i64, I64, |value| value as u64, |raw| raw as i64);
scalar!(u64, U64, |value| value, |raw| raw);
scalar!(bool, Bool, |value| value.into(), |raw| raw != 0);

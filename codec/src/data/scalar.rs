//! Numbers and flags: their types, their values, and how they lie in a table's image.

use std::fmt;

use zerocopy::{FromBytes, IntoBytes};

/// The type of a number or a flag. [`DataType`](super::DataType) builds all other types from these.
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
    /// A signed 8-bit integer.
    I8 = 6,
    /// An unsigned 8-bit integer.
    U8 = 7,
    /// A signed 16-bit integer.
    I16 = 8,
    /// An unsigned 16-bit integer.
    U16 = 9,
    /// A signed 32-bit integer.
    I32 = 10,
    /// An unsigned 32-bit integer.
    U32 = 11,
}

impl FieldType {
    /// Every type.
    pub const ALL: &[Self] = &[
        Self::F32,
        Self::F64,
        Self::I64,
        Self::U64,
        Self::Bool,
        Self::I8,
        Self::U8,
        Self::I16,
        Self::U16,
        Self::I32,
        Self::U32,
    ];

    /// The name of the Rust type.
    pub fn name(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::I64 => "i64",
            Self::U64 => "u64",
            Self::Bool => "bool",
            Self::I8 => "i8",
            Self::U8 => "u8",
            Self::I16 => "i16",
            Self::U16 => "u16",
            Self::I32 => "i32",
            Self::U32 => "u32",
        }
    }

    /// How many words of an image one value takes.
    #[doc(hidden)]
    pub const fn words(self) -> usize {
        match self {
            Self::F64 | Self::I64 | Self::U64 => 2,
            _ => 1,
        }
    }

    /// The size of one value in bytes.
    pub const fn size(self) -> usize {
        match self {
            Self::Bool | Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::F32 | Self::I32 | Self::U32 => 4,
            Self::F64 | Self::I64 | Self::U64 => 8,
        }
    }

    /// Whether it is `f32` or `f64`.
    pub const fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }
}

/// Runs `$body` with `$T` as the Rust type of a [`FieldType`] that is known only at run time.
macro_rules! with_scalar_type {
    ($field_type:expr, $T:ident => $body:expr) => {
        with_scalar_type!($field_type, $T => $body,
            F32 f32, F64 f64, I64 i64, U64 u64, Bool bool, I8 i8, U8 u8, I16 i16, U16 u16, I32 i32, U32 u32)
    };
    ($field_type:expr, $T:ident => $body:expr, $($variant:ident $rust:ty),*) => {
        match $field_type {
            $(FieldType::$variant => {
                type $T = $rust;
                $body
            })*
        }
    };
}
pub(crate) use with_scalar_type;

impl fmt::Display for FieldType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// One number or flag of any type, for code that learns a table's fields at run time.
///
/// It displays as the shortest text that reads back as the same value, except that a whole number
/// without an exponent has all its digits.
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
    /// A signed 8-bit integer.
    I8(i8),
    /// An unsigned 8-bit integer.
    U8(u8),
    /// A signed 16-bit integer.
    I16(i16),
    /// An unsigned 16-bit integer.
    U16(u16),
    /// A signed 32-bit integer.
    I32(i32),
    /// An unsigned 32-bit integer.
    U32(u32),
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
            Self::I8(_) => FieldType::I8,
            Self::U8(_) => FieldType::U8,
            Self::I16(_) => FieldType::I16,
            Self::U16(_) => FieldType::U16,
            Self::I32(_) => FieldType::I32,
            Self::U32(_) => FieldType::U32,
        }
    }

    /// The nearest `f64`; 0 or 1 for a flag.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::F32(value) => value.into(),
            Self::F64(value) => value,
            Self::Bool(value) => value.into(),
            _ => self.to_integer().unwrap_or_default() as f64,
        }
    }

    /// The value, if its type is an integer.
    pub fn to_integer(self) -> Option<i128> {
        match self {
            Self::F32(_) | Self::F64(_) | Self::Bool(_) => None,
            Self::I64(value) => Some(value.into()),
            Self::U64(value) => Some(value.into()),
            Self::I8(value) => Some(value.into()),
            Self::U8(value) => Some(value.into()),
            Self::I16(value) => Some(value.into()),
            Self::U16(value) => Some(value.into()),
            Self::I32(value) => Some(value.into()),
            Self::U32(value) => Some(value.into()),
        }
    }

    /// The same number in another type. None if it is out of that type's range, if an integer would
    /// lose its fraction, or if only one of the two types is a flag. Floats are rounded.
    pub fn convert(self, to: FieldType) -> Option<Self> {
        let from = self.field_type();
        let float = self.to_f64();
        let whole = self.to_integer().or_else(|| (float.fract() == 0.0).then_some(float as i128));
        match to {
            _ if from == to => Some(self),
            _ if from == FieldType::Bool => None,
            FieldType::Bool => None,
            FieldType::F64 => Some(Self::F64(float)),
            FieldType::F32 => ((float as f32).is_finite() || !float.is_finite())
                .then_some(Self::F32(float as f32)),
            FieldType::I64 => whole?.try_into().ok().map(Self::I64),
            FieldType::U64 => whole?.try_into().ok().map(Self::U64),
            FieldType::I8 => whole?.try_into().ok().map(Self::I8),
            FieldType::U8 => whole?.try_into().ok().map(Self::U8),
            FieldType::I16 => whole?.try_into().ok().map(Self::I16),
            FieldType::U16 => whole?.try_into().ok().map(Self::U16),
            FieldType::I32 => whole?.try_into().ok().map(Self::I32),
            FieldType::U32 => whole?.try_into().ok().map(Self::U32),
        }
    }

    /// The value's bits, as [`Scalar::to_raw`] gives them.
    pub(crate) fn to_raw(self) -> u64 {
        match self {
            Self::F32(value) => value.to_raw(),
            Self::F64(value) => value.to_raw(),
            Self::I64(value) => value.to_raw(),
            Self::U64(value) => value.to_raw(),
            Self::Bool(value) => value.to_raw(),
            Self::I8(value) => value.to_raw(),
            Self::U8(value) => value.to_raw(),
            Self::I16(value) => value.to_raw(),
            Self::U16(value) => value.to_raw(),
            Self::I32(value) => value.to_raw(),
            Self::U32(value) => value.to_raw(),
        }
    }

    pub(crate) fn from_raw(field_type: FieldType, raw: u64) -> Self {
        with_scalar_type!(field_type, T => T::from_raw(raw).into())
    }

    /// Reads the value that starts at `word` of an image.
    #[doc(hidden)]
    pub fn load(field_type: FieldType, image: &[u32], word: usize) -> Self {
        Self::from_raw(field_type, load_raw(image, word, field_type.words() == 2))
    }

    /// Writes the value at `word` of an image.
    #[doc(hidden)]
    pub fn store(self, image: &mut [u32], word: usize) {
        store_raw(image, word, self.field_type().words() == 2, self.to_raw());
    }
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Plain notation would spell 1e-300 with three hundred zeros.
        let extreme = |size: f64| size != 0.0 && !(1e-5..1e16).contains(&size.abs());
        match self {
            Self::F32(value) if extreme((*value).into()) => fmt::LowerExp::fmt(value, out),
            Self::F64(value) if extreme(*value) => fmt::LowerExp::fmt(value, out),
            // The fewest digits would be padded with zeros, and 1073741824 shown as 1073741800.
            Self::F32(value) if value.abs() > 16_777_216.0 => f64::from(*value).fmt(out),
            Self::F32(value) => value.fmt(out),
            Self::F64(value) => value.fmt(out),
            Self::Bool(value) => value.fmt(out),
            _ => self.to_integer().unwrap_or_default().fmt(out),
        }
    }
}

mod sealed {
    pub trait Sealed {}
}

/// A Rust type that fields can hold: `f32`, `f64`, `bool`, or an integer of 8 to 64 bits.
pub trait Scalar: Copy + Default + Into<Value> + sealed::Sealed + 'static {
    /// The matching field type.
    const TYPE: FieldType;

    /// The value's bits. A small signed integer is sign-extended to 32 bits.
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
pub(crate) fn load_raw(image: &[u32], word: usize, wide: bool) -> u64 {
    let high = if wide { u64::from(image[word + 1]) << 32 } else { 0 };
    high | u64::from(image[word])
}

#[inline(always)]
pub(crate) fn store_raw(image: &mut [u32], word: usize, wide: bool, raw: u64) {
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
scalar!(i8, I8, |value| (value as u32).into(), |raw| raw as i8);
scalar!(u8, U8, |value| value.into(), |raw| raw as u8);
scalar!(i16, I16, |value| (value as u32).into(), |raw| raw as i16);
scalar!(u16, U16, |value| value.into(), |raw| raw as u16);
scalar!(i32, I32, |value| (value as u32).into(), |raw| raw as i32);
scalar!(u32, U32, |value| value.into(), |raw| raw as u32);

//! Integers whose values have names.

use std::sync::Arc;

use super::FieldType;

/// The most variants of one enum.
pub const MAX_VARIANTS: usize = 1024;

/// The named values of an enum. Clones are cheap.
///
/// Two programs' variants match by name, whatever their numbers, their case and their underscores.
/// So Rust's `HomingDone` is Python's `HOMING_DONE`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EnumType(Arc<[(Arc<str>, i32)]>);

pub(super) fn is_same_name(left: &str, right: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|&letter| letter != '_').map(|letter| letter.to_ascii_lowercase())
    }
    letters(left).eq(letters(right))
}

impl EnumType {
    /// An enum with these names and numbers.
    pub fn new(variants: impl IntoIterator<Item = (impl Into<Arc<str>>, i32)>) -> Self {
        Self(variants.into_iter().map(|(name, number)| (name.into(), number)).collect())
    }

    /// An enum with these names, numbered from 0.
    pub fn numbered(names: impl IntoIterator<Item = impl Into<Arc<str>>>) -> Self {
        Self::new(names.into_iter().zip(0..))
    }

    /// Each variant's name and number.
    pub fn variants(&self) -> &[(Arc<str>, i32)] {
        &self.0
    }

    /// The name of the variant that has this number.
    pub fn name_of(&self, number: i32) -> Option<&Arc<str>> {
        self.0.iter().find(|variant| variant.1 == number).map(|variant| &variant.0)
    }

    /// The number of the variant that matches this name.
    pub fn number_of(&self, name: &str) -> Option<i32> {
        self.0.iter().find(|variant| is_same_name(&variant.0, name)).map(|variant| variant.1)
    }

    /// The integer that stands for it in CDR: `u8` as is usual in ROS, or else `i32`.
    pub fn integer_type(&self) -> FieldType {
        let is_small = self.0.iter().all(|variant| u8::try_from(variant.1).is_ok());
        if is_small { FieldType::U8 } else { FieldType::I32 }
    }
}

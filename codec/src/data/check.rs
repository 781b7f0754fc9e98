//! The rules that a declared type must keep.

use std::collections::HashSet;

use super::enums::is_same_name;
use super::{DataType, EnumType, FieldSpec, FieldType, MAX_VARIANTS};
use crate::{Error, Result};

/// The longest name of a field, in bytes of UTF-8.
pub const MAX_FIELD_NAME_BYTES: usize = 255;
/// The longest unit.
pub const MAX_UNIT_BYTES: usize = 32;
/// The longest description of a field.
pub const MAX_DESCRIPTION_BYTES: usize = 4096;
/// How deep structs, arrays and lists may be nested.
pub const MAX_DEPTH: usize = 32;
/// The most members of one type, with those of every struct in it.
pub const MAX_MEMBERS: usize = 16_384;

/// Whether ROS and every language can use it as a name.
pub(super) fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
}

fn enum_problem(variants: &EnumType) -> Option<&'static str> {
    let variants = variants.variants();
    let clashes = |(index, (name, number)): (usize, &(std::sync::Arc<str>, i32))| {
        variants[..index].iter().any(|other| other.1 == *number || is_same_name(&other.0, name))
    };
    if !(1..=MAX_VARIANTS).contains(&variants.len()) {
        Some("an enum needs from 1 to 1,024 variants")
    } else if !variants.iter().all(|(name, _)| is_identifier(name) && name.len() <= 255) {
        Some("a variant's name must be a letter and then up to 254 letters, digits and underscores")
    } else if variants.iter().enumerate().any(clashes) {
        Some("two variants have the same name or number")
    } else {
        None
    }
}

impl FieldSpec {
    pub(crate) fn refuse(&self, problem: &'static str) -> Error {
        Error::BadField { name: self.name.chars().take(80).collect(), problem }
    }

    /// Fails if the field, or anything in it, breaks a rule or a limit.
    pub fn check(&self) -> Result<()> {
        // First, since the other checks visit every member.
        if self.data_type.depth() > MAX_DEPTH {
            return Err(self.refuse("its types are nested past the limit of 32 levels"));
        }
        if self.data_type.size() > MAX_MEMBERS {
            return Err(self.refuse("its type has more members than the limit of 16,384"));
        }
        self.check_member()
    }

    fn check_member(&self) -> Result<()> {
        match self.name_problem().or_else(|| self.annotation_problem()) {
            Some(problem) => Err(self.refuse(problem)),
            None => self.check_type(&self.data_type),
        }
    }

    fn name_problem(&self) -> Option<&'static str> {
        if self.name.is_empty() {
            Some("the name is empty")
        } else if self.name.len() > MAX_FIELD_NAME_BYTES {
            Some("the name is past the limit of 255 bytes")
        } else if self.name.contains(char::is_control) {
            Some("the name has a control character; remove it")
        } else {
            None
        }
    }

    fn annotation_problem(&self) -> Option<&'static str> {
        let unit = self.unit().unwrap_or_default();
        let description = self.description().unwrap_or_default();
        let is_flag = self.is_numeric() && self.field_type() == FieldType::Bool;
        let can_extrapolate =
            self.is_numeric() && self.field_type().is_float() && self.resolution.is_some();
        if unit.len() > MAX_UNIT_BYTES
            || unit.contains(|it: char| it.is_control() || "[],".contains(it))
        {
            Some("a unit has up to 32 bytes, with no bracket, comma or control character")
        } else if description.len() > MAX_DESCRIPTION_BYTES {
            Some("the description is past the limit of 4,096 bytes")
        } else if description.contains(|it: char| it.is_control() && it != '\n') {
            Some("the description has a control character; remove it")
        } else if self.resolution.is_some_and(|step| !(step.is_finite() && step > 0.0)) {
            Some("a resolution must be a finite, positive number, or 0 for exact")
        } else if self.resolution.is_some() && is_flag {
            Some("a bool is always exact; remove its resolution")
        } else if self.is_trajectory && !can_extrapolate {
            Some("a trajectory must be an f32 or f64 with a resolution")
        } else {
            None
        }
    }

    fn check_type(&self, data_type: &DataType) -> Result<()> {
        match data_type {
            DataType::Enum(variants) => {
                enum_problem(variants).map_or(Ok(()), |it| Err(self.refuse(it)))
            }
            DataType::Array(_, 0) => Err(self.refuse("an array needs at least one value")),
            DataType::Text(Some(0)) | DataType::Bytes(Some(0)) | DataType::List(_, Some(0)) => {
                Err(self.refuse("a greatest length must be at least 1"))
            }
            DataType::Array(element, _) | DataType::List(element, _) => self.check_type(element),
            DataType::Struct(members) => {
                if members.name().len() > MAX_FIELD_NAME_BYTES {
                    return Err(self.refuse("its struct's name is past the limit of 255 bytes"));
                }
                let mut names = HashSet::new();
                for member in members.fields() {
                    member.check_member()?;
                    if !names.insert(member.name()) {
                        return Err(member.refuse("its struct has that name twice"));
                    }
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Fails unless a table can hold the field, which has passed [`FieldSpec::check`].
    pub(crate) fn check_for_table(&self, data_type: &DataType) -> Result<()> {
        match data_type {
            DataType::Text(None) | DataType::Bytes(None) | DataType::List(_, None) => Err(self
                .refuse(
                    "in a table, text, bytes and lists need a greatest length; give it a max_len",
                )),
            DataType::Array(element, _) | DataType::List(element, _) => {
                self.check_for_table(element)
            }
            DataType::Struct(members) if members.fields().is_empty() => {
                Err(self.refuse("a table cannot hold a struct with no members"))
            }
            DataType::Struct(members) => members.fields().iter().try_for_each(|member| {
                if !member.name.chars().all(|letter| letter.is_alphanumeric() || letter == '_') {
                    return Err(member.refuse(
                        "in an array or list, a member's name has only letters, digits and underscores",
                    ));
                }
                if member.is_trajectory {
                    return Err(
                        member.refuse("a member of an array or list cannot be a trajectory")
                    );
                }
                member.check_for_table(&member.data_type)
            }),
            _ => Ok(()),
        }
    }
}

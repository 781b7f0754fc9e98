//! Matches the type that a program declares with the type that is stored.

use super::{DataType, EnumType, FieldSpec, FieldType, StructType};
use crate::{Error, Result};

/// Says where one value is stored, and has a plan for each part of it. It is worked out once, when a
/// table or topic is opened or its type changes. [`Encode`](super::Encode) and
/// [`Decode`](super::Decode) pass it down to their members.
#[derive(Debug, Clone)]
pub struct Plan {
    /// In a table's image, the words from the start of the table or of the enclosing element.
    pub(crate) offset: u32,
    /// The stored array's length, or the greatest length of stored text, bytes or a list.
    pub(crate) max_len: u32,
    /// In a table's image, the words of one element.
    pub(crate) stride: u32,
    /// Whether a length is stored before the elements.
    pub(crate) is_list: bool,
    /// Whether this is an optional member that the writer does not have.
    pub(crate) is_absent: bool,
    /// For a struct, whether both sides have the same members in the same order.
    pub(crate) is_in_order: bool,
    /// Whether these bytes may be left where they are, as an image's pixels are.
    pub(crate) is_bulk: bool,
    /// A struct's members, or the one element of an array or list.
    children: Box<[Self]>,
    /// Apart, so that what the hot path reads stays in few cache lines.
    pub(crate) detail: Box<Detail>,
}

#[derive(Debug, Clone)]
pub(crate) struct Detail {
    /// The dotted name, for errors.
    pub path: String,
    pub declared: DataType,
    pub stored: DataType,
    /// The index among the stored struct's members.
    pub index: usize,
    /// For an enum: its integer in CDR, and each variant's stored and declared number.
    pub integer: FieldType,
    pub variants: Vec<(i32, i32)>,
}

/// One side's view of a value.
#[derive(Clone, Copy)]
struct Side<'a> {
    data_type: &'a DataType,
    unit: Option<&'a str>,
}

impl<'a> Side<'a> {
    fn of(data_type: &'a DataType) -> Self {
        Self { data_type, unit: None }
    }

    fn member(self, member: &'a FieldSpec) -> Self {
        Self { data_type: member.data_type(), unit: member.unit().or(self.unit) }
    }

    fn describe(self) -> String {
        self.unit.map_or_else(
            || self.data_type.to_string(),
            |unit| format!("{} in {unit}", self.data_type),
        )
    }
}

fn join(path: &str, name: &str) -> String {
    if path.is_empty() { name.into() } else { format!("{path}.{name}") }
}

fn shared_variants(declared: &EnumType, stored: &EnumType) -> Vec<(i32, i32)> {
    let each = stored.variants().iter();
    each.filter_map(|(name, number)| Some((*number, declared.number_of(name)?))).collect()
}

/// A table's field of this name, and its first word.
pub(crate) type FindField<'a> = dyn Fn(&str) -> Option<(&'a FieldSpec, usize)> + 'a;

impl Plan {
    fn new(path: &str, declared: &DataType, stored: &DataType, offset: usize) -> Self {
        let max_len = match stored {
            DataType::Array(_, len) => Some(*len),
            DataType::Text(len) | DataType::Bytes(len) | DataType::List(_, len) => *len,
            _ => None,
        };
        let narrow = |count: usize| count.try_into().unwrap_or(u32::MAX);
        Self {
            offset: narrow(offset),
            max_len: max_len.map_or(u32::MAX, narrow),
            stride: stored.element().map_or(0, |element| narrow(element.words())),
            is_list: matches!(stored, DataType::List(..)),
            is_absent: false,
            is_in_order: false,
            is_bulk: false,
            children: Box::default(),
            detail: Box::new(Detail {
                path: path.into(),
                declared: declared.clone(),
                stored: stored.clone(),
                index: 0,
                integer: FieldType::I32,
                variants: Vec::new(),
            }),
        }
    }

    fn absent(path: &str, member: &FieldSpec) -> Result<Self> {
        if !member.is_optional() {
            return Err(Error::MissingField { field: path.into(), declared: member.to_string() });
        }
        Ok(Self { is_absent: true, ..Self::new(path, member.data_type(), member.data_type(), 0) })
    }

    /// The plan for one field. If its types differ, the error shows them whole.
    fn for_field(path: &str, declared: Side<'_>, stored: Side<'_>, offset: usize) -> Result<Self> {
        Self::build(path, declared, stored, offset)?.ok_or_else(|| Error::Mismatch {
            field: path.into(),
            stored: stored.describe(),
            declared: declared.describe(),
        })
    }

    /// None if the types differ.
    fn build(
        path: &str,
        declared: Side<'_>,
        stored: Side<'_>,
        offset: usize,
    ) -> Result<Option<Self>> {
        use DataType::{Array, Bytes, Enum, List, Scalar, Struct, Text};
        let mut plan = Self::new(path, declared.data_type, stored.data_type, offset);
        let units_agree =
            declared.unit.zip(stored.unit).is_none_or(|(ours, theirs)| ours == theirs);
        let matches = match (declared.data_type, stored.data_type) {
            (Scalar(ours), Scalar(theirs)) => ours == theirs && units_agree,
            (Text(_), Text(_)) | (Bytes(_), Bytes(_)) => true,
            (Enum(ours), Enum(theirs)) => {
                plan.detail.integer = theirs.integer_type();
                plan.detail.variants = shared_variants(ours, theirs);
                !plan.detail.variants.is_empty()
            }
            (Array(_, ours), Array(_, theirs)) if ours != theirs => false,
            (Array(ours, _), Array(theirs, _)) | (List(ours, _), List(theirs, _)) => {
                let ours = Side { data_type: ours, ..declared };
                let element = Self::build(path, ours, Side { data_type: theirs, ..stored }, 0)?;
                plan.children = element.into_iter().collect();
                !plan.children.is_empty()
            }
            (Struct(ours), Struct(theirs)) => {
                let our_names = ours.fields().iter().map(FieldSpec::name);
                plan.is_in_order = our_names.eq(theirs.fields().iter().map(FieldSpec::name));
                plan.match_members(ours, theirs, [declared, stored])?;
                true
            }
            _ => false,
        };
        Ok(matches.then_some(plan))
    }

    fn match_members(
        &mut self,
        ours: &StructType,
        theirs: &StructType,
        sides: [Side<'_>; 2],
    ) -> Result<()> {
        let [declared, stored] = sides;
        let mut offset = self.offset as usize;
        let mut places = std::collections::HashMap::new();
        for (index, member) in theirs.fields().iter().enumerate() {
            places.insert(member.name(), (index, offset));
            offset = offset.saturating_add(member.data_type().words());
        }
        let members = ours.fields().iter().map(|member| {
            let path = join(&self.detail.path, member.name());
            let Some(&(index, offset)) = places.get(member.name()) else {
                return Self::absent(&path, member);
            };
            let stored = stored.member(&theirs.fields()[index]);
            let mut plan = Self::for_field(&path, declared.member(member), stored, offset)?;
            plan.detail.index = index;
            Ok(plan)
        });
        self.children = members.collect::<Result<_>>()?;
        Ok(())
    }

    /// The plan for reading a value of the type `stored` as the type `declared`. For writing, give the
    /// same type twice. `name` starts the names in errors, and is empty for a sample.
    pub fn between(name: &str, declared: &DataType, stored: &DataType) -> Result<Self> {
        let mut plan = Self::for_field(name, Side::of(declared), Side::of(stored), 0)?;
        for member in &mut plan.children {
            member.is_bulk =
                member.detail.path == "data" && matches!(member.detail.stored, DataType::Bytes(_));
        }
        Ok(plan)
    }

    /// The plan for a struct whose nested members are a table's fields, under dotted names.
    pub(crate) fn for_table(declared: &DataType, find: &FindField<'_>) -> Result<Self> {
        Self::for_dotted("", Side::of(declared), find)
    }

    fn for_dotted(path: &str, declared: Side<'_>, find: &FindField<'_>) -> Result<Self> {
        let DataType::Struct(members) = declared.data_type else {
            let problem =
                format!("a table's type must be a struct, and not {}", declared.data_type);
            return Err(Error::BadSchema(problem));
        };
        let children = members.fields().iter().map(|member| {
            let path = join(path, member.name());
            let ours = declared.member(member);
            match find(&path) {
                Some((field, offset)) => {
                    Self::for_field(&path, ours, Side::of(ours.data_type).member(field), offset)
                }
                None if !matches!(ours.data_type, DataType::Struct(_)) => {
                    Self::absent(&path, member)
                }
                None if member.is_optional() && !has_any_field(&path, ours.data_type, find) => {
                    Self::absent(&path, member)
                }
                None => Self::for_dotted(&path, ours, find),
            }
        });
        let plan = Self::new(path, declared.data_type, declared.data_type, 0);
        Ok(Self { children: children.collect::<Result<_>>()?, ..plan })
    }

    /// The type that the program has declared for this value.
    pub fn data_type(&self) -> &DataType {
        &self.detail.declared
    }

    /// The plan for each member of a struct, in the order of their declaration.
    #[inline(always)]
    pub fn members(&self) -> &[Self] {
        &self.children
    }

    /// Whether the type has the bytes `data` at its top level, which a bulk topic need not copy.
    pub fn has_bulk_data(&self) -> bool {
        self.children.iter().any(|member| member.is_bulk)
    }

    #[inline(always)]
    pub(crate) fn element(&self) -> &Self {
        &self.children[0]
    }

    /// The error for a value that this field cannot hold.
    #[cold]
    pub fn refuse(&self, problem: impl ToString) -> Error {
        Error::BadValue { field: self.detail.path.clone(), problem: problem.to_string() }
    }

    /// Fails unless an array or list can have `len` elements, or text or bytes that many bytes.
    #[inline(always)]
    pub(crate) fn check_len(&self, len: usize, is_fixed: bool) -> Result<()> {
        let max_len = self.max_len as usize;
        if len == max_len || (len < max_len && !is_fixed) {
            Ok(())
        } else {
            Err(self.wrong_len(len))
        }
    }

    #[cold]
    fn wrong_len(&self, len: usize) -> Error {
        let max_len = self.max_len;
        self.refuse(match self.detail.stored {
            DataType::Array(..) => format!("it needs exactly {max_len} elements, and got {len}"),
            DataType::List(..) => format!("it has {len} elements, past its max_len of {max_len}"),
            _ => format!("it has {len} bytes, past its max_len of {max_len}"),
        })
    }

    /// The stored number of the variant that the program numbers so.
    #[inline]
    pub(crate) fn stored_variant(&self, declared: i32) -> Result<i32> {
        let variant = self.detail.variants.iter().find(|variant| variant.1 == declared);
        variant.map(|variant| variant.0).ok_or_else(|| self.unknown_variant(declared))
    }

    /// The program's number for a stored variant.
    #[inline]
    pub(crate) fn declared_variant(&self, stored: i32) -> Result<i32> {
        let variant = self.detail.variants.iter().find(|variant| variant.0 == stored);
        variant.map(|variant| variant.1).ok_or_else(|| match &self.detail.stored {
            DataType::Enum(theirs) => match theirs.name_of(stored) {
                Some(name) => self.unknown_variant(name),
                None => self.unknown_variant(stored),
            },
            _ => self.unknown_variant(stored),
        })
    }

    #[cold]
    pub(crate) fn unknown_variant(&self, given: impl std::fmt::Display) -> Error {
        self.refuse(format_args!("{given} is not a value of {}", self.detail.declared))
    }

    #[inline]
    pub(crate) fn text<'a>(&self, bytes: &'a [u8]) -> Result<&'a str> {
        str::from_utf8(bytes).map_err(|_| self.refuse("its text is not UTF-8"))
    }
}

fn has_any_field(path: &str, data_type: &DataType, find: &FindField<'_>) -> bool {
    let DataType::Struct(members) = data_type else { return find(path).is_some() };
    members.fields().iter().any(|it| has_any_field(&join(path, it.name()), it.data_type(), find))
}

//! Types, and the fields that have them.

use std::sync::Arc;

use uuid::Uuid;

use super::{EnumType, FieldType};

const UUID_NAMESPACE: Uuid = uuid::uuid!("6f1d0c52-8e3b-4a97-b5d4-2c7a91e0f368");

/// The type of a field. Clones are cheap. It displays and parses as text such as `f32[3]`.
///
/// In a table, text, bytes and lists need a greatest length. In a topic they do not.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum DataType {
    /// A number or a flag, such as `f64`.
    Scalar(FieldType),
    /// One of several named values, such as `enum(Idle|Moving)`.
    Enum(EnumType),
    /// UTF-8 of up to this many bytes: `text(64)`, or `text`.
    Text(Option<usize>),
    /// Up to this many bytes: `bytes(16)`, or `bytes`.
    Bytes(Option<usize>),
    /// Exactly this many elements, such as `f32[3]`.
    Array(Arc<Self>, usize),
    /// Up to this many elements: `f32[..8]`, or `f32[]`. Make it with [`DataType::list`].
    List(Arc<Self>, Option<usize>),
    /// Named members, such as `{x: f64, y: f64}`.
    Struct(StructType),
}

impl DataType {
    /// An array of `len` values of this type.
    pub fn array(self, len: usize) -> Self {
        Self::Array(self.into(), len)
    }

    /// A list of up to `max_len` values of this type. A list of `u8` is the same as bytes.
    pub fn list(self, max_len: Option<usize>) -> Self {
        match self {
            Self::Scalar(FieldType::U8) => Self::Bytes(max_len),
            element => Self::List(element.into(), max_len),
        }
    }

    /// Gives a greatest length to the outermost text, bytes or list that has none. So for a list of
    /// texts, the first call limits the list and the second each text.
    pub fn with_max_len(self, len: usize) -> Self {
        let inner = |element: Arc<Self>| Arc::new(Arc::unwrap_or_clone(element).with_max_len(len));
        match self {
            Self::Text(None) => Self::Text(Some(len)),
            Self::Bytes(None) => Self::Bytes(Some(len)),
            Self::List(element, None) => Self::List(element, Some(len)),
            Self::List(element, max_len) => Self::List(inner(element), max_len),
            Self::Array(element, count) => Self::Array(inner(element), count),
            other => other,
        }
    }

    /// The type of an array's or a list's elements.
    pub fn element(&self) -> Option<&Self> {
        match self {
            Self::Array(element, _) | Self::List(element, _) => Some(element),
            _ => None,
        }
    }

    /// How many types it is made of, counting a struct again wherever it is used.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Struct(members) => members.0.size,
            _ => self.element().map_or(0, Self::size).saturating_add(1),
        }
    }

    pub(super) fn depth(&self) -> usize {
        match self {
            Self::Struct(members) => members.0.depth,
            _ => self.element().map_or(0, |element| element.depth() + 1),
        }
    }

    /// Adds up `of` over each number in a table's image. Text and bytes are a length and then one
    /// `u32` for every four bytes, and a list is a length and then room for all its elements.
    fn sum_over_image(&self, of: fn(FieldType) -> usize) -> usize {
        let times = |element: &Self, count: usize| element.sum_over_image(of).saturating_mul(count);
        match self {
            Self::Scalar(scalar) => of(*scalar),
            Self::Enum(_) => 1,
            Self::Text(max_len) | Self::Bytes(max_len) => 1 + max_len.unwrap_or(0).div_ceil(4),
            Self::Array(element, len) => times(element, *len),
            Self::List(element, max_len) => times(element, max_len.unwrap_or(0)).saturating_add(1),
            Self::Struct(members) => {
                let each = members.fields().iter().map(|it| it.data_type.sum_over_image(of));
                each.fold(0, usize::saturating_add)
            }
        }
    }

    /// How many words of a table's image it takes.
    #[doc(hidden)]
    pub fn words(&self) -> usize {
        self.sum_over_image(FieldType::words)
    }
}

impl From<FieldType> for DataType {
    fn from(scalar: FieldType) -> Self {
        Self::Scalar(scalar)
    }
}

impl From<EnumType> for DataType {
    fn from(variants: EnumType) -> Self {
        Self::Enum(variants)
    }
}

impl From<StructType> for DataType {
    fn from(members: StructType) -> Self {
        Self::Struct(members)
    }
}

/// A struct's name and members. Clones are cheap. Structs match by their members, not by their names.
#[derive(Debug, Clone, PartialEq)]
pub struct StructType(Arc<Members>);

#[derive(Debug, PartialEq)]
struct Members {
    name: String,
    fields: Vec<FieldSpec>,
    // Kept, since a type that uses one struct many times is exponentially larger than its text.
    size: usize,
    depth: usize,
}

impl StructType {
    /// A struct with these members. `name` is a plain one, or a ROS one such as `geometry_msgs/msg/Pose`.
    pub fn new(name: impl Into<String>, fields: impl IntoIterator<Item = FieldSpec>) -> Self {
        let fields: Vec<_> = fields.into_iter().collect();
        let types = || fields.iter().map(FieldSpec::data_type);
        let size = types().map(DataType::size).fold(1, usize::saturating_add);
        let depth = 1 + types().map(DataType::depth).max().unwrap_or(0);
        Self(Arc::new(Members { name: name.into(), fields, size, depth }))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Its members, in order.
    pub fn fields(&self) -> &[FieldSpec] {
        &self.0.fields
    }
}

/// A field's name and type, and perhaps its unit, description and resolution. A bare name converts
/// to an exact `f64`.
///
/// ```
/// # use hivesync_codec::table::FieldSpec;
/// let ranges = FieldSpec::f32("ranges").array(360).with_unit("m").with_resolution(0.01);
/// assert_eq!(ranges.to_string(), "f32[360]");
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct FieldSpec {
    pub(crate) name: String,
    pub(crate) data_type: DataType,
    pub(crate) unit: Option<Arc<str>>,
    pub(crate) description: Option<Arc<str>>,
    pub(crate) resolution: Option<f64>,
    pub(crate) uuid: Option<[u8; 16]>,
    pub(crate) is_trajectory: bool,
    pub(crate) is_optional: bool,
}

impl FieldSpec {
    /// One exact number or flag.
    pub fn new(name: impl Into<String>, field_type: FieldType) -> Self {
        Self::of(name, field_type)
    }

    /// A field of any type.
    pub fn of(name: impl Into<String>, data_type: impl Into<DataType>) -> Self {
        Self {
            name: name.into(),
            data_type: data_type.into(),
            unit: None,
            description: None,
            resolution: None,
            uuid: None,
            is_trajectory: false,
            is_optional: false,
        }
    }

    /// One exact `f32`.
    pub fn f32(name: impl Into<String>) -> Self {
        Self::new(name, FieldType::F32)
    }

    /// One exact `f64`.
    pub fn f64(name: impl Into<String>) -> Self {
        Self::new(name, FieldType::F64)
    }

    /// One exact `i64`.
    pub fn i64(name: impl Into<String>) -> Self {
        Self::new(name, FieldType::I64)
    }

    /// One exact `u64`.
    pub fn u64(name: impl Into<String>) -> Self {
        Self::new(name, FieldType::U64)
    }

    /// One flag.
    pub fn bool(name: impl Into<String>) -> Self {
        Self::new(name, FieldType::Bool)
    }

    /// Text of up to `max_len` bytes.
    pub fn text(name: impl Into<String>, max_len: usize) -> Self {
        Self::of(name, DataType::Text(Some(max_len)))
    }

    /// Makes the field an array of `len` values. If it is one already, this changes its length.
    #[must_use]
    pub fn array(self, len: usize) -> Self {
        let data_type = match self.data_type {
            DataType::Array(element, _) => DataType::Array(element, len),
            element => element.array(len),
        };
        Self { data_type, ..self }
    }

    /// Makes the field a list of up to `max_len` values.
    #[must_use]
    pub fn list(self, max_len: usize) -> Self {
        Self { data_type: self.data_type.list(Some(max_len)), ..self }
    }

    /// Limits the length of its text, bytes or list, as [`DataType::with_max_len`] does.
    #[must_use]
    pub fn with_max_len(self, max_len: usize) -> Self {
        Self { data_type: self.data_type.with_max_len(max_len), ..self }
    }

    /// Gives the field a unit, such as `m/s`. A struct's unit applies to its members that have none.
    #[must_use]
    pub fn with_unit(self, unit: &str) -> Self {
        Self { unit: (!unit.is_empty()).then(|| unit.into()), ..self }
    }

    /// Says what the field means, for people.
    #[must_use]
    pub fn with_description(self, text: &str) -> Self {
        Self { description: (!text.is_empty()).then(|| text.into()), ..self }
    }

    /// Lets a reader do without the field if its writer has none of this name.
    #[must_use]
    pub fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    /// Lets readers of the tick stream get values that are off by up to half of `resolution`, which
    /// makes each tick smaller. Zero means exact.
    #[must_use]
    pub fn with_resolution(self, resolution: f64) -> Self {
        Self { resolution: Some(resolution).filter(|&resolution| resolution != 0.0), ..self }
    }

    /// Makes the writer and its readers extrapolate the field along its last slope. A tick then
    /// carries the field only when the extrapolation is off by half its resolution. This suits
    /// floats that change smoothly, and costs a little time in every tick.
    #[must_use]
    pub fn trajectory(self) -> Self {
        Self { is_trajectory: true, ..self }
    }

    /// Gives the field this UUID. By default it has one that is derived from its name.
    #[must_use]
    pub fn with_uuid(self, uuid: [u8; 16]) -> Self {
        Self { uuid: Some(uuid), ..self }
    }

    /// The field's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type.
    pub fn data_type(&self) -> &DataType {
        &self.data_type
    }

    /// The type of its number, or of its array's numbers. For another [type](Self::data_type), it is
    /// that of the first number in it.
    pub fn field_type(&self) -> FieldType {
        let mut data_type = &self.data_type;
        loop {
            data_type = match data_type {
                DataType::Scalar(scalar) => return *scalar,
                DataType::Enum(_) => return FieldType::I32,
                DataType::Array(element, _) | DataType::List(element, _) => element,
                DataType::Struct(members) if !members.fields().is_empty() => {
                    &members.fields()[0].data_type
                }
                _ => return FieldType::U8,
            };
        }
    }

    /// Whether it is one number or flag, or a fixed array of them.
    pub fn is_numeric(&self) -> bool {
        match &self.data_type {
            DataType::Array(element, _) => matches!(**element, DataType::Scalar(_)),
            other => matches!(other, DataType::Scalar(_)),
        }
    }

    /// Its length, if it is an array.
    pub fn array_len(&self) -> Option<usize> {
        if let DataType::Array(_, len) = self.data_type { Some(len) } else { None }
    }

    /// How many of a table's values it takes. Each number counts as one, and so do the length of a
    /// text or list and every four bytes of text.
    pub fn value_count(&self) -> usize {
        self.data_type.sum_over_image(|_| 1)
    }

    /// Its unit.
    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    /// Its description.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// Whether it is [optional](Self::optional).
    pub fn is_optional(&self) -> bool {
        self.is_optional
    }

    /// Its resolution, unless it is exact.
    pub fn resolution(&self) -> Option<f64> {
        self.resolution
    }

    /// Whether it is a [trajectory](FieldSpec::trajectory).
    pub fn is_trajectory(&self) -> bool {
        self.is_trajectory
    }

    /// The UUID that it was given, or else the version 5 UUID of its name.
    pub fn uuid(&self) -> [u8; 16] {
        self.uuid
            .unwrap_or_else(|| Uuid::new_v5(&UUID_NAMESPACE, self.name.as_bytes()).into_bytes())
    }

    /// The fields of a table that stand for it: itself, or a struct's members under dotted names.
    pub fn flatten(self, fields: &mut Vec<Self>) {
        let DataType::Struct(members) = &self.data_type else {
            return fields.push(Self { is_optional: false, ..self });
        };
        for member in members.fields() {
            let takes_resolution = member.field_type() != FieldType::Bool || !member.is_numeric();
            let member = Self {
                name: format!("{}.{}", self.name, member.name),
                unit: member.unit.clone().or_else(|| self.unit.clone()),
                description: member.description.clone().or_else(|| self.description.clone()),
                resolution: member.resolution.or(self.resolution.filter(|_| takes_resolution)),
                ..member.clone()
            };
            member.flatten(fields);
        }
    }
}

impl From<&str> for FieldSpec {
    fn from(name: &str) -> Self {
        Self::f64(name)
    }
}

impl From<String> for FieldSpec {
    fn from(name: String) -> Self {
        Self::f64(name)
    }
}

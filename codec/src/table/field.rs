//! One field's description, and its entry in a CATALOG or DEFINE frame.

use std::fmt;

use uuid::Uuid;

use super::FieldType;
use crate::cursor::Cursor;
use crate::{Error, Result};

/// The longest name of a field, in bytes of UTF-8.
pub const MAX_FIELD_NAME_BYTES: usize = 255;

const UUID_NAMESPACE: Uuid = uuid::uuid!("6f1d0c52-8e3b-4a97-b5d4-2c7a91e0f368");

const IS_ARRAY: u8 = 0x10;
const HAS_RESOLUTION: u8 = 0x20;
const HAS_UUID: u8 = 0x40;
const IS_TRAJECTORY: u8 = 0x80;

/// A field's name, type and precision. A bare name converts to an exact `f64`.
///
/// ```
/// # use hivesync_codec::table::FieldSpec;
/// let ranges = FieldSpec::f32("ranges").array(360).with_resolution(0.01);
/// assert_eq!(ranges.to_string(), "f32[360]");
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct FieldSpec {
    name: String,
    field_type: FieldType,
    array_len: Option<usize>,
    resolution: Option<f64>,
    uuid: Option<[u8; 16]>,
    is_trajectory: bool,
}

impl FieldSpec {
    /// One exact value of the given type.
    pub fn new(name: impl Into<String>, field_type: FieldType) -> Self {
        Self {
            name: name.into(),
            field_type,
            array_len: None,
            resolution: None,
            uuid: None,
            is_trajectory: false,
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

    /// Makes the field an array of `len` values.
    #[must_use]
    pub fn array(self, len: usize) -> Self {
        Self { array_len: Some(len), ..self }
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

    /// The type of its values.
    pub fn field_type(&self) -> FieldType {
        self.field_type
    }

    /// Its length, if it is an array.
    pub fn array_len(&self) -> Option<usize> {
        self.array_len
    }

    /// How many values it holds.
    pub fn value_count(&self) -> usize {
        self.array_len.unwrap_or(1)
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

    pub(super) fn refuse(&self, problem: &'static str) -> Error {
        Error::BadField { name: self.name.chars().take(80).collect(), problem }
    }

    pub(super) fn validate(&self) -> Result<()> {
        let problem = if self.name.is_empty() {
            "the name is empty"
        } else if self.name.len() > MAX_FIELD_NAME_BYTES {
            "the name is past the limit of 255 bytes"
        } else if self.name.contains(char::is_control) {
            "the name has a control character; remove it"
        } else if self.array_len == Some(0) {
            "an array needs at least one value"
        } else if self.resolution.is_some_and(|step| !(step.is_finite() && step > 0.0)) {
            "a resolution must be a finite, positive number, or 0 for exact"
        } else if self.resolution.is_some() && self.field_type == FieldType::Bool {
            "a bool is always exact; remove its resolution"
        } else if self.is_trajectory
            && !(self.resolution.is_some()
                && matches!(self.field_type, FieldType::F32 | FieldType::F64))
        {
            "a trajectory must be an f32 or f64 with a resolution"
        } else {
            return Ok(());
        };
        Err(self.refuse(problem))
    }

    pub(super) fn entry_len(&self) -> usize {
        2 + self.name.len()
            + self.array_len.map_or(0, |_| 2)
            + self.resolution.map_or(0, |_| 8)
            + self.uuid.map_or(0, |_| 16)
    }

    /// The field has passed a catalog's checks, so its lengths fit their bytes.
    pub(super) fn write_entry(&self, out: &mut Vec<u8>) {
        let flags = self.field_type as u8
            | self.array_len.map_or(0, |_| IS_ARRAY)
            | self.resolution.map_or(0, |_| HAS_RESOLUTION)
            | self.uuid.map_or(0, |_| HAS_UUID)
            | if self.is_trajectory { IS_TRAJECTORY } else { 0 };
        out.extend([flags, self.name.len() as u8]);
        out.extend(self.name.as_bytes());
        out.extend(self.array_len.iter().flat_map(|&len| (len as u16).to_be_bytes()));
        out.extend(self.resolution.iter().flat_map(|resolution| resolution.to_be_bytes()));
        out.extend(self.uuid.iter().flatten());
    }

    pub(super) fn parse_entry(body: &mut Cursor<'_>) -> Result<Self> {
        let flags = body.u8()?;
        let code = flags & !(IS_ARRAY | HAS_RESOLUTION | HAS_UUID | IS_TRAJECTORY);
        let known = FieldType::ALL.iter().find(|&&known| known as u8 == code);
        let field_type = *known.ok_or(Error::Unknown { what: "field type", code })?;
        let mut field = Self::new(body.short_text()?, field_type);
        field.is_trajectory = flags & IS_TRAJECTORY != 0;
        if flags & IS_ARRAY != 0 {
            field.array_len = Some(body.u16()?.into());
        }
        if flags & HAS_RESOLUTION != 0 {
            field.resolution = Some(f64::from_bits(body.u64()?));
        }
        if flags & HAS_UUID != 0 {
            field.uuid = Some(*body.array()?);
        }
        Ok(field)
    }
}

/// Shows the type and, for an array, the length.
impl fmt::Display for FieldSpec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.field_type)?;
        self.array_len.map_or(Ok(()), |len| write!(out, "[{len}]"))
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

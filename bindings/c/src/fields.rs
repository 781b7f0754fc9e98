//! Describing fields, and the numbers that stand for them.

use std::any::Any;
use std::ffi::c_char;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hivesync::{Array, Error, Field, FieldSpec, FieldType};

use crate::pointers::text;
use crate::status::Result;

/// double
pub const HIVESYNC_F64: u32 = 0;
/// float
pub const HIVESYNC_F32: u32 = 1;
/// int64_t
pub const HIVESYNC_I64: u32 = 2;
/// uint64_t
pub const HIVESYNC_U64: u32 = 3;
/// bool
pub const HIVESYNC_BOOL: u32 = 4;
/// int8_t
pub const HIVESYNC_I8: u32 = 5;
/// uint8_t
pub const HIVESYNC_U8: u32 = 6;
/// int16_t
pub const HIVESYNC_I16: u32 = 7;
/// uint16_t
pub const HIVESYNC_U16: u32 = 8;
/// int32_t
pub const HIVESYNC_I32: u32 = 9;
/// uint32_t
pub const HIVESYNC_U32: u32 = 10;

/// The type of the numbers that one of the constants above stands for.
pub fn number_type(constant: u32) -> Option<FieldType> {
    Some(match constant {
        HIVESYNC_F64 => FieldType::F64,
        HIVESYNC_F32 => FieldType::F32,
        HIVESYNC_I64 => FieldType::I64,
        HIVESYNC_U64 => FieldType::U64,
        HIVESYNC_BOOL => FieldType::Bool,
        HIVESYNC_I8 => FieldType::I8,
        HIVESYNC_U8 => FieldType::U8,
        HIVESYNC_I16 => FieldType::I16,
        HIVESYNC_U16 => FieldType::U16,
        HIVESYNC_I32 => FieldType::I32,
        HIVESYNC_U32 => FieldType::U32,
        _ => return None,
    })
}

/// A table's field. With only a name, it is one exact double.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_field_spec {
    pub name: *const c_char,
    /// HIVESYNC_F64 or one of its kin.
    pub field_type: u32,
    /// 0 for one value that is no array.
    pub array_len: usize,
    /// If it is not 0, readers of every tick get floats to within half of it.
    pub resolution: f64,
    /// Whether both ends of a link extrapolate it along its last slope. This needs a resolution.
    pub trajectory: bool,
}

impl hivesync_field_spec {
    /// # Safety
    /// Its name is null or text.
    pub(crate) unsafe fn parse(&self) -> Result<FieldSpec> {
        let field_type = match number_type(self.field_type) {
            Some(field_type) if self.field_type <= HIVESYNC_BOOL => field_type,
            Some(_) => return Err(Error::Misuse("a small integer needs a typed writer or reader")),
            None => return Err(Error::Misuse("the field's type is none of the header's")),
        };
        // SAFETY: the caller's promise.
        let spec = FieldSpec::new(unsafe { text(self.name) }?, field_type);
        let spec = if self.array_len == 0 { spec } else { spec.array(self.array_len) };
        let spec =
            if self.resolution == 0.0 { spec } else { spec.with_resolution(self.resolution) };
        Ok(if self.trajectory { spec.trajectory() } else { spec })
    }
}

/// A field of one writer or reader. It needs no closing.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct hivesync_field {
    pub owner: u32,
    pub index: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Place<T> {
    One(Field<T>),
    Many(Array<T>),
}

/// Calls a function that is generic over the field's type.
macro_rules! by_type {
    ($spec:expr, $function:ident($($argument:expr),*)) => {
        match $spec.field_type() {
            hivesync::FieldType::F32 => $function::<f32>($($argument),*),
            hivesync::FieldType::I64 => $function::<i64>($($argument),*),
            hivesync::FieldType::U64 => $function::<u64>($($argument),*),
            hivesync::FieldType::Bool => $function::<bool>($($argument),*),
            _ => $function::<f64>($($argument),*),
        }
    };
}
pub(crate) use by_type;

/// What the numbers of one writer or reader stand for.
#[derive(Debug)]
pub struct Fields<B: ?Sized> {
    owner: u32,
    table: String,
    specs: Vec<FieldSpec>,
    pub bound: Vec<Box<B>>,
}

impl<B: ?Sized> Fields<B> {
    pub fn new(table: &str) -> Self {
        // From 1, so that a field of zeros is nobody's.
        static OWNERS: AtomicU32 = AtomicU32::new(1);
        let owner = OWNERS.fetch_add(1, Relaxed);
        Self { owner, table: table.into(), specs: Vec::new(), bound: Vec::new() }
    }

    /// Asking again takes no more memory.
    pub fn add(
        &mut self,
        spec: FieldSpec,
        bind: impl FnOnce(&FieldSpec) -> Result<Box<B>>,
    ) -> Result<hivesync_field> {
        let known = self.specs.iter().position(|known| *known == spec);
        if known.is_none() {
            self.bound.push(bind(&spec)?);
            self.specs.push(spec);
        }
        Ok(hivesync_field {
            owner: self.owner,
            index: known.unwrap_or(self.specs.len() - 1) as u32,
        })
    }

    /// The field's `C`, if it has `count` values of the type `asked`.
    #[inline]
    pub fn get<C: 'static>(
        &self,
        field: hivesync_field,
        asked: FieldType,
        count: usize,
        as_any: impl FnOnce(&B) -> &dyn Any,
    ) -> Result<&C> {
        let index = field.index as usize;
        let Some(spec) = self.specs.get(index).filter(|_| field.owner == self.owner) else {
            return Err(Error::Misuse("the field is not one that this writer or reader has given"));
        };
        let found =
            as_any(&self.bound[index]).downcast_ref().filter(|_| spec.value_count() == count);
        found.ok_or_else(|| {
            Error::wrong_type(&self.table, spec, asked, (count != 1).then_some(count))
        })
    }
}

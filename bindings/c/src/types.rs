//! How a program describes its structs.

use std::ffi::{c_char, c_void};

use hivesync::data::{DataType, EnumType, FieldSpec, StructType};
use hivesync::limits::{MAX_DEPTH, MAX_MEMBERS};
use hivesync::{Error, FieldType};

use crate::fields::number_type;
use crate::layout::{Layout, Sequence, Storage};
use crate::pointers::{check_flags, optional_text, required, sized_items, text};
use crate::status::Result;

/// A kind of type: an integer whose values have names.
pub const HIVESYNC_ENUM: u32 = 32;
/// A kind of type: UTF-8. In plain C it is `char[len + 1]`, and ends in NUL.
pub const HIVESYNC_TEXT: u32 = 33;
/// A kind of type: exactly `len` elements.
pub const HIVESYNC_ARRAY: u32 = 34;
/// A kind of type: up to `len` elements. In plain C it is `struct { size_t count; T items[len]; }`.
/// A list of HIVESYNC_U8 is bytes.
pub const HIVESYNC_LIST: u32 = 35;
/// A kind of type: named members.
pub const HIVESYNC_STRUCT: u32 = 36;

/// A flag of a member: if the writer has none of this name, reading leaves it as it is.
pub const HIVESYNC_OPTIONAL: u64 = 4;
/// A flag of a member: it is extrapolated along its last slope. This needs a resolution.
pub const HIVESYNC_TRAJECTORY: u64 = 8;

/// One named value of an enum.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_variant {
    /// sizeof(hivesync_variant).
    pub size: usize,
    pub name: *const c_char,
    pub number: i64,
}

/// One member of a struct. Zeros and nulls leave out its unit, description and so on.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_member {
    /// sizeof(hivesync_member).
    pub size: usize,
    pub name: *const c_char,
    /// Its offsetof().
    pub offset: usize,
    pub of: *const hivesync_type,
    pub unit: *const c_char,
    pub description: *const c_char,
    pub resolution: f64,
    /// The greatest length of its text or list, if its type gives none, and then of each element.
    pub max_len: usize,
    pub element_max_len: usize,
    /// Any of HIVESYNC_OPTIONAL and HIVESYNC_TRAJECTORY.
    pub flags: u64,
}

/// Describes a type of the program's own, and how its values lie in memory. Opening a handle copies it.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_type {
    /// sizeof(hivesync_type).
    pub size: usize,
    /// HIVESYNC_F64 or one of its kin, or HIVESYNC_ENUM, _TEXT, _ARRAY, _LIST or _STRUCT.
    pub kind: u64,
    /// The sizeof() of a value. Numbers, arrays and plain C text may leave it at 0.
    pub value_size: usize,
    /// An array's length, or the greatest length of text or a list.
    pub len: usize,
    /// The type of an array's or a list's elements, or the integer that holds an enum.
    pub element: *const hivesync_type,
    /// A struct's name, such as "ArmState" or "sensor_msgs/msg/Image".
    pub name: *const c_char,
    pub members: *const hivesync_member,
    pub member_count: usize,
    pub variants: *const hivesync_variant,
    pub variant_count: usize,
    /// For text or a list that keeps its elements elsewhere, as std::vector does: gives them and their
    /// number. It then needs no `len`.
    pub view:
        Option<unsafe extern "C" fn(value: *const c_void, count: *mut usize) -> *const c_void>,
    /// Comes with `view`: gives the value this many elements, and returns them. Null means no memory.
    pub resize: Option<unsafe extern "C" fn(value: *mut c_void, count: usize) -> *mut c_void>,
}

/// A type as the engine knows it, and where its values lie in the program's memory.
#[derive(Debug, Clone)]
pub struct Described {
    pub data_type: DataType,
    pub layout: Layout,
    /// The bytes of one value.
    size: usize,
}

const TOO_SMALL: Error = Error::Misuse("a type's value_size is too small for what is in it");

/// Counts the types that have been read, since a description may refer to itself.
struct Reader {
    types_left: usize,
}

impl Reader {
    /// # Safety
    /// The header's terms hold for `of`, here and below.
    unsafe fn variants(&mut self, of: &hivesync_type, depth: usize) -> Result<Described> {
        // SAFETY: the caller's promise.
        let (integer, variants) =
            unsafe { (self.read(of.element, depth)?, sized_items(of.variants, of.variant_count)?) };
        let integer = match integer.layout {
            Layout::Number(number) if !number.is_float() && number != FieldType::Bool => number,
            _ => return Err(Error::Misuse("an enum's element must be an integer")),
        };
        let variant = |it: &hivesync_variant| {
            let number = it
                .number
                .try_into()
                .map_err(|_| Error::Misuse("a variant's number must fit an int32_t"));
            // SAFETY: the caller's promise.
            Ok((unsafe { text(it.name) }?, number?))
        };
        let variants = EnumType::new(variants.iter().map(variant).collect::<Result<Vec<_>>>()?);
        Ok(Described {
            data_type: variants.into(),
            layout: Layout::Enum(integer),
            size: integer.size(),
        })
    }

    unsafe fn members(&mut self, of: &hivesync_type, depth: usize) -> Result<Described> {
        let mut specs = Vec::new();
        let mut layouts = Vec::new();
        // SAFETY: the caller's promise.
        let (name, members) =
            unsafe { (optional_text(of.name)?, sized_items(of.members, of.member_count)?) };
        for member in members {
            check_flags(member.flags, HIVESYNC_OPTIONAL | HIVESYNC_TRAJECTORY)?;
            // SAFETY: the caller's promise.
            let (name, described, unit, description) = unsafe {
                (
                    text(member.name)?,
                    self.read(member.of, depth)?,
                    optional_text(member.unit)?,
                    optional_text(member.description)?,
                )
            };
            if member.offset.saturating_add(described.size) > of.value_size {
                return Err(TOO_SMALL);
            }
            let spec = FieldSpec::of(name, described.data_type)
                .with_unit(unit.unwrap_or_default())
                .with_description(description.unwrap_or_default())
                .with_resolution(member.resolution);
            let max_lens =
                [member.max_len, member.element_max_len].into_iter().take_while(|&len| len != 0);
            let spec = max_lens.fold(spec, FieldSpec::with_max_len);
            let spec = if member.flags & HIVESYNC_OPTIONAL != 0 { spec.optional() } else { spec };
            specs.push(if member.flags & HIVESYNC_TRAJECTORY != 0 {
                spec.trajectory()
            } else {
                spec
            });
            layouts.push((member.offset, described.layout));
        }
        let data_type = StructType::new(name.unwrap_or_default(), specs).into();
        Ok(Described { data_type, layout: Layout::Struct(layouts), size: of.value_size })
    }

    unsafe fn sequence(
        &mut self,
        of: &hivesync_type,
        kind: u32,
        depth: usize,
    ) -> Result<Described> {
        let element = match kind {
            HIVESYNC_TEXT => Described::number(FieldType::U8),
            // SAFETY: the caller's promise.
            _ => unsafe { self.read(of.element, depth) }?,
        };
        let elements_size = element.size.saturating_mul(of.len);
        let (storage, least_size) = match (kind, of.view, of.resize) {
            (HIVESYNC_ARRAY, None, None) => (Storage::Array(of.len), elements_size),
            (HIVESYNC_TEXT | HIVESYNC_LIST, Some(view), Some(resize)) => {
                (Storage::Container { view, resize }, 0)
            }
            (HIVESYNC_TEXT, None, None) if of.len > 0 => {
                (Storage::Terminated(of.len), of.len.saturating_add(1))
            }
            (HIVESYNC_LIST, None, None) if of.len > 0 => {
                (Storage::Counted(of.len), elements_size.saturating_add(size_of::<usize>()))
            }
            _ => {
                return Err(Error::Misuse(
                    "text and a list need a len, or both view and resize; an array needs a len",
                ));
            }
        };
        let is_implied =
            of.value_size == 0 && matches!(storage, Storage::Array(_) | Storage::Terminated(_));
        let size = if is_implied { least_size } else { of.value_size };
        if size < least_size.max(1) {
            return Err(TOO_SMALL);
        }
        let max_len = (of.len != 0).then_some(of.len);
        let data_type = match kind {
            HIVESYNC_TEXT => DataType::Text(max_len),
            HIVESYNC_ARRAY => element.data_type.array(of.len),
            _ => element.data_type.list(max_len),
        };
        let sequence = Sequence { storage, stride: element.size, element: element.layout };
        Ok(Described { data_type, layout: Layout::Sequence(sequence.into()), size })
    }

    unsafe fn read(&mut self, pointer: *const hivesync_type, depth: usize) -> Result<Described> {
        if depth > MAX_DEPTH || self.types_left == 0 {
            return Err(Error::Misuse(
                "a type contains itself, or is past 32 levels or 16,384 members",
            ));
        }
        self.types_left -= 1;
        // SAFETY: the caller's promise.
        unsafe {
            let of = required(pointer)?;
            match of.kind.try_into().unwrap_or(u32::MAX) {
                HIVESYNC_ENUM => self.variants(&of, depth + 1),
                HIVESYNC_STRUCT => self.members(&of, depth + 1),
                kind @ (HIVESYNC_TEXT | HIVESYNC_ARRAY | HIVESYNC_LIST) => {
                    self.sequence(&of, kind, depth + 1)
                }
                kind => number_type(kind)
                    .map(Described::number)
                    .ok_or(Error::Misuse("a type's kind is none of the header's")),
            }
        }
    }
}

impl Described {
    fn number(number: FieldType) -> Self {
        Self { data_type: number.into(), layout: Layout::Number(number), size: number.size() }
    }

    /// # Safety
    /// It is null or valid, and so is everything that it points to.
    pub unsafe fn read(pointer: *const hivesync_type) -> Result<Self> {
        // SAFETY: the caller's promise.
        unsafe { Reader { types_left: 2 * MAX_MEMBERS }.read(pointer, 0) }
    }

    /// None for null.
    ///
    /// # Safety
    /// As [`Described::read`].
    pub unsafe fn read_optional(pointer: *const hivesync_type) -> Result<Option<Self>> {
        // SAFETY: the caller's promise.
        (!pointer.is_null()).then(|| unsafe { Self::read(pointer) }).transpose()
    }
}

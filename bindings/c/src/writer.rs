//! Writing a table.

use std::any::Any;
use std::ffi::c_char;
use std::mem::MaybeUninit;

use hivesync::{Encoding, FieldSpec, Scalar, TableBuilder, TableWriter};

use crate::fields::{Fields, Place, by_type, hivesync_field, hivesync_field_spec};
use crate::node::hivesync_node;
use crate::pointers::{check_flags, close, given, items, open, sized, text, timeout};
use crate::status::{Result, guard, hivesync_status};

/// The one writer of a table. The table outlives it.
#[derive(Debug)]
pub struct hivesync_writer {
    table: TableWriter,
    fields: Fields<dyn Any>,
}

/// Becomes the writer of a table with these fields. Fields that the last writer also had keep their
/// values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_open(
    node: Option<&hivesync_node>,
    table: *const c_char,
    fields: *const hivesync_field_spec,
    field_count: usize,
    writer: Option<&mut MaybeUninit<*mut hivesync_writer>>,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { hivesync_writer_open_with(node, table, fields, field_count, std::ptr::null(), writer) }
}

/// A flag: every field starts at zero, and not at the last writer's value. Use it for commands.
pub const HIVESYNC_START_FROM_ZERO: u64 = 2;
/// A flag: a table that exists keeps all its fields, and gets only those that it lacks.
pub const HIVESYNC_KEEP_FIELDS: u64 = 16;
/// A flag: ticks have the Nexus protocol's own encoding, which carries only floats of 32 bits.
pub const HIVESYNC_CLASSIC: u64 = 32;

/// How to write a table. Zeros are the defaults.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_writer_options {
    /// sizeof(hivesync_writer_options).
    pub size: usize,
    /// Any of HIVESYNC_START_FROM_ZERO, HIVESYNC_KEEP_FIELDS and HIVESYNC_CLASSIC.
    pub flags: u64,
    /// The least size of its log, which is how far a reader of every tick may fall behind.
    pub log_bytes: usize,
    /// How much source time the table's history keeps, for any reader to look up. By default it has none.
    pub history_ns: u64,
    /// The memory of that history. By default there is room for 1,250 ticks a second, up to 64 MiB. With
    /// only this, the history is as long as fits.
    pub history_bytes: usize,
}

impl hivesync_writer_options {
    pub(crate) fn apply(self, mut table: TableBuilder) -> Result<TableBuilder> {
        check_flags(
            self.flags,
            HIVESYNC_START_FROM_ZERO | HIVESYNC_KEEP_FIELDS | HIVESYNC_CLASSIC,
        )?;
        if self.flags & HIVESYNC_START_FROM_ZERO != 0 {
            table = table.start_from_zero();
        }
        if self.flags & HIVESYNC_KEEP_FIELDS != 0 {
            table = table.keep_fields();
        }
        if self.flags & HIVESYNC_CLASSIC != 0 {
            table = table.encoding(Encoding::Classic);
        }
        if self.history_ns != 0 {
            table = table.history(timeout(self.history_ns));
        }
        if self.history_bytes != 0 {
            table = table.history_bytes(self.history_bytes);
        }
        Ok(if self.log_bytes == 0 { table } else { table.log_bytes(self.log_bytes) })
    }
}

/// As hivesync_writer_open(). `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_open_with(
    node: Option<&hivesync_node>,
    table: *const c_char,
    fields: *const hivesync_field_spec,
    field_count: usize,
    options: *const hivesync_writer_options,
    writer: Option<&mut MaybeUninit<*mut hivesync_writer>>,
) -> hivesync_status {
    let create = || {
        // SAFETY: the header's terms.
        let options = unsafe { sized(options) }?;
        // SAFETY: the header's terms.
        let (name, fields) = unsafe {
            (
                text(table)?,
                items(fields, field_count)?
                    .iter()
                    .map(|it| it.parse())
                    .collect::<Result<Vec<_>>>()?,
            )
        };
        let builder = options.apply(given(node)?.0.table(name).fields(fields))?;
        Ok(hivesync_writer { table: builder.create()?, fields: Fields::new(name) })
    };
    guard(|| open(writer, create))
}

fn bind<T: Scalar>(table: &mut TableWriter, spec: &FieldSpec) -> Result<Box<dyn Any>> {
    Ok(Box::new(match spec.array_len() {
        None => Place::One(table.field::<T>(spec.name())?),
        Some(len) => Place::Many(table.array(spec.name(), len)?),
    }))
}

/// Finds the field that has the name, type and length of `spec`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_field(
    writer: Option<&mut hivesync_writer>,
    spec: Option<&hivesync_field_spec>,
    field: Option<&mut MaybeUninit<hivesync_field>>,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let spec = unsafe { given(spec)?.parse() }?;
        let hivesync_writer { table, fields } = given(writer)?;
        let field = given(field)?;
        field.write(fields.add(spec, |spec| by_type!(spec, bind(table, spec)))?);
        Ok(())
    })
}

/// # Safety
/// `values` is null or has `count` of them.
#[inline(always)]
unsafe fn set<T: Scalar>(
    writer: Option<&mut hivesync_writer>,
    field: hivesync_field,
    values: *const T,
    count: usize,
) -> hivesync_status {
    guard(|| {
        let hivesync_writer { table, fields } = given(writer)?;
        let place = *fields.get::<Place<T>>(field, T::TYPE, count, |bound| bound)?;
        // SAFETY: the caller's promise.
        let values = unsafe { items(values, count) }?;
        match place {
            Place::One(field) => table.set(field, values[0]),
            Place::Many(array) => table.set_array(array, values)?,
        }
        Ok(())
    })
}

/// Sets all of a field's values for the next tick. `count` is 1 for a field that is no array.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_set_f64(
    writer: Option<&mut hivesync_writer>,
    field: hivesync_field,
    values: *const f64,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { set(writer, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_set_f32(
    writer: Option<&mut hivesync_writer>,
    field: hivesync_field,
    values: *const f32,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { set(writer, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_set_i64(
    writer: Option<&mut hivesync_writer>,
    field: hivesync_field,
    values: *const i64,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { set(writer, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_set_u64(
    writer: Option<&mut hivesync_writer>,
    field: hivesync_field,
    values: *const u64,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { set(writer, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_writer_set_bool(
    writer: Option<&mut hivesync_writer>,
    field: hivesync_field,
    values: *const bool,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { set(writer, field, values, count) }
}

/// Publishes the values as one tick. It never waits for a reader.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_writer_commit(writer: Option<&mut hivesync_writer>) -> hivesync_status {
    guard(|| given(writer)?.table.commit().map(drop))
}

/// The same, with a source time on any clock.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_writer_commit_at(
    writer: Option<&mut hivesync_writer>,
    time_ns: i64,
) -> hivesync_status {
    guard(|| given(writer)?.table.commit_at(time_ns).map(drop))
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_writer_close(writer: Option<Box<hivesync_writer>>) {
    close(writer);
}

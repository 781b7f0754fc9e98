//! Reading a table.

use std::any::Any;
use std::ffi::c_char;
use std::fmt::Debug;
use std::mem::MaybeUninit;

use hivesync::{Error, FieldSpec, Scalar, TableReader, Values};

use crate::fields::{Fields, Place, by_type, hivesync_field, hivesync_field_spec};
use crate::node::hivesync_node;
use crate::pointers::{close, extent, given, open, text, timeout};
use crate::status::{Result, guard, hivesync_status};

/// What is known of a tick besides its values.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_tick {
    /// A table's first is 1.
    pub tick: u64,
    /// Its source time.
    pub time_ns: i64,
    /// When it was committed, by hivesync_now_ns().
    pub committed_ns: u64,
    /// Set by hivesync_reader_next(): how many ticks were skipped between the last one that it
    /// returned and this one. For its first tick, that is all earlier ticks.
    pub missed: u64,
    pub writer_alive: bool,
}

/// A field's values as of the last read; none before the first.
#[derive(Debug)]
struct Kept<T> {
    place: Place<T>,
    values: Vec<T>,
}

trait Keep: Any + Debug {
    fn keep(&mut self, values: &Values<'_>);
}

impl<T: Scalar + Debug> Keep for Kept<T> {
    fn keep(&mut self, values: &Values<'_>) {
        self.values.clear();
        match self.place {
            Place::One(field) => self.values.push(values.get(field)),
            Place::Many(array) => self.values.extend(values.elements(array)),
        }
    }
}

/// Reads a table, through new writers and new fields.
#[derive(Debug)]
pub struct hivesync_reader {
    pub(crate) table: TableReader,
    kept: KeptTick,
}

/// What is kept of the last read.
#[derive(Debug)]
struct KeptTick {
    fields: Fields<dyn Keep>,
    is_exact: bool,
}

/// The table need not exist yet, and may be a peer's, as in "rover:arm/joints".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_open(
    node: Option<&hivesync_node>,
    table: *const c_char,
    reader: Option<&mut MaybeUninit<*mut hivesync_reader>>,
) -> hivesync_status {
    let watch = || {
        // SAFETY: the header's terms.
        let name = unsafe { text(table) }?;
        let kept = KeptTick { fields: Fields::new(name), is_exact: true };
        Ok(hivesync_reader { table: given(node)?.0.watch(name)?, kept })
    };
    guard(|| open(reader, watch))
}

fn bind<T: Scalar + Debug>(table: &mut TableReader, spec: &FieldSpec) -> Result<Box<dyn Keep>> {
    let place = match spec.array_len() {
        None => Place::One(table.field::<T>(spec.name())?),
        Some(len) => Place::Many(table.array(spec.name(), len)?),
    };
    let values = Vec::with_capacity(spec.value_count().min(hivesync::limits::MAX_VALUES));
    Ok(Box::new(Kept { place, values }))
}

/// Selects a field to read, and gives its handle. The field must have the name, type and length of
/// `spec`. Later reads copy its values, and fail while the table has no such field.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_field(
    reader: Option<&mut hivesync_reader>,
    spec: Option<&hivesync_field_spec>,
    field: Option<&mut MaybeUninit<hivesync_field>>,
) -> hivesync_status {
    guard(|| {
        let reader = given(reader)?;
        let field = given(field)?;
        // SAFETY: the header's terms.
        let spec = unsafe { given(spec)?.parse() }?;
        field.write(
            reader.kept.fields.add(spec, |spec| by_type!(spec, bind(&mut reader.table, spec)))?,
        );
        Ok(())
    })
}

fn keep(
    kept: &mut KeptTick,
    values: &Values<'_>,
    missed: u64,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) {
    kept.is_exact = values.is_exact();
    kept.fields.bound.iter_mut().for_each(|field| field.keep(values));
    if let Some(tick) = tick {
        tick.write(hivesync_tick {
            tick: values.tick(),
            time_ns: values.time_ns(),
            committed_ns: values.committed_ns(),
            missed,
            writer_alive: values.writer_alive(),
        });
    }
}

/// Reads the newest values, all from one tick. It never waits. `tick` may be null. A local table's
/// values are exact, and a peer's are rounded to their resolutions.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_latest(
    reader: Option<&mut hivesync_reader>,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) -> hivesync_status {
    guard(|| {
        let reader = given(reader)?;
        reader.table.latest().map(|values| keep(&mut reader.kept, &values, 0, tick))
    })
}

/// As hivesync_reader_latest(), but gives HIVESYNC_STALE if the newest tick was committed more than
/// `max_age_ns` ago. Read commands this way: a table keeps its values when its writer hangs or dies.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_latest_within(
    reader: Option<&mut hivesync_reader>,
    max_age_ns: u64,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) -> hivesync_status {
    guard(|| {
        let reader = given(reader)?;
        let values = reader.table.latest_within(timeout(max_age_ns))?;
        keep(&mut reader.kept, &values, 0, tick);
        Ok(())
    })
}

/// Whether the last read has given the writer's own values. If not, fields with a resolution may be
/// off by half of it. It is false if `reader` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_is_exact(reader: Option<&hivesync_reader>) -> bool {
    reader.is_some_and(|it| it.kept.is_exact)
}

/// Waits until there is a newer tick than hivesync_reader_latest() last returned, or the writer
/// leaves.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_wait(
    reader: Option<&mut hivesync_reader>,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| given(reader)?.table.wait(timeout(timeout_ns)))
}

/// Reads the next tick, so that every tick is seen in turn. Fields with a resolution are rounded.
/// `tick` may be null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_next(
    reader: Option<&mut hivesync_reader>,
    timeout_ns: u64,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) -> hivesync_status {
    guard(|| {
        let reader = given(reader)?;
        let next = reader.table.next(timeout(timeout_ns));
        next.map(|next| keep(&mut reader.kept, &next, next.missed(), tick))
    })
}

/// # Safety
/// `values` is null or has room for `count`.
#[inline(always)]
unsafe fn get<T: Scalar>(
    reader: Option<&hivesync_reader>,
    field: hivesync_field,
    values: *mut T,
    count: usize,
) -> hivesync_status {
    guard(|| {
        let kept: &Kept<T> = given(reader)?.kept.fields.get(field, T::TYPE, count, |kept| kept)?;
        if kept.values.len() != count {
            return Err(Error::Misuse("no tick has been read since this field was asked for"));
        }
        // SAFETY: the caller's promise, and it cannot point into the reader.
        unsafe {
            kept.values.as_ptr().copy_to_nonoverlapping(extent(values, count)?.cast(), count)
        };
        Ok(())
    })
}

/// Copies all of a field's values from the tick that was last read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_get_f64(
    reader: Option<&hivesync_reader>,
    field: hivesync_field,
    values: *mut f64,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { get(reader, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_get_f32(
    reader: Option<&hivesync_reader>,
    field: hivesync_field,
    values: *mut f32,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { get(reader, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_get_i64(
    reader: Option<&hivesync_reader>,
    field: hivesync_field,
    values: *mut i64,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { get(reader, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_get_u64(
    reader: Option<&hivesync_reader>,
    field: hivesync_field,
    values: *mut u64,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { get(reader, field, values, count) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_reader_get_bool(
    reader: Option<&hivesync_reader>,
    field: hivesync_field,
    values: *mut bool,
    count: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    unsafe { get(reader, field, values, count) }
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_close(reader: Option<Box<hivesync_reader>>) {
    close(reader);
}

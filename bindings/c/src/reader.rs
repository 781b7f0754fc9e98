//! Reading a table.

use std::any::Any;
use std::ffi::c_char;
use std::fmt::Debug;
use std::mem::MaybeUninit;

use hivesync::clock::CommitTime;
use hivesync::{Error, FieldSpec, Scalar, TableReader, Ticks, Values};

use crate::fields::{Fields, Place, by_type, hivesync_field, hivesync_field_spec};
use crate::node::hivesync_node;
use crate::pointers::{HIVESYNC_FOREVER, close, extent, given, open, text, timeout};
use crate::status::{Result, guard, hivesync_status};

/// What is known of a tick besides its values.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct hivesync_tick {
    /// A table's first is 1.
    pub tick: u64,
    /// Its source time.
    pub time_ns: i64,
    /// When it was committed, by hivesync_now_ns().
    pub committed_ns: u64,
    /// Set by hivesync_reader_next(): how many ticks were skipped between the last one that it
    /// returned and this one. For its first tick, that is all earlier ticks. A look-up in a mirror's
    /// history sets it to the ticks that the link has left out there.
    pub missed: u64,
    pub writer_alive: bool,
}

impl hivesync_tick {
    fn of(values: &Values<'_>, missed: u64) -> Self {
        Self {
            tick: values.tick(),
            time_ns: values.time_ns(),
            committed_ns: values.committed_ns(),
            missed,
            writer_alive: values.writer_alive(),
        }
    }
}

/// A field's values as of the last read; none before the first.
#[derive(Debug)]
struct Kept<T> {
    place: Place<T>,
    values: Vec<T>,
    /// Its values in each tick of the last range, one after another.
    range: Vec<T>,
}

trait Keep: Any + Debug {
    fn keep(&mut self, values: &Values<'_>);
    fn keep_range(&mut self, ticks: &Ticks<'_>);
    /// Takes its values from the tick at `index` of a range of `count`.
    fn select(&mut self, index: usize, count: usize);
}

fn append<T: Scalar>(out: &mut Vec<T>, place: Place<T>, values: &Values<'_>) {
    match place {
        Place::One(field) => out.push(values.get(field)),
        Place::Many(array) => out.extend(values.elements(array)),
    }
}

impl<T: Scalar + Debug> Keep for Kept<T> {
    fn keep(&mut self, values: &Values<'_>) {
        self.values.clear();
        append(&mut self.values, self.place, values);
    }

    fn keep_range(&mut self, ticks: &Ticks<'_>) {
        self.range.clear();
        ticks.iter().for_each(|tick| append(&mut self.range, self.place, &tick));
    }

    fn select(&mut self, index: usize, count: usize) {
        // It is 0 for a field that was asked for after the range was copied.
        let len = self.range.len() / count;
        self.values.clear();
        self.values.extend_from_slice(&self.range[index * len..][..len]);
    }
}

/// Reads a table, through new writers and new fields.
#[derive(Debug)]
pub struct hivesync_reader {
    pub(crate) table: TableReader,
    pub(crate) kept: KeptTick,
}

/// What is kept of the last read.
#[derive(Debug)]
pub(crate) struct KeptTick {
    fields: Fields<dyn Keep>,
    is_exact: bool,
    commit_time: Option<CommitTime>,
    range: Vec<PastTick>,
}

/// What is known of a tick of the last range, besides its values.
#[derive(Debug)]
struct PastTick {
    tick: hivesync_tick,
    is_exact: bool,
    commit_time: CommitTime,
}

impl KeptTick {
    pub fn keep(
        &mut self,
        values: &Values<'_>,
        missed: u64,
        tick: Option<&mut MaybeUninit<hivesync_tick>>,
    ) {
        self.is_exact = values.is_exact();
        self.commit_time = Some(values.commit_time());
        self.fields.bound.iter_mut().for_each(|field| field.keep(values));
        if let Some(tick) = tick {
            tick.write(hivesync_tick::of(values, missed));
        }
    }

    /// Returns how many ticks the range has.
    pub fn keep_range(&mut self, ticks: &Ticks<'_>) -> usize {
        self.fields.bound.iter_mut().for_each(|field| field.keep_range(ticks));
        self.range.clear();
        self.range.extend(ticks.iter().map(|tick| PastTick {
            tick: hivesync_tick::of(&tick, tick.missed()),
            is_exact: tick.is_exact(),
            commit_time: tick.commit_time(),
        }));
        self.range.len()
    }

    /// Makes a tick of the last range the one that was last read.
    pub fn select(
        &mut self,
        index: usize,
        tick: Option<&mut MaybeUninit<hivesync_tick>>,
    ) -> Result {
        let past = self.range.get(index);
        let past = past.ok_or(Error::Misuse("the range has no tick of this index"))?;
        self.is_exact = past.is_exact;
        self.commit_time = Some(past.commit_time.clone());
        self.fields.bound.iter_mut().for_each(|field| field.select(index, self.range.len()));
        if let Some(tick) = tick {
            tick.write(past.tick);
        }
        Ok(())
    }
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
        let kept = KeptTick {
            fields: Fields::new(name),
            is_exact: true,
            commit_time: None,
            range: Vec::new(),
        };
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
    Ok(Box::new(Kept { place, values, range: Vec::new() }))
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

/// Reads the newest values, all from one tick. It never waits. `tick` may be null. A local table's
/// values are exact, and a peer's are rounded to their resolutions.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_latest(
    reader: Option<&mut hivesync_reader>,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) -> hivesync_status {
    guard(|| {
        let reader = given(reader)?;
        reader.table.latest().map(|values| reader.kept.keep(&values, 0, tick))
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
        reader.kept.keep(&values, 0, tick);
        Ok(())
    })
}

/// Whether the last read has given the writer's own values. If not, fields with a resolution may be
/// off by half of it. It is false if `reader` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_is_exact(reader: Option<&hivesync_reader>) -> bool {
    reader.is_some_and(|it| it.kept.is_exact)
}

/// How long ago the tick that was last read was committed, on the hive's clock. It is HIVESYNC_FOREVER
/// before the first read, or if `reader` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_age_ns(reader: Option<&hivesync_reader>) -> u64 {
    let commit_time = reader.and_then(|it| it.kept.commit_time.as_ref());
    commit_time.map_or(HIVESYNC_FOREVER, |it| it.age().as_nanos() as u64)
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
        next.map(|next| reader.kept.keep(&next, next.missed(), tick))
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

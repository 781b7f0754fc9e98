//! Tables that are written and read as structs.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use hivesync::data::Datum;
use hivesync::{TypedReader, TypedWriter};

use crate::layout::{Layout, Place};
use crate::node::hivesync_node;
use crate::pointers::{HIVESYNC_FOREVER, close, fill, given, open, sized, text, timeout};
use crate::stamp::{self, hivesync_stamp};
use crate::status::{guard, hivesync_status};
use crate::typed_range::TypedRange;
use crate::types::{Described, hivesync_type};
use crate::writer::hivesync_writer_options;

/// The one writer of a table whose fields are the members of a struct.
#[derive(Debug)]
pub struct hivesync_typed_writer {
    writer: TypedWriter<Datum>,
    layout: Layout,
}

/// Becomes the writer of a table that has the members of the struct `of`. `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_writer_open(
    node: Option<&hivesync_node>,
    table: *const c_char,
    of: *const hivesync_type,
    options: *const hivesync_writer_options,
    writer: Option<&mut MaybeUninit<*mut hivesync_typed_writer>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (table, of, options) = unsafe { (text(table)?, Described::read(of)?, sized(options)?) };
        let writer = options.apply(given(node)?.0.table(table))?.create_dynamic(&of.data_type)?;
        Ok(hivesync_typed_writer { writer, layout: of.layout })
    };
    guard(|| open(writer, make))
}

/// Publishes a value as one tick. `time_ns` is its source time, or null for now.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_writer_write(
    writer: Option<&mut hivesync_typed_writer>,
    value: *const c_void,
    time_ns: Option<&i64>,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_writer { writer, layout } = given(writer)?;
        // SAFETY: the header's terms.
        writer.write_any(&unsafe { Place::of(layout, value) }?, time_ns.copied()).map(drop)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_writer_close(writer: Option<Box<hivesync_typed_writer>>) {
    close(writer);
}

/// Reads a table as a struct. Members match its fields by name. A read that fails for a value, and not
/// for want of one, may have changed some members.
#[derive(Debug)]
pub struct hivesync_typed_reader {
    pub(crate) reader: TypedReader<Datum>,
    pub(crate) layout: Layout,
    pub(crate) range: TypedRange,
}

/// The table need not exist yet. If it does, and does not match `of`, this gives HIVESYNC_WRONG_TYPE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_reader_open(
    node: Option<&hivesync_node>,
    table: *const c_char,
    of: *const hivesync_type,
    reader: Option<&mut MaybeUninit<*mut hivesync_typed_reader>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (table, of) = unsafe { (text(table)?, Described::read(of)?) };
        let node = &given(node)?.0;
        let reader = node.dynamic_reader(table, &of.data_type)?;
        let range = TypedRange::new(node, of.data_type);
        Ok(hivesync_typed_reader { reader, layout: of.layout, range })
    };
    guard(|| open(reader, make))
}

/// Reads the newest tick, and never waits. One that is older than `max_age_ns`, which may be
/// HIVESYNC_FOREVER, gives HIVESYNC_STALE. `stamp` may be null. A peer's values are rounded to their
/// resolutions, and the stamp says so.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_reader_latest(
    reader: Option<&mut hivesync_typed_reader>,
    max_age_ns: u64,
    value: *mut c_void,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_reader { reader, layout, .. } = given(reader)?;
        let max_age = (max_age_ns != HIVESYNC_FOREVER).then(|| timeout(max_age_ns));
        // SAFETY: the header's terms.
        unsafe {
            let tick = reader.latest_any(&mut Place::of_mut(layout, value)?, max_age)?;
            fill(stamp, || stamp::of_tick(&tick))
        }
    })
}

/// Waits for the next tick, as hivesync_reader_next() does. `stamp` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_reader_next(
    reader: Option<&mut hivesync_typed_reader>,
    timeout_ns: u64,
    value: *mut c_void,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_reader { reader, layout, .. } = given(reader)?;
        // SAFETY: the header's terms.
        unsafe {
            let tick = reader.next_any(&mut Place::of_mut(layout, value)?, timeout(timeout_ns))?;
            fill(stamp, || stamp::of_tick(&tick))
        }
    })
}

/// Waits until there is a newer tick than the last that was read as the newest, or the writer leaves.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_reader_wait(
    reader: Option<&mut hivesync_typed_reader>,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| given(reader)?.reader.wait(timeout(timeout_ns)))
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_reader_close(reader: Option<Box<hivesync_typed_reader>>) {
    close(reader);
}

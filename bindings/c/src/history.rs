//! Looking back in a table, with either kind of reader.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ops::Bound::{self, Included, Unbounded};
use std::time::Duration;

use hivesync::{Error, TableReader};

use crate::layout::Place;
use crate::pointers::{fill, given, has_flag, items, timeout};
use crate::reader::{hivesync_reader, hivesync_tick};
use crate::stamp::{self, hivesync_stamp};
use crate::status::{Result, guard, hivesync_status};
use crate::typed_tables::hivesync_typed_reader;
use crate::waiter::{HIVESYNC_SOURCE_READER, HIVESYNC_SOURCE_TYPED_READER, hivesync_any_source};

/// A flag: floats and quaternions lie between the two ticks around the time, and all else is held.
pub const HIVESYNC_INTERPOLATE: u64 = 512;

fn keep_history(table: &mut TableReader, history_ns: u64, history_bytes: usize) -> Result {
    let bytes = (history_bytes != 0).then_some(history_bytes);
    let is_only_sized = history_ns == 0 && bytes.is_some();
    table.keep_history(if is_only_sized { Duration::MAX } else { timeout(history_ns) }, bytes)
}

fn kept_times(
    table: &mut TableReader,
    oldest_ns: Option<&mut MaybeUninit<i64>>,
    newest_ns: Option<&mut MaybeUninit<i64>>,
) -> Result {
    let (oldest_ns, newest_ns) = (given(oldest_ns)?, given(newest_ns)?);
    let kept = table.kept_times()?;
    oldest_ns.write(*kept.start());
    newest_ns.write(*kept.end());
    Ok(())
}

fn between(since_ns: Option<&i64>, until_ns: Option<&i64>) -> (Bound<i64>, Bound<i64>) {
    let bound = |time_ns: Option<&i64>| time_ns.copied().map_or(Unbounded, Included);
    (bound(since_ns), bound(until_ns))
}

/// Has the mirror of a peer's table keep a history, from its next tick on. The limits are as in
/// hivesync_writer_options. It does nothing for a local table, whose writer decides.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_keep_history(
    reader: Option<&mut hivesync_reader>,
    history_ns: u64,
    history_bytes: usize,
) -> hivesync_status {
    guard(|| keep_history(&mut given(reader)?.table, history_ns, history_bytes))
}

/// The oldest and the newest source time that can be looked up now.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_kept_times(
    reader: Option<&mut hivesync_reader>,
    oldest_ns: Option<&mut MaybeUninit<i64>>,
    newest_ns: Option<&mut MaybeUninit<i64>>,
) -> hivesync_status {
    guard(|| kept_times(&mut given(reader)?.table, oldest_ns, newest_ns))
}

/// Reads the last tick whose source time is not after `time_ns`, and never waits. A time that is older
/// than the history, or newer than the newest tick, gives HIVESYNC_OUTSIDE_HISTORY. `flags` is
/// HIVESYNC_INTERPOLATE or 0. `tick` may be null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_at(
    reader: Option<&mut hivesync_reader>,
    time_ns: i64,
    flags: u64,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) -> hivesync_status {
    guard(|| {
        let hivesync_reader { table, kept } = given(reader)?;
        let found = match has_flag(flags, HIVESYNC_INTERPOLATE)? {
            true => table.interpolated_at(time_ns)?,
            false => table.at(time_ns)?,
        };
        kept.keep(&found, found.missed(), tick);
        Ok(())
    })
}

/// Copies every tick from `since_ns` to `until_ns`, both included, into the reader, and gives their
/// number. Either time may be null, for no limit. A start that is older than the history gives
/// HIVESYNC_OUTSIDE_HISTORY. The copy lasts until this next succeeds.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_range(
    reader: Option<&mut hivesync_reader>,
    since_ns: Option<&i64>,
    until_ns: Option<&i64>,
    count: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let (hivesync_reader { table, kept }, count) = (given(reader)?, given(count)?);
        count.write(kept.keep_range(&table.range(between(since_ns, until_ns))?));
        Ok(())
    })
}

/// Reads one tick of that copy, for hivesync_reader_get_f64() and its kin. The oldest has the index 0.
/// `tick` may be null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_reader_range_tick(
    reader: Option<&mut hivesync_reader>,
    index: usize,
    tick: Option<&mut MaybeUninit<hivesync_tick>>,
) -> hivesync_status {
    guard(|| given(reader)?.kept.select(index, tick))
}

/// As hivesync_reader_keep_history().
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_reader_keep_history(
    reader: Option<&mut hivesync_typed_reader>,
    history_ns: u64,
    history_bytes: usize,
) -> hivesync_status {
    guard(|| keep_history(given(reader)?.reader.table_mut(), history_ns, history_bytes))
}

/// As hivesync_reader_kept_times().
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_reader_kept_times(
    reader: Option<&mut hivesync_typed_reader>,
    oldest_ns: Option<&mut MaybeUninit<i64>>,
    newest_ns: Option<&mut MaybeUninit<i64>>,
) -> hivesync_status {
    guard(|| kept_times(given(reader)?.reader.table_mut(), oldest_ns, newest_ns))
}

/// As hivesync_reader_at(). `stamp` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_reader_at(
    reader: Option<&mut hivesync_typed_reader>,
    time_ns: i64,
    flags: u64,
    value: *mut c_void,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_reader { reader, layout, .. } = given(reader)?;
        let interpolates = has_flag(flags, HIVESYNC_INTERPOLATE)?;
        // SAFETY: the header's terms.
        unsafe {
            let tick = reader.at_any(&mut Place::of_mut(layout, value)?, time_ns, interpolates)?;
            fill(stamp, || stamp::of_tick(&tick))
        }
    })
}

/// As hivesync_reader_range().
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_reader_range(
    reader: Option<&mut hivesync_typed_reader>,
    since_ns: Option<&i64>,
    until_ns: Option<&i64>,
    count: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let (hivesync_typed_reader { reader, range, .. }, count) = (given(reader)?, given(count)?);
        count.write(range.copy(reader.table().name(), between(since_ns, until_ns))?);
        Ok(())
    })
}

/// Reads one tick of that copy. The oldest has the index 0. `stamp` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_reader_range_tick(
    reader: Option<&hivesync_typed_reader>,
    index: usize,
    value: *mut c_void,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_reader { layout, range, .. } = given(reader)?;
        // SAFETY: the header's terms.
        unsafe {
            let found = range.decode(index, &mut Place::of_mut(layout, value)?)?;
            fill(stamp, || found)
        }
    })
}

/// # Safety
/// The handle is null, or is valid and of the kind that is given, and nothing else uses it for `'a`.
unsafe fn table_of<'a>(source: &hivesync_any_source) -> Result<&'a mut TableReader> {
    // SAFETY: the caller's promise.
    unsafe {
        match source.kind {
            HIVESYNC_SOURCE_READER => {
                Ok(&mut given(source.handle.cast::<hivesync_reader>().as_mut())?.table)
            }
            HIVESYNC_SOURCE_TYPED_READER => {
                Ok(given(source.handle.cast::<hivesync_typed_reader>().as_mut())?
                    .reader
                    .table_mut())
            }
            _ => Err(Error::Misuse("only a table's reader has a history")),
        }
    }
}

/// The newest source time that the histories of all these readers' tables have reached. Look each of
/// them up at that time to get values that belong together. Their source times must be on one clock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_newest_common_time(
    readers: *const hivesync_any_source,
    count: usize,
    time_ns: Option<&mut MaybeUninit<i64>>,
) -> hivesync_status {
    guard(|| {
        let time_ns = given(time_ns)?;
        let mut common = None::<i64>;
        // One by one, since C may list a reader twice, and Rust may not borrow it twice.
        // SAFETY: the header's terms.
        for source in unsafe { items(readers, count) }? {
            // SAFETY: the header's terms, and the borrow ends with this statement.
            let newest_ns = *unsafe { table_of(source) }?.kept_times()?.end();
            common = Some(common.map_or(newest_ns, |common| common.min(newest_ns)));
        }
        time_ns.write(common.ok_or(Error::Misuse("give at least one table to read"))?);
        Ok(())
    })
}

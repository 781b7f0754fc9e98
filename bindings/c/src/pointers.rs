//! What C passes, checked as far as it can be.

use std::ffi::{CStr, c_char};
use std::time::Duration;

use hivesync::Error;

use crate::status::{Result, guard};

/// A time-out that never passes.
pub const HIVESYNC_FOREVER: u64 = 0xFFFF_FFFF_FFFF_FFFFu64;

pub const fn null() -> Error {
    Error::Misuse("a pointer is null")
}

pub fn given<T>(pointer: Option<T>) -> Result<T> {
    pointer.ok_or_else(null)
}

pub fn timeout(ns: u64) -> Duration {
    if ns == HIVESYNC_FOREVER { Duration::MAX } else { Duration::from_nanos(ns) }
}

/// # Safety
/// It is null, or ends in NUL and lasts for `'a`.
pub unsafe fn optional_text<'a>(pointer: *const c_char) -> Result<Option<&'a str>> {
    // SAFETY: the caller's promise.
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_str());
    text.transpose().map_err(|_| Error::Misuse("a name is not UTF-8"))
}

/// # Safety
/// As [`optional_text`].
pub unsafe fn text<'a>(pointer: *const c_char) -> Result<&'a str> {
    // SAFETY: the caller's promise.
    given(unsafe { optional_text(pointer) }?)
}

/// Null will do for none. A count such as -1 is refused before a slice is made of it.
pub fn extent<T>(start: *const T, count: usize) -> Result<*mut [T]> {
    if count > (u32::MAX as usize) / size_of::<T>() {
        return Err(Error::Misuse("a length is past 4 GiB; is it negative?"));
    }
    let start = if count == 0 { std::ptr::dangling() } else { start };
    if !start.is_aligned() {
        return Err(Error::Misuse("a pointer is not aligned for its type"));
    }
    given((!start.is_null()).then(|| std::ptr::slice_from_raw_parts_mut(start.cast_mut(), count)))
}

/// # Safety
/// It is null, or has `count` items that last for `'a`.
pub unsafe fn items<'a, T>(start: *const T, count: usize) -> Result<&'a [T]> {
    // SAFETY: the caller's promise, and `extent` has refused null.
    extent(start, count).map(|items| unsafe { &*items })
}

/// Puts a new handle in `out`, which is null after a failure.
pub fn open<T>(
    out: Option<&mut std::mem::MaybeUninit<*mut T>>,
    make: impl FnOnce() -> Result<T>,
) -> Result {
    let out = given(out)?.write(std::ptr::null_mut());
    *out = Box::into_raw(Box::new(make()?));
    Ok(())
}

pub fn close<T>(handle: Option<Box<T>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}

//! What C passes, checked as far as it can be.

use std::ffi::{CStr, CString, c_char};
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

/// Reads options whose first member is their size, so that later versions can add members. Null gives
/// the defaults.
///
/// # Safety
/// It is null, or has as many bytes as it says. `T` starts with a `usize`, and any bytes are a `T`.
pub unsafe fn sized<T: Copy + Default>(options: *const T) -> Result<T> {
    if options.is_null() {
        return Ok(T::default());
    }
    // SAFETY: the caller's promise.
    let bytes = unsafe { items(options.cast::<u8>(), options.cast::<usize>().read_unaligned()) }?;
    match bytes.split_at_checked(size_of::<T>()) {
        None => Err(Error::Misuse("set the options' size to their sizeof")),
        Some((_, later)) if later.iter().any(|&byte| byte != 0) => {
            Err(Error::Misuse("an option is set that this version lacks; upgrade the library"))
        }
        // SAFETY: it has the bytes of a `T`.
        Some(_) => Ok(unsafe { options.read_unaligned() }),
    }
}

/// Whether `flags` has `flag`, which is the only one that it may have.
pub fn has_flag(flags: u64, flag: u64) -> Result<bool> {
    if flags & !flag != 0 {
        return Err(Error::Misuse("a flag is none of the header's for this call"));
    }
    Ok(flags != 0)
}

/// As [`sized`], where null is an error.
///
/// # Safety
/// As [`sized`].
pub unsafe fn required<T: Copy + Default>(pointer: *const T) -> Result<T> {
    // SAFETY: the caller's promise.
    if pointer.is_null() { Err(null()) } else { unsafe { sized(pointer) } }
}

/// Reads an array of structs whose first member is their size, which is also their distance.
///
/// # Safety
/// It is null, or has `count` of them. `T` is as for [`sized`].
pub unsafe fn sized_items<T: Copy + Default>(start: *const T, count: usize) -> Result<Vec<T>> {
    if count == 0 {
        return Ok(Vec::new());
    }
    extent(start, count)?;
    // SAFETY: the caller's promise, and `extent` has refused null.
    unsafe {
        let stride = start.cast::<usize>().read();
        (0..count).map(|index| sized(start.wrapping_byte_add(index.wrapping_mul(stride)))).collect()
    }
}

/// Fills a struct whose first member is its size, which the caller has set. Null is allowed.
///
/// # Safety
/// It is null, or has as many bytes as it says. `T` starts with a `usize`.
pub unsafe fn fill<T>(out: *mut T, value: impl FnOnce() -> T) -> Result {
    if out.is_null() {
        return Ok(());
    }
    // SAFETY: the caller's promise. A later version's members, after those of `T`, stay as they are.
    unsafe {
        let size = out.cast::<usize>().read_unaligned();
        if size < size_of::<T>() {
            return Err(Error::Misuse("set the size of the struct to fill to its sizeof"));
        }
        out.write_unaligned(value());
        out.cast::<usize>().write_unaligned(size);
    }
    Ok(())
}

/// As [`fill`], where null is an error.
///
/// # Safety
/// As [`fill`].
pub unsafe fn fill_required<T>(out: *mut T, value: T) -> Result {
    // SAFETY: the caller's promise.
    if out.is_null() { Err(null()) } else { unsafe { fill(out, || value) } }
}

/// # Safety
/// It is null, or has `count` pointers to text that lasts for `'a`.
pub unsafe fn texts<'a>(start: *const *const c_char, count: usize) -> Result<Vec<&'a str>> {
    // SAFETY: the caller's promise.
    unsafe { items(start, count)?.iter().map(|&pointer| text(pointer)).collect() }
}

/// The text, up to any NUL in it.
pub fn c_text(text: &str) -> CString {
    CString::new(text.split('\0').next().unwrap_or_default()).unwrap_or_default()
}

/// Fails if `flags` has any that is not among `allowed`.
pub fn check_flags(flags: u64, allowed: u64) -> Result {
    has_flag(flags, allowed).map(drop)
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

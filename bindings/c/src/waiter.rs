//! One wait over many sources.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use hivesync::{Error, Source, Waiter};

use crate::messages::hivesync_inbox;
use crate::node::hivesync_node;
use crate::pointers::{close, given, items, open, timeout};
use crate::reader::hivesync_reader;
use crate::status::{Result, guard, hivesync_status};
use crate::topics::hivesync_subscriber;

/// The most sources of one wait.
pub const HIVESYNC_MAX_SOURCES: usize = 256;

/// Something to wait on. Set one member, and leave the others null. After hivesync_reader_next(), a
/// table is ready when another tick is queued. After hivesync_reader_latest(), it is ready when
/// there is a newer tick.
#[repr(C)]
#[derive(Debug, PartialEq, Eq)]
pub struct hivesync_source {
    pub reader: *mut hivesync_reader,
    pub inbox: *mut hivesync_inbox,
    pub subscriber: *mut hivesync_subscriber,
}

/// Waits until any of several sources has something to read.
#[derive(Debug)]
pub struct hivesync_waiter {
    waiter: Waiter,
    /// Stale between calls, and kept so that they allocate nothing.
    sources: Vec<*mut dyn Source>,
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_waiter_open(
    node: Option<&hivesync_node>,
    waiter: Option<&mut MaybeUninit<*mut hivesync_waiter>>,
) -> hivesync_status {
    let sources = || Vec::with_capacity(HIVESYNC_MAX_SOURCES);
    guard(|| {
        open(waiter, || {
            Ok(hivesync_waiter { waiter: given(node)?.0.waiter()?, sources: sources() })
        })
    })
}

impl hivesync_waiter {
    /// # Safety
    /// The header's terms hold for `sources` and what they point to.
    unsafe fn look(
        &mut self,
        sources: *const hivesync_source,
        count: usize,
        look: impl FnOnce(&mut Waiter, &mut [&mut dyn Source]) -> Result<usize>,
    ) -> Result<usize> {
        if count > HIVESYNC_MAX_SOURCES {
            return Err(Error::Misuse("a wait takes at most 256 sources"));
        }
        self.sources.clear();
        // SAFETY: the caller's promise.
        let sources = unsafe { items(sources, count) }?;
        for (index, source) in sources.iter().enumerate() {
            if sources[..index].contains(source) {
                return Err(Error::Misuse("a source is listed twice"));
            }
            let set =
                [source.reader.is_null(), source.inbox.is_null(), source.subscriber.is_null()];
            // SAFETY: the pointer is not null, and so is valid.
            self.sources.push(unsafe {
                match set {
                    [false, true, true] => &raw mut (*source.reader).table,
                    [true, false, true] => &raw mut (*source.inbox).inbox,
                    [true, true, false] => &raw mut (*source.subscriber).subscriber,
                    _ => return Err(Error::Misuse("a source has just one of its pointers set")),
                }
            });
        }
        // SAFETY: a reference is laid out as a pointer is, and these are valid and all differ.
        let sources =
            unsafe { &mut *(self.sources.as_mut_slice() as *mut [_] as *mut [&mut dyn Source]) };
        look(&mut self.waiter, sources)
    }
}

/// Waits until a source is ready, and gives its index.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_waiter_wait(
    waiter: Option<&mut hivesync_waiter>,
    sources: *const hivesync_source,
    count: usize,
    timeout_ns: u64,
    ready: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let waiter = given(waiter)?;
        let ready = given(ready)?;
        // SAFETY: the header's terms.
        ready.write(unsafe {
            waiter.look(sources, count, |it, all| it.wait(all, timeout(timeout_ns)))
        }?);
        Ok(())
    })
}

/// As hivesync_waiter_wait(), without waiting. After HIVESYNC_TIMED_OUT, the descriptor becomes
/// readable when a source may be ready.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_waiter_poll(
    waiter: Option<&mut hivesync_waiter>,
    sources: *const hivesync_source,
    count: usize,
    ready: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let waiter = given(waiter)?;
        let ready = given(ready)?;
        // SAFETY: the header's terms.
        ready.write(unsafe {
            waiter.look(sources, count, |it, all| it.poll(all)?.ok_or(Error::TimedOut))
        }?);
        Ok(())
    })
}

/// A descriptor for epoll. Neither read from it nor close it.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_waiter_descriptor(
    waiter: Option<&mut hivesync_waiter>,
    descriptor: Option<&mut MaybeUninit<c_int>>,
) -> hivesync_status {
    guard(|| {
        given(descriptor)?.write(given(waiter)?.waiter.descriptor()?.as_raw_fd());
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_waiter_close(waiter: Option<Box<hivesync_waiter>>) {
    close(waiter);
}

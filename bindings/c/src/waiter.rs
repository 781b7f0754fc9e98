//! One wait over many sources.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::ptr::NonNull;

use hivesync::{Error, Source, Waiter};

use crate::bulk::hivesync_bulk_subscriber;
use crate::discovery::hivesync_directory;
use crate::events::hivesync_subscription;
use crate::messages::hivesync_inbox;
use crate::node::hivesync_node;
use crate::params::hivesync_params;
use crate::pointers::{close, given, items, open, timeout};
use crate::presence::hivesync_presence;
use crate::reader::hivesync_reader;
use crate::requests::hivesync_exchange;
use crate::status::{Result, guard, hivesync_status};
use crate::topics::hivesync_subscriber;
use crate::typed_tables::hivesync_typed_reader;
use crate::typed_topics::hivesync_typed_subscriber;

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

/// A way for C to name a source.
trait AsSource {
    /// # Safety
    /// The header's terms hold for what it points to.
    unsafe fn source(&self) -> Result<*mut dyn Source>;
}

impl AsSource for hivesync_source {
    unsafe fn source(&self) -> Result<*mut dyn Source> {
        // SAFETY: the pointer is not null, and so is valid.
        Ok(unsafe {
            match [self.reader.is_null(), self.inbox.is_null(), self.subscriber.is_null()] {
                [false, true, true] => &raw mut (*self.reader).table,
                [true, false, true] => &raw mut (*self.inbox).inbox,
                [true, true, false] => &raw mut (*self.subscriber).subscriber,
                _ => return Err(Error::Misuse("a source has just one of its pointers set")),
            }
        })
    }
}

/// A kind of source: a hivesync_reader.
pub const HIVESYNC_SOURCE_READER: u32 = 1;
/// A kind of source: a hivesync_inbox.
pub const HIVESYNC_SOURCE_INBOX: u32 = 2;
/// A kind of source: a hivesync_subscriber.
pub const HIVESYNC_SOURCE_SUBSCRIBER: u32 = 3;
/// A kind of source: a hivesync_typed_reader.
pub const HIVESYNC_SOURCE_TYPED_READER: u32 = 4;
/// A kind of source: a hivesync_typed_subscriber.
pub const HIVESYNC_SOURCE_TYPED_SUBSCRIBER: u32 = 5;
/// A kind of source: a hivesync_bulk_subscriber.
pub const HIVESYNC_SOURCE_BULK_SUBSCRIBER: u32 = 6;
/// A kind of source: a hivesync_exchange.
pub const HIVESYNC_SOURCE_EXCHANGE: u32 = 7;
/// A kind of source: a hivesync_directory.
pub const HIVESYNC_SOURCE_DIRECTORY: u32 = 8;
/// A kind of source: a hivesync_params.
pub const HIVESYNC_SOURCE_PARAMS: u32 = 9;
/// A kind of source: a hivesync_presence.
pub const HIVESYNC_SOURCE_PRESENCE: u32 = 10;
/// A kind of source: a hivesync_subscription.
pub const HIVESYNC_SOURCE_SUBSCRIPTION: u32 = 11;

/// Any handle that can be waited on.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_any_source {
    /// HIVESYNC_SOURCE_READER or one of its kin, which must be that of the handle.
    pub kind: u32,
    pub handle: *mut c_void,
}

impl AsSource for hivesync_any_source {
    unsafe fn source(&self) -> Result<*mut dyn Source> {
        let handle = given(NonNull::new(self.handle))?.as_ptr();
        // SAFETY: the handle is valid, and of the kind that is given.
        Ok(unsafe {
            match self.kind {
                HIVESYNC_SOURCE_READER => &raw mut (*handle.cast::<hivesync_reader>()).table,
                HIVESYNC_SOURCE_INBOX => &raw mut (*handle.cast::<hivesync_inbox>()).inbox,
                HIVESYNC_SOURCE_SUBSCRIBER => {
                    &raw mut (*handle.cast::<hivesync_subscriber>()).subscriber
                }
                HIVESYNC_SOURCE_TYPED_READER => {
                    &raw mut (*handle.cast::<hivesync_typed_reader>()).reader
                }
                HIVESYNC_SOURCE_TYPED_SUBSCRIBER => {
                    &raw mut (*handle.cast::<hivesync_typed_subscriber>()).subscriber
                }
                HIVESYNC_SOURCE_BULK_SUBSCRIBER => {
                    (*handle.cast::<hivesync_bulk_subscriber>()).source()
                }
                HIVESYNC_SOURCE_EXCHANGE => &raw mut (*handle.cast::<hivesync_exchange>()).0,
                HIVESYNC_SOURCE_DIRECTORY => {
                    &raw mut (*handle.cast::<hivesync_directory>()).directory
                }
                HIVESYNC_SOURCE_PARAMS => &raw mut (*handle.cast::<hivesync_params>()).params,
                HIVESYNC_SOURCE_PRESENCE => &raw mut (*handle.cast::<hivesync_presence>()).presence,
                HIVESYNC_SOURCE_SUBSCRIPTION => {
                    &raw mut (*handle.cast::<hivesync_subscription>()).subscription
                }
                _ => return Err(Error::Misuse("the kind of source is none of the header's")),
            }
        })
    }
}

impl hivesync_waiter {
    /// # Safety
    /// The header's terms hold for `sources` and what they point to.
    unsafe fn look(
        &mut self,
        sources: *const impl AsSource,
        count: usize,
        look: impl FnOnce(&mut Waiter, &mut [&mut dyn Source]) -> Result<usize>,
    ) -> Result<usize> {
        if count > HIVESYNC_MAX_SOURCES {
            return Err(Error::Misuse("a wait takes at most 256 sources"));
        }
        self.sources.clear();
        // SAFETY: the caller's promise.
        for named in unsafe { items(sources, count) }? {
            // SAFETY: the caller's promise.
            let source = unsafe { named.source() }?;
            if self.sources.iter().any(|&other| std::ptr::addr_eq(other, source)) {
                return Err(Error::Misuse("a source is listed twice"));
            }
            self.sources.push(source);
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

/// As hivesync_waiter_wait(), for sources of any kind. With a time-out of 0 it is as
/// hivesync_waiter_poll().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_waiter_wait_any(
    waiter: Option<&mut hivesync_waiter>,
    sources: *const hivesync_any_source,
    count: usize,
    timeout_ns: u64,
    ready: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let (waiter, ready) = (given(waiter)?, given(ready)?);
        let look = |it: &mut Waiter, all: &mut [&mut dyn Source]| match timeout_ns {
            0 => it.poll(all)?.ok_or(Error::TimedOut),
            _ => it.wait(all, timeout(timeout_ns)),
        };
        // SAFETY: the header's terms.
        ready.write(unsafe { waiter.look(sources, count, look) }?);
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

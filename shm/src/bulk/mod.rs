//! Bulk topics, whose frames are lent from a pool. Each is an iceoryx2 publish-subscribe service of
//! `[u8]` with no header, so any iceoryx2 program can publish or subscribe.

mod agreement;
mod pool;
mod queue;
mod room;
mod service;
mod unsized_segments;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

pub use pool::{DEFAULT_FRAMES, LoanedFrame, Pool};
pub use queue::{Queue, Received};
pub use service::{MAX_DEPTH, MAX_HELD, MAX_PUBLISHERS, MAX_SUBSCRIBERS, Service};

use crate::hive::Member;

/// Where iceoryx2 keeps its segments, wherever the hive is.
const SHARED_MEMORY: &str = "/dev/shm";

/// Leaks its value in a forked child, where dropping it would free what the parent still uses.
#[derive(Debug)]
struct ForkGuard<T>(Option<T>, Arc<Member>);

impl<T> ForkGuard<T> {
    fn new(inner: T, member: &Arc<Member>) -> Self {
        Self(Some(inner), member.clone())
    }

    fn into_inner(mut self) -> T {
        self.0.take().expect("it is there until it is dropped")
    }
}

impl<T> Deref for ForkGuard<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.0.as_ref().expect("it is there until it is dropped")
    }
}

impl<T> DerefMut for ForkGuard<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it is there until it is dropped")
    }
}

impl<T> Drop for ForkGuard<T> {
    fn drop(&mut self) {
        if !self.1.is_ours() {
            std::mem::forget(self.0.take());
        }
    }
}

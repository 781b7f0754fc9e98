//! Frames that are lent from a pool: an iceoryx2 publish-subscribe service of `[u8]`, with no header, so
//! that any iceoryx2 program can be at either end.

mod agreement;
mod pool;
mod queue;
mod room;
mod service;
mod unsized_segments;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

pub use pool::{DEFAULT_FRAMES, Lent, Pool};
pub use queue::{Queue, Received};
pub use service::{MAX_DEPTH, MAX_HELD, MAX_PUBLISHERS, MAX_SUBSCRIBERS, Service};

use crate::hive::Member;

/// Where iceoryx2 keeps its segments, wherever the hive is.
const SHARED_MEMORY: &str = "/dev/shm";

/// What a forked child must not drop, since that would give back what its parent still uses.
#[derive(Debug)]
struct Ours<T>(Option<T>, Arc<Member>);

impl<T> Ours<T> {
    fn new(inner: T, member: &Arc<Member>) -> Self {
        Self(Some(inner), member.clone())
    }

    fn into_inner(mut self) -> T {
        self.0.take().expect("it is there until it is dropped")
    }
}

impl<T> Deref for Ours<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.0.as_ref().expect("it is there until it is dropped")
    }
}

impl<T> DerefMut for Ours<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it is there until it is dropped")
    }
}

impl<T> Drop for Ours<T> {
    fn drop(&mut self) {
        if !self.1.is_ours() {
            std::mem::forget(self.0.take());
        }
    }
}

//! The atomics in use, and the pairs of operations that order them.
//!
//! Both ends of a pair ask the same [`Edge`] for their ordering, so each names its partner. Under
//! `loom` an edge can be weakened, to show that its model would notice.

pub(crate) use std::sync::atomic::Ordering::{self, Relaxed};
#[cfg(not(loom))]
pub(crate) use std::sync::atomic::{AtomicU64, fence};

#[cfg(loom)]
pub(crate) use loom::sync::atomic::{AtomicU64, fence};

/// A pair of operations in two processes, and the data that it protects.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edge {
    /// A ring's writer stores a stamp after the record; its reader loads the stamp first.
    Stamp,
    /// A lane's consumer gives lines back after reading; its producer learns so before reuse.
    LaneRoom,
    /// A writer's progress word follows its stamps; who loads it may rely on those stamps.
    Progress,
    /// The consumer parks, then looks for a stamp; the producer stamps, then looks for parking.
    Park,
    /// A producer flags its lane after stamping; the consumer takes the flag before looking.
    Pending,
    /// A broadcast writer says how far it will overwrite, first; a reader checks after copying.
    Intent,
    /// A snapshot's version follows its contents; a reader loads the version first.
    Version,
    /// A snapshot's writer marks a buffer invalid before changing it; a reader checks after
    /// copying.
    Void,
    /// A sleeper arms, then looks for data; a notifier publishes, then looks for sleepers.
    Sleep,
    /// A sleeper takes its ticket and registers its waker before arming; a notifier reads the
    /// arming first.
    Armed,
    /// A word that announces a node, a writer or a file follows what it announces.
    #[cfg(not(loom))]
    Announce,
}

#[cfg(loom)]
thread_local! {
    static WEAKENED: std::cell::Cell<Option<Edge>> = const { std::cell::Cell::new(None) };
}

impl Edge {
    /// Makes this edge relaxed in the models that this thread runs.
    #[cfg(loom)]
    pub fn weaken(edge: Option<Self>) {
        WEAKENED.set(edge);
    }

    #[inline(always)]
    fn or_weakened(self, ordering: Ordering) -> Ordering {
        #[cfg(loom)]
        if WEAKENED.get() == Some(self) {
            return Relaxed;
        }
        ordering
    }

    #[inline(always)]
    fn fence(self, ordering: Ordering) {
        if self.or_weakened(ordering) != Relaxed {
            fence(ordering);
        }
    }

    #[inline(always)]
    pub(crate) fn acquire(self) -> Ordering {
        self.or_weakened(Ordering::Acquire)
    }

    #[inline(always)]
    pub(crate) fn release(self) -> Ordering {
        self.or_weakened(Ordering::Release)
    }

    #[inline(always)]
    pub(crate) fn acquire_fence(self) {
        self.fence(Ordering::Acquire);
    }

    #[inline(always)]
    pub(crate) fn release_fence(self) {
        self.fence(Ordering::Release);
    }

    /// Each side stores, fences and loads, so at least one sees the other's store.
    #[inline(always)]
    pub(crate) fn full_fence(self) {
        self.fence(Ordering::SeqCst);
    }
}

//! The one thread that every node has. The kernel reports this thread's death, which is how others
//! learn that the node has died. Twice a second it also checks that the node's files still exist.
//!
//! The node's liveness word is a robust futex that this thread holds. A thread of the user's
//! program cannot hold it: that thread may end before the node does, and the C library owns its
//! robust list.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::ptr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::signal::{SigSet, SigmaskHow};

use super::fork::Process;
use crate::ordering::AtomicU64;

/// The bits of a liveness word in which the kernel looks for a thread's id.
pub(super) const THREAD_MASK: u32 = 0x3FFF_FFFF;
/// Stands for the thread id where the kernel refuses robust futexes. Then the slot's lock shows
/// liveness.
pub(super) const UNWATCHED: u32 = THREAD_MASK;

const ROUND: Duration = Duration::from_millis(500);

/// The kernel's `robust_list_head`, followed by the list's only entry.
#[repr(C)]
struct RobustList {
    first: Cell<*const ()>,
    futex_offset: Cell<isize>,
    pending: *const (),
    entry_next: Cell<*const ()>,
}

/// Runs `work` while the kernel will wipe this thread's id from `liveness` if the thread dies.
/// `work` gets that id, or [`UNWATCHED`] where the kernel refuses.
fn with_kernel_watching(liveness: &AtomicU64, work: impl FnOnce(u32)) {
    const HEAD_BYTES: usize = 3 * size_of::<usize>();
    struct Restore(*const ());
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: this is the C library's own list for this thread, as the kernel gave it.
            unsafe { libc::syscall(libc::SYS_set_robust_list, self.0, HEAD_BYTES) };
        }
    }

    let null = || Cell::new(ptr::null());
    let list = RobustList {
        first: null(),
        futex_offset: 0.into(),
        pending: ptr::null(),
        entry_next: null(),
    };
    let head = ptr::from_ref(&list).cast::<()>();
    let entry = list.entry_next.as_ptr().cast::<()>();
    list.first.set(entry);
    list.entry_next.set(head);
    list.futex_offset.set(liveness.as_ptr().addr().wrapping_sub(entry.addr()) as isize);

    let mut previous = ptr::null::<()>();
    let mut len = 0_usize;
    // SAFETY: the first call writes the two locals. The second hands the kernel a list that stays
    // in place, like the liveness word that it points to, until `Restore` takes it back.
    let watched = unsafe {
        libc::syscall(libc::SYS_get_robust_list, 0, &raw mut previous, &raw mut len) == 0
            && libc::syscall(libc::SYS_set_robust_list, head, HEAD_BYTES) == 0
    };
    let _restore = watched.then(|| Restore(previous));
    work(if watched { rustix::thread::gettid().as_raw_nonzero().get() as u32 } else { UNWATCHED });
}

/// The node that a liveness thread serves.
pub(super) trait MonitoredNode: Send + 'static {
    fn liveness(&self) -> &AtomicU64;
    /// Sets the thread id in the liveness word. An id of 0 marks the node as dead.
    fn set_thread_id(&self, thread: u32);
    fn inspect(&self);
}

#[derive(Debug)]
pub(super) struct LivenessThread {
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    process: Process,
}

impl LivenessThread {
    /// Returns once the node is alive.
    pub fn start(node: impl MonitoredNode) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let (ready, is_ready) = mpsc::channel();
        let work = move || {
            with_kernel_watching(node.liveness(), |thread| {
                node.set_thread_id(thread);
                let _ = ready.send(());
                while stopped.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
                    node.set_thread_id(thread);
                    node.inspect();
                }
                node.set_thread_id(0);
            });
        };
        // The new thread inherits this mask, so it never handles the program's signals.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let thread =
            thread::Builder::new().name("hivesync-alive".into()).stack_size(256 << 10).spawn(work);
        mask.thread_set_mask()?;
        let liveness_thread = Self { running: Some((stop, thread?)), process: Process::this() };
        is_ready.recv().map_err(io::Error::other)?;
        Ok(liveness_thread)
    }

    /// Returns once the node is dead.
    pub fn stop(&mut self) {
        match self.running.take() {
            Some((stop, thread)) if self.process.is_this() => {
                drop(stop);
                let _ = thread.join();
            }
            // A forked child has no such thread, and the channel's locks may be held for ever.
            running => std::mem::forget(running),
        }
    }
}

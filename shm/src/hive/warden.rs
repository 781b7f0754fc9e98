//! A node's one thread. It exists so that the kernel has something whose death to report, and
//! twice a second it looks whether the node's files are still there.
//!
//! The pulse is a robust futex that the warden holds. A thread of the user's would not do: it may
//! end before the node does, and its robust list is the C library's.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::ptr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::signal::{SigSet, SigmaskHow};

use super::fork::Process;
use super::registry::UNWATCHED;
use crate::ordering::AtomicU64;

const ROUND: Duration = Duration::from_millis(500);

/// The kernel's `robust_list_head`, followed by the list's only entry.
#[repr(C)]
struct RobustList {
    first: Cell<*const ()>,
    futex_offset: Cell<isize>,
    pending: *const (),
    entry_next: Cell<*const ()>,
}

/// Runs `work` while the kernel will wipe this thread's id from `pulse` if the thread dies.
/// `work` gets that id, or [`UNWATCHED`] where the kernel refuses.
fn with_kernel_watching(pulse: &AtomicU64, work: impl FnOnce(u32)) {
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
    let (head, entry) = (ptr::from_ref(&list).cast::<()>(), list.entry_next.as_ptr().cast::<()>());
    list.first.set(entry);
    list.entry_next.set(head);
    list.futex_offset.set(pulse.as_ptr().addr().wrapping_sub(entry.addr()) as isize);

    let (mut previous, mut len) = (ptr::null::<()>(), 0_usize);
    // SAFETY: the first call writes the two locals. The second hands the kernel a list that stays
    // in place, like the pulse that it points to, until `Restore` takes it back.
    let watched = unsafe {
        libc::syscall(libc::SYS_get_robust_list, 0, &raw mut previous, &raw mut len) == 0
            && libc::syscall(libc::SYS_set_robust_list, head, HEAD_BYTES) == 0
    };
    let _restore = watched.then(|| Restore(previous));
    work(if watched { rustix::thread::gettid().as_raw_nonzero().get() as u32 } else { UNWATCHED });
}

/// What a warden looks after.
pub(super) trait Ward: Send + 'static {
    fn pulse(&self) -> &AtomicU64;
    /// Sets the pulse's thread id; 0 ends the node's life.
    fn beat(&self, thread: u32);
    fn inspect(&self);
}

#[derive(Debug)]
pub(super) struct Warden {
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    process: Process,
}

impl Warden {
    /// Returns once the node is alive.
    pub fn start(ward: impl Ward) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let (ready, is_ready) = mpsc::channel();
        let work = move || {
            with_kernel_watching(ward.pulse(), |thread| {
                ward.beat(thread);
                let _ = ready.send(());
                while stopped.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
                    ward.beat(thread);
                    ward.inspect();
                }
                ward.beat(0);
            });
        };
        // The program's signals are not for this thread, which inherits the mask.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let thread =
            thread::Builder::new().name("hivesync-warden".into()).stack_size(256 << 10).spawn(work);
        mask.thread_set_mask()?;
        let warden = Self { running: Some((stop, thread?)), process: Process::this() };
        is_ready.recv().map_err(io::Error::other)?;
        Ok(warden)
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

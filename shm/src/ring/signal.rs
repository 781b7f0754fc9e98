//! The handshake between those who sleep and those who publish.
//!
//! ```text
//! word 0  armings so far (62 bits) | RELAY | FUTEX
//! word 1  epoch: its low half is the futex
//! ```
//!
//! Sleepers are not counted, so a dead one costs only a single needless wake-up. A notifier clears
//! the flags last, so if it dies or stops half way, the next notifier does the work.

use crate::Region;
use crate::ordering::{Edge, Relaxed};

const STATE: usize = 0;
const EPOCH: usize = 1;
const FLAGS: u64 = 0b11;

/// How a sleeper wants to be woken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wake {
    /// Through this signal's futex.
    Futex = 0b01,
    /// By whatever the notifier passes to [`Signal::notify`].
    Relay = 0b10,
}

/// Returned by arming a signal. A sleep on it ends at the first notification after that arming.
#[derive(Debug, Clone, Copy)]
pub struct Ticket(u32);

/// A place to sleep until something is published.
#[derive(Debug, Clone)]
pub struct Signal(Region);

impl Signal {
    /// The words that a signal takes.
    pub const WORDS: usize = 2;

    /// The signal at word `start` of `region`.
    pub fn at(region: &Region, start: usize) -> Self {
        Self(region.part(start..start + Self::WORDS))
    }

    /// Asks to be woken. Look for data once more after this, and only then sleep.
    pub fn arm(&self, wake: Wake) -> Ticket {
        let ticket = Ticket(self.0.load(EPOCH) as u32);
        // The count goes up first: a notifier that saw the flags without it cannot clear them.
        self.0.word(STATE).fetch_add(FLAGS + 1, Edge::Armed.release());
        self.0.word(STATE).fetch_or(wake as u64, Edge::Armed.release());
        Edge::Sleep.full_fence();
        ticket
    }

    /// Spares notifiers the work of waking, for a signal that only the caller ever arms.
    pub fn disarm(&self) {
        self.0.word(STATE).fetch_and(!FLAGS, Relaxed);
    }

    /// The futex and the value to expect in it, for a sleep on `ticket` that another call makes.
    #[cfg(not(loom))]
    pub fn futex(&self, ticket: Ticket) -> (*const u32, u32) {
        (self.0.word(EPOCH).as_ptr().cast_const().cast(), ticket.0)
    }

    /// Whether a sleep on `ticket` is over.
    pub fn is_notified(&self, ticket: Ticket) -> bool {
        self.0.load(EPOCH) as u32 != ticket.0
    }

    /// Sleeps until a notification, the time-out or a signal handler.
    #[cfg(not(loom))]
    pub fn sleep(&self, ticket: Ticket, timeout_ns: u64) {
        futex::wait(self.0.word(EPOCH), ticket.0, timeout_ns);
    }

    /// Wakes whoever armed the signal before the caller's last store. If nobody did, it makes no
    /// system call.
    #[inline(always)]
    pub fn notify(&self, relay: impl FnOnce()) {
        Edge::Sleep.full_fence();
        self.notify_fenced(relay);
    }

    /// As [`Signal::notify`], when a full fence already follows the caller's last store.
    #[inline(always)]
    pub fn notify_fenced(&self, relay: impl FnOnce()) {
        let state = self.0.word(STATE).load(Edge::Armed.acquire());
        if state & FLAGS != 0 {
            self.wake(state, relay);
        }
    }

    #[inline(never)]
    fn wake(&self, state: u64, relay: impl FnOnce()) {
        if state & Wake::Futex as u64 != 0 {
            self.0.word(EPOCH).fetch_add(1, Relaxed);
            #[cfg(not(loom))]
            futex::wake_all(self.0.word(EPOCH));
        }
        if state & Wake::Relay as u64 != 0 {
            relay();
        }
        // It fails if someone has armed since, whose flag must stay.
        let _ = self.0.word(STATE).compare_exchange(state, state & !FLAGS, Relaxed, Relaxed);
    }
}

#[cfg(not(loom))]
#[allow(unsafe_code)]
mod futex {
    use std::ptr;

    use crate::clock::timespec;
    use crate::ordering::AtomicU64;

    /// Every way for the call to end means "look again", so its result is of no use.
    pub fn wait(word: &AtomicU64, expected: u32, timeout_ns: u64) {
        let timeout = timespec(timeout_ns);
        // SAFETY: the kernel reads the word's low half and the time-out, which outlive the call.
        // On 64-bit Linux, rustix's `Timespec` is the kernel's.
        unsafe {
            libc::syscall(
                libc::SYS_futex,
                word.as_ptr(),
                libc::FUTEX_WAIT,
                expected,
                ptr::from_ref(&timeout),
            );
        }
    }

    pub fn wake_all(word: &AtomicU64) {
        // SAFETY: the kernel only uses the word's address.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, i32::MAX) };
    }
}

//! Moves cache lines between cores quickly, with prefetch hints and wide copies.

#![allow(unsafe_code)]

use std::arch::asm;
use std::cell::Cell;

use crate::ordering::AtomicU64;

/// Starts to fetch the line of `word`, to be read.
#[inline(always)]
pub(crate) fn fetch_to_read(word: &AtomicU64) {
    // SAFETY: a prefetch has no effect that a program can see.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("prefetcht0 [{}]", in(reg) word, options(nostack, readonly, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("prfm pldl1keep, [{}]", in(reg) word, options(nostack, readonly, preserves_flags));
    }
}

/// Starts to take the line of `word` from every other core, to be written.
#[inline(always)]
pub(crate) fn fetch_to_write(word: &AtomicU64) {
    fetch_address_to_write(word);
}

#[inline(always)]
fn fetch_address_to_write(word: *const AtomicU64) {
    // SAFETY: as above, even where nothing is mapped any more. An x86-64 processor that lacks this
    // instruction takes it for a no-op.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("prefetchw [{}]", in(reg) word, options(nostack, readonly, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("prfm pstl1keep, [{}]", in(reg) word, options(nostack, readonly, preserves_flags));
    }
}

thread_local! {
    /// The line after this thread's last single-line record. It is never dereferenced.
    static NEXT_RECORD: Cell<Option<*const AtomicU64>> = const { Cell::new(None) };
}

/// Notes the line for [`fetch_for_answer`]. This pays only for single-line records: a longer one
/// takes so long to write that its polling reader takes the line back.
#[inline(always)]
pub(crate) fn note_next_record(stamp: &AtomicU64) {
    NEXT_RECORD.set(Some(stamp));
}

/// A thread that has just received something often answers in the ring that it last wrote. This
/// prefetches that ring's next line for writing. A wrong guess costs the ring's reader one cache
/// miss.
#[cfg(not(loom))]
#[inline(always)]
pub(crate) fn fetch_for_answer() {
    if let Some(stamp) = NEXT_RECORD.take() {
        fetch_address_to_write(stamp);
    }
}

/// Copies 64 bytes with the effect of relaxed atomic loads and stores, but in a quarter of the
/// instructions. So the processor has more cache lines in flight at once.
///
/// # Safety
/// `from` must be valid to read, and `to` to write. Other threads may use them only atomically.
#[cfg(all(target_arch = "x86_64", not(loom)))]
#[inline(always)]
pub(crate) unsafe fn copy(from: *const [u8; 64], to: *mut [u8; 64]) {
    // SAFETY: the caller vouches for the pointers. The compiler assumes nothing of these accesses,
    // and x86-64 orders them as it does any others.
    unsafe {
        asm!(
            "movups {0}, [{from}]", "movups {1}, [{from} + 16]", "movups {2}, [{from} + 32]", "movups {3}, [{from} + 48]",
            "movups [{to}], {0}", "movups [{to} + 16], {1}", "movups [{to} + 32], {2}", "movups [{to} + 48], {3}",
            out(xmm_reg) _, out(xmm_reg) _, out(xmm_reg) _, out(xmm_reg) _,
            from = in(reg) from, to = in(reg) to, options(nostack, preserves_flags),
        );
    }
}

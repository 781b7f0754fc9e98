//! Moves cache lines between cores quickly, with prefetch hints and wide copies.

#![allow(unsafe_code)]

use std::arch::asm;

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
    // SAFETY: as above. An x86-64 processor that lacks this instruction takes it for a no-op.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("prefetchw [{}]", in(reg) word, options(nostack, readonly, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("prfm pstl1keep, [{}]", in(reg) word, options(nostack, readonly, preserves_flags));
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

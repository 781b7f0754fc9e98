//! SIMD routines that are chosen at run time, each with a portable fallback.

#![allow(unsafe_code)]

/// Sets bit `i % 64` of `mask[i / 64]` wherever `old[i] != new[i]`.
pub(crate) fn mark_differences(old: &[u32], new: &[u32], mask: &mut [u64]) {
    assert!(old.len() == new.len() && mask.len() * 64 >= old.len());
    #[cfg(target_arch = "x86_64")]
    if x86::supported() {
        // SAFETY: `supported` found every feature that the function enables.
        return unsafe { x86::mark_differences(old, new, mask) };
    }
    mark_differences_portable(old, new, mask);
}

/// Runs `work`, compiled with the CPU's bit-manipulation instructions if it has them. This applies
/// only to the code that is inlined into `work`. It is then a function of its own, so a tight loop
/// has all the registers to itself.
#[inline(always)]
pub(crate) fn with_best_instructions<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if x86::supported() {
        // SAFETY: `supported` found every feature that the function enables.
        return unsafe { x86::run(work) };
    }
    work()
}

fn mark_differences_portable(old: &[u32], new: &[u32], mask: &mut [u64]) {
    for ((old, new), mask) in old.chunks(64).zip(new.chunks(64)).zip(mask) {
        // One byte per comparison vectorises on any CPU.
        let mut differs = [0_u8; 64];
        for ((old, new), differs) in old.iter().zip(new).zip(&mut differs) {
            *differs = u8::from(old != new);
        }
        *mask |= gather_flags(&differs);
    }
}

/// A bit for each byte, which is 0 or 1. A multiply gathers eight at once.
#[inline(always)]
pub(crate) fn gather_flags(flags: &[u8; 64]) -> u64 {
    let gather =
        |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rfold(0, |bits, bytes| bits << 8 | gather(bytes))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256i, _mm256_castsi256_ps, _mm256_cmpeq_epi32, _mm256_movemask_ps};
    use std::sync::LazyLock;

    #[inline(always)]
    pub fn supported() -> bool {
        static SUPPORTED: LazyLock<bool> = LazyLock::new(detect);
        *SUPPORTED
    }

    fn detect() -> bool {
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("movbe")
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt,movbe")]
    #[inline(never)]
    pub fn run<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    #[target_feature(enable = "avx2")]
    pub fn mark_differences(old: &[u32], new: &[u32], mask: &mut [u64]) {
        let (old_blocks, old_tail) = old.as_chunks::<64>();
        let (new_blocks, new_tail) = new.as_chunks::<64>();
        for ((old, new), mask) in old_blocks.iter().zip(new_blocks).zip(&mut *mask) {
            let old: [__m256i; 8] = zerocopy::transmute!(*old);
            let new: [__m256i; 8] = zerocopy::transmute!(*new);
            let mut equal = 0;
            for group in 0..8 {
                let lanes = _mm256_castsi256_ps(_mm256_cmpeq_epi32(old[group], new[group]));
                equal |= (_mm256_movemask_ps(lanes) as u64) << (8 * group);
            }
            *mask |= !equal;
        }
        super::mark_differences_portable(old_tail, new_tail, &mut mask[old_blocks.len()..]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_marks_exactly_the_differences() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..200).chain([1000, 4097]) {
            let old: Vec<u32> = (0..len).map(|_| random.u32(..)).collect();
            let new: Vec<u32> = old
                .iter()
                .map(|word| word ^ (u32::from(random.bool()) << random.u32(..32)))
                .collect();
            let mut expected = vec![0_u64; old.len().div_ceil(64)];
            for index in (0..len).filter(|&index| old[index] != new[index]) {
                expected[index / 64] |= 1 << (index % 64);
            }
            for kernel in [mark_differences, mark_differences_portable] {
                let mut mask = vec![0; expected.len()];
                kernel(&old, &new, &mut mask);
                assert_eq!(mask, expected, "{len} words");
            }
        }
    }
}

//! Some changed `f32` values of one frame, side by side.
//!
//! A frame's changes lie anywhere in the image, so the encoders gather a batch of them first. The
//! arithmetic is then a loop with no branch, which the compiler turns into vector instructions.

/// The most values in a batch.
pub(super) const BATCH: usize = 128;

/// Copies the words of `image` that `positions` lists into `out`.
#[inline(always)]
pub(super) fn gather<T: Copy>(image: &[T], positions: &[u32], out: &mut [T; BATCH]) {
    let (fours, rest) = positions.as_chunks::<4>();
    for (out, positions) in out.as_chunks_mut().0.iter_mut().zip(fours) {
        *out = positions.map(|position| image[position as usize]);
    }
    for (out, &position) in out[4 * fours.len()..].iter_mut().zip(rest) {
        *out = image[position as usize];
    }
}

/// The opposite of [`gather`].
#[inline(always)]
pub(super) fn scatter(words: &[u32; BATCH], positions: &[u32], image: &mut [u32]) {
    let (fours, rest) = positions.as_chunks::<4>();
    for (words, positions) in words.as_chunks::<4>().0.iter().zip(fours) {
        (0..4).for_each(|index| image[positions[index] as usize] = words[index]);
    }
    for (&word, &position) in words[4 * fours.len()..].iter().zip(rest) {
        image[position as usize] = word;
    }
}

//! Bit streams, most significant bit first, moved a word at a time.

use crate::Result;
use crate::cursor::Cursor;

/// The most bits that one `put` writes, and that one `peek` is sure to show.
pub(crate) const WINDOW_BITS: u32 = 56;

/// Each `put` stores a whole word, so the buffer is this much longer than the stream.
pub(crate) const SLACK_BYTES: usize = 8;

/// How many bits `value` needs.
#[inline(always)]
pub(crate) fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// As `bit_length`, for a value from 1 to 2^52. It reads a float's exponent, because vector units
/// cannot count leading zeros.
#[inline(always)]
pub(crate) fn small_bit_length(value: u64) -> u64 {
    const WHOLE: f64 = (1_u64 << 52) as f64;
    ((f64::from_bits(WHOLE.to_bits() | value) - WHOLE).to_bits() >> 52) - 1022
}

/// The top `count` bits of `window`, for `count` up to 63.
#[inline(always)]
pub(crate) fn top(window: u64, count: u32) -> u64 {
    (window >> 1) >> (63 - count)
}

pub(crate) struct BitWriter<'a> {
    out: &'a mut [u8],
    at: usize,
    /// The unfinished byte, left-aligned.
    pending: u64,
    pending_bits: u32,
}

impl BitWriter<'_> {
    /// Appends to `out` the stream that `write` makes, which has at most `max_bits`.
    #[inline(always)]
    pub fn append(out: &mut Vec<u8>, max_bits: usize, write: impl FnOnce(&mut BitWriter<'_>)) {
        let start = out.len();
        out.resize(start + max_bits.div_ceil(8) + SLACK_BYTES, 0);
        let mut writer = BitWriter { out: &mut out[start..], at: 0, pending: 0, pending_bits: 0 };
        write(&mut writer);
        let len = writer.at + usize::from(writer.pending_bits > 0);
        out.truncate(start + len);
    }

    /// Writes the low `count` bits of `bits`, whose other bits are zero.
    #[inline(always)]
    pub fn put(&mut self, bits: u64, count: u32) {
        debug_assert!(count <= WINDOW_BITS && bits >> count == 0);
        let total = self.pending_bits + count;
        self.pending |= (bits << 1) << (63 - total);
        self.out[self.at..self.at + 8].copy_from_slice(&self.pending.to_be_bytes());
        self.at += (total / 8) as usize;
        self.pending <<= total & !7;
        self.pending_bits = total & 7;
    }

    /// As `put`, for up to 64 bits.
    #[inline(always)]
    pub fn put_wide(&mut self, bits: u64, count: u32) {
        self.put(bits >> 32, count.saturating_sub(32));
        self.put(bits & 0xFFFF_FFFF, count.min(32));
    }

    /// Writes any number of zeros in constant time: the buffer is zero already.
    #[inline(always)]
    pub fn skip(&mut self, count: usize) {
        let total = self.pending_bits as usize + count;
        self.pending = if total < 8 { self.pending } else { 0 };
        self.at += total / 8;
        self.pending_bits = (total % 8) as u32;
    }
}

/// Writes a left-aligned code of up to [`WINDOW_BITS`] at `first_bit`, from where on `out` is zero.
#[inline(always)]
pub(crate) fn put_at(out: &mut [u8], first_bit: usize, code: u64) {
    let word = &mut out[first_bit / 8..first_bit / 8 + 8];
    let bits = u64::from(word[0]) << 56 | code >> (first_bit % 8);
    word.copy_from_slice(&bits.to_be_bytes());
}

/// Reads zeros past the end, so that hot loops check for truncation once, in `finish`.
pub(crate) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// The next bits, left-aligned. Only the top [`WINDOW_BITS`] are sure to be the stream's.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        let at = self.position / 8;
        let word = match self.bytes.get(at..at + 8).and_then(|bytes| bytes.first_chunk()) {
            Some(bytes) => u64::from_be_bytes(*bytes),
            None => last_word(self.bytes, at),
        };
        word << (self.position % 8)
    }

    #[inline(always)]
    pub fn advance(&mut self, count: u32) {
        self.position += count as usize;
    }

    #[inline(always)]
    pub fn take(&mut self, count: u32) -> u64 {
        let bits = top(self.peek(), count);
        self.advance(count);
        bits
    }

    /// As `take`, for up to 64 bits.
    #[inline(always)]
    pub fn take_wide(&mut self, count: u32) -> u64 {
        let high = self.take(count.saturating_sub(32));
        high << 32 | self.take(count.min(32))
    }

    #[inline(always)]
    pub fn overran(&self) -> bool {
        self.position > self.bytes.len() * 8
    }

    /// Checks that the stream ended in the last byte, padded with zeros.
    #[inline(always)]
    pub fn finish(&self, frame: &Cursor<'_>) -> Result<()> {
        if self.overran() {
            Err(frame.truncated())
        } else if self.position.div_ceil(8) < self.bytes.len() {
            Err(frame.malformed("bytes follow its end"))
        } else if self.peek() != 0 {
            Err(frame.malformed("its padding is not zero"))
        } else {
            Ok(())
        }
    }
}

/// The fewer than eight bytes from `at` on, left-aligned.
#[cold]
#[inline(always)]
fn last_word(bytes: &[u8], at: usize) -> u64 {
    let left = bytes.len().saturating_sub(at);
    let tail = match bytes.last_chunk() {
        Some(last) => u64::from_be_bytes(*last),
        None => bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    (tail << 1) << (63 - 8 * left)
}

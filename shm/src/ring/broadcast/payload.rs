//! A record's payload, where it lies in the ring and as a private copy.

use zerocopy::IntoBytes;

use super::{Cursor, HEAD_WORDS, RECORDS, SMALL_LEN};
use crate::LINE_BYTES;
use crate::region::{Line, load_line};

/// A payload in the ring. The writer may be overwriting it, so it lends no slice.
#[derive(Debug, Clone, Copy)]
pub struct Payload<'a> {
    pub(super) at: &'a Cursor,
    pub(super) len: usize,
}

impl Payload<'_> {
    /// How many bytes it has.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.len
    }

    /// Copies its bytes from `offset` on.
    ///
    /// # Panics
    /// If that reaches past its end.
    #[inline]
    pub fn copy(&self, offset: usize, out: &mut [u8]) {
        assert!(offset <= self.len && out.len() <= self.len - offset);
        let before_wrap = self.at.before_wrap(self.len);
        let (first, wrapped) = out.split_at_mut(before_wrap.saturating_sub(offset).min(out.len()));
        let start = 8 * (self.at.word() + HEAD_WORDS);
        self.at.region.read_bytes(start + offset.min(before_wrap), first);
        self.at.region.read_bytes(8 * RECORDS + offset.saturating_sub(before_wrap), wrapped);
    }
}

const HEAD_BYTES: usize = 8 * HEAD_WORDS;

/// A private copy of a record that has one line.
#[derive(Debug, Clone, Copy, Default)]
pub struct SmallRecord {
    line: [u32; LINE_BYTES / 4],
    len: usize,
}

impl SmallRecord {
    #[inline(always)]
    pub(super) fn fill(&mut self, line: &Line, len: usize) {
        load_line(line, zerocopy::transmute_mut!(&mut self.line));
        self.len = len;
    }

    /// Its sequence number.
    #[inline(always)]
    pub fn sequence(&self) -> u64 {
        zerocopy::transmute!([self.line[2], self.line[3]])
    }

    /// How many bytes its payload has.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.len
    }

    /// Its payload, followed by whatever else the line holds.
    #[inline(always)]
    pub fn words(&self) -> &[u32] {
        &self.line[HEAD_BYTES / 4..]
    }
}

/// A private copy of a payload.
#[derive(Debug, Clone, Default)]
pub struct PayloadBuffer {
    /// Its length is the payload's, also when that is in `long`.
    pub(super) small: SmallRecord,
    /// A longer record's head and then its payload, so that it is copied in whole lines.
    long: Vec<u32>,
}

impl PayloadBuffer {
    /// A buffer that allocates nothing more for payloads of up to `max_len`.
    pub fn new(max_len: usize) -> Self {
        Self { small: SmallRecord::default(), long: vec![0; (HEAD_BYTES + max_len).div_ceil(4)] }
    }

    /// Replaces the copy.
    #[inline(always)]
    pub fn fill(&mut self, payload: Payload<'_>) {
        if payload.len <= SMALL_LEN {
            self.small.fill(payload.at.first_line(), payload.len);
        } else {
            self.fill_long(payload);
        }
    }

    fn fill_long(&mut self, payload: Payload<'_>) {
        self.small.len = payload.len;
        let words = (HEAD_BYTES + payload.len).div_ceil(4);
        if self.long.len() < words {
            self.long.resize(words, 0);
        }
        let at = payload.at;
        let record = &mut self.long.as_mut_bytes()[..HEAD_BYTES + payload.len];
        let (first, wrapped) = record.split_at_mut(HEAD_BYTES + at.before_wrap(payload.len));
        at.region.read(at.word(), first);
        at.region.read(RECORDS, wrapped);
    }

    /// The payload and what follows it.
    #[inline(always)]
    fn room(&self) -> &[u32] {
        if self.small.len <= SMALL_LEN { self.small.words() } else { &self.long[HEAD_BYTES / 4..] }
    }

    /// The payload, if it fits one line.
    #[inline(always)]
    fn small_bytes(&self) -> Option<&[u8]> {
        self.small.words().as_bytes().get(..self.small.len)
    }

    /// The payload.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.small_bytes().unwrap_or_else(|| &self.room().as_bytes()[..self.small.len])
    }

    /// The payload's whole 32-bit words.
    #[inline(always)]
    pub fn words(&self) -> &[u32] {
        &self.room()[..self.small.len / 4]
    }

    /// The same, to be changed.
    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u32] {
        let SmallRecord { line, len } = &mut self.small;
        let record = if *len <= SMALL_LEN { &mut line[..] } else { &mut self.long[..] };
        &mut record[HEAD_BYTES / 4..][..*len / 4]
    }
}

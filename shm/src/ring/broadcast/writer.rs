//! The writing end of a broadcast ring.

use super::{Cursor, HEAD_WORDS, INTENT, INTENT_STEPS, NEWEST, RECORD, RECORDS, SMALL_LEN};
use super::{Read, Reader, lines_for};
use crate::ordering::{Edge, Relaxed};
use crate::region::{LINE_WORDS, store_bytes};
use crate::ring::stamp::Stamp;
use crate::{Error, Region, Result, line};

/// The writing end of a broadcast ring.
#[derive(Debug)]
pub struct Writer {
    at: Cursor,
    intent: u64,
}

impl Writer {
    /// Continues where the ring's last writer stopped, even if it was killed. Also returns the
    /// sequence number of the newest record.
    pub fn resume(region: Region) -> Result<(Self, Option<u64>)> {
        let mut reader = Reader::new(region)?;
        let mut sequence = reader.skip_to_end()?;
        let position = reader.position();
        // That writer may have died between stamping a record and calling it the newest.
        if let Read::Record(unannounced) = reader.read_with(|_| ())? {
            sequence = Some(unannounced);
            reader.at.region.word(NEWEST).store(position + 1, Edge::Progress.release());
        }
        let at = reader.at;
        let intent = at.region.load(INTENT);
        if !(at.position..at.position + at.lines).contains(&intent) {
            return Err(Error::Corrupt("a ring's positions disagree"));
        }
        Ok((Self { at, intent }, sequence))
    }

    /// The longest payload.
    pub fn max_len(&self) -> usize {
        self.at.max_len
    }

    /// Where the next record will be.
    pub fn position(&self) -> u64 {
        self.at.position
    }

    /// Starts to take the next record's lines from the readers' cores. That takes longer than
    /// reading the clock, so whatever is done between this and the write costs no time.
    #[inline(always)]
    pub fn prefetch(&self, len: usize) {
        line::fetch_to_write(self.at.stamp_word());
        if len > SMALL_LEN {
            self.at.lines_ahead(1, lines_for(len) as usize - 1).for_each(line::fetch_to_write);
        }
    }

    /// Publishes a record.
    ///
    /// # Panics
    /// If `payload` is past [`Writer::max_len`].
    #[inline]
    pub fn write(&mut self, sequence: u64, payload: &[u8]) {
        self.write_after(sequence, [], payload);
    }

    /// Publishes a record whose payload is the words of `prefix` and then `rest`.
    #[inline(always)]
    pub fn write_after<const N: usize>(&mut self, sequence: u64, prefix: [u64; N], rest: &[u8]) {
        // So that the prefix never wraps.
        const { assert!(HEAD_WORDS + N <= LINE_WORDS) };
        let len = 8 * N + rest.len();
        assert!(len <= self.at.max_len);
        // A copy of the place, which stays in registers.
        let Cursor { ref region, lines, position, line: first, .. } = self.at;
        let record_lines = lines_for(len);
        // One line more, because a false stamp may have to be cleared there.
        let reach = position + record_lines + 1;
        if reach > self.intent {
            self.intent = reach + lines / INTENT_STEPS;
            region.store(INTENT, self.intent);
        }
        let line = self.at.first_line();
        let following = self.at.wrap(first + record_lines);
        let following_stamp = &self.at.line_at(following)[0];
        Edge::Intent.release_fence();
        if len <= SMALL_LEN {
            store_bytes(&line[HEAD_WORDS + N..], rest);
        } else {
            Self::write_long(&self.at, N, rest);
        }
        line[HEAD_WORDS..].iter().zip(prefix).for_each(|(word, value)| word.store(value, Relaxed));
        line[1].store(sequence, Relaxed);
        Stamp::clear_false_stamp(following_stamp, (position + record_lines) as u32);
        Stamp { kind: RECORD, len }.publish(&line[0], position as u32);
        region.word(NEWEST).store(position + 1, Edge::Progress.release());
        self.at.position = position + record_lines;
        self.at.line = following;
        // The next record is likely to be as long. Readers poll its first line, so that is left.
        if len > SMALL_LEN {
            self.at.lines_ahead(1, record_lines as usize - 1).for_each(line::fetch_to_write);
        }
    }

    fn write_long(at: &Cursor, prefix_words: usize, rest: &[u8]) {
        let before_wrap = at.before_wrap(8 * prefix_words + rest.len()) - 8 * prefix_words;
        let (first, wrapped) = rest.split_at(before_wrap);
        // Readers poll the first line, and would take it back if it were written first.
        let (in_first_line, after) = first.split_at(SMALL_LEN - 8 * prefix_words);
        at.region.write(at.word() + LINE_WORDS, after);
        at.region.write(RECORDS, wrapped);
        at.region.write_words(at.word() + HEAD_WORDS + prefix_words, in_first_line);
    }
}

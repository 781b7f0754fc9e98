//! The sending end of one stream.

use std::collections::VecDeque;
use std::ops::Range;

use hivesync_codec::link::{LinkFrame, Stream};

use super::CHUNK_WINDOW;

/// A buffer that a large item has grown past this is given back once it is empty.
pub(super) const KEPT_BYTES: usize = 512 << 10;

/// Offsets count bytes from the stream's start.
#[derive(Debug, Default)]
pub(super) struct Outbound {
    /// What is unsent, after what may have to be sent again.
    pub buffer: Vec<u8>,
    buffer_offset: usize,
    /// The first byte that was never sent.
    sent: usize,
    /// The chunks from the oldest that has not arrived, and whether each has.
    chunks: VecDeque<(Range<usize>, bool)>,
    first_index: u64,
    lost: VecDeque<u64>,
}

impl Outbound {
    #[inline]
    pub fn end(&self) -> usize {
        self.buffer_offset + self.buffer.len()
    }

    #[inline]
    pub fn unsent(&self) -> usize {
        self.end() - self.sent
    }

    /// Everything before this has arrived, or on an ordered carrier, is sure to.
    #[inline]
    pub fn arrived(&self) -> usize {
        self.chunks.front().map_or(self.sent, |(bytes, _)| bytes.start)
    }

    #[inline]
    pub fn has_chunk(&self) -> bool {
        !self.lost.is_empty() || (self.unsent() > 0 && self.chunks.len() < CHUNK_WINDOW as usize)
    }

    /// Appends a chunk of up to `room` bytes if there is one, and returns its index.
    #[inline]
    pub fn write_chunk(
        &mut self,
        stream: Stream,
        ordered: bool,
        room: usize,
        packet: &mut Vec<u8>,
    ) -> Option<u64> {
        if room == 0 || !self.has_chunk() {
            return None;
        }
        let (index, range) = if let Some(&index) = self.lost.front() {
            let range = self.chunks[(index - self.first_index) as usize].0.clone();
            (range.len() <= room).then(|| self.lost.pop_front())?;
            (index, range)
        } else {
            let range = self.sent..self.sent + self.unsent().min(room);
            let index = self.first_index + self.chunks.len() as u64;
            self.sent = range.end;
            self.chunks.extend((!ordered).then(|| (range.clone(), false)));
            (index, range)
        };
        let bytes = &self.buffer[range.start - self.buffer_offset..range.end - self.buffer_offset];
        LinkFrame::Chunk { stream, index: (!ordered).then_some(index), bytes }.write(packet);
        self.trim();
        Some(index)
    }

    /// Each sending of a chunk is settled once, before it is sent again.
    pub fn settle(&mut self, index: u64, arrived: bool) {
        if !arrived {
            return self.lost.push_back(index);
        }
        self.chunks[(index - self.first_index) as usize].1 = true;
        while self.chunks.front().is_some_and(|(_, arrived)| *arrived) {
            self.chunks.pop_front();
            self.first_index += 1;
        }
        self.trim();
    }

    /// Moves the bytes only once most have arrived, so that each byte is moved about once.
    #[inline]
    fn trim(&mut self) {
        let done = self.arrived() - self.buffer_offset;
        if 2 * done >= self.buffer.len() {
            self.buffer.drain(..done);
            self.buffer_offset += done;
            if self.buffer.is_empty() {
                self.buffer.shrink_to(KEPT_BYTES);
            }
        }
    }
}

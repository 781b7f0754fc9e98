//! The sending end of one stream.

use std::collections::VecDeque;
use std::ops::Range;

use hivesync_codec::link::LinkFrame;

use super::stream::{CHUNK_WINDOW, KEPT_BYTES, STREAM_WINDOW, StreamId};

/// Names a loose item: a subscription, and an update's place in it.
pub(crate) type LooseId = (u64, u64);

/// How a link's frames say where a stream's bytes belong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    /// They need not, since the carrier keeps the order and loses nothing.
    Ordered,
    /// By the index of their chunk, which every bridge understands.
    Indexed,
    /// By their offset.
    Offsets,
}

/// How many bytes the next frame may carry.
#[derive(Debug, Clone, Copy)]
pub(super) struct Room {
    /// What can be cut is cut to this.
    pub preferred: usize,
    /// What cannot be cut may be this long.
    pub most: usize,
}

/// What one frame has carried.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Part {
    Bytes(StreamId, Range<usize>),
    Loose(LooseId),
}

/// Bytes that have been sent in one frame.
#[derive(Debug)]
struct Piece {
    range: Range<usize>,
    /// Its index, if it went as a chunk. It must then always go as that same chunk.
    index: Option<u64>,
    has_arrived: bool,
    is_due_again: bool,
}

#[derive(Debug, Clone, Copy)]
struct Loose {
    id: LooseId,
    len: usize,
    /// It goes after the stream's bytes up to here, which may hold its base, and before later ones.
    after: usize,
}

/// Offsets count bytes from the stream's start.
#[derive(Debug, Default)]
pub(super) struct Outbound {
    /// What is unsent, after what may have to be sent again.
    pub buffer: Vec<u8>,
    buffer_offset: usize,
    /// The first byte that was never sent.
    sent: usize,
    emptied_at: usize,
    /// From the oldest that has not arrived.
    pieces: VecDeque<Piece>,
    next_index: u64,
    /// The starts of the pieces that are due again. The first has not arrived.
    again: VecDeque<usize>,
    loose: VecDeque<Loose>,
    loose_bytes: VecDeque<u8>,
}

impl Outbound {
    #[inline]
    pub fn end(&self) -> usize {
        self.buffer_offset + self.buffer.len()
    }

    /// How many bytes have never been sent, with those of loose items.
    #[inline]
    pub fn unsent(&self) -> usize {
        self.end() - self.sent + self.loose_bytes.len()
    }

    /// Everything before this has arrived, or on an ordered carrier, is sure to.
    #[inline]
    pub fn arrived(&self) -> usize {
        self.pieces.front().map_or(self.sent, |piece| piece.range.start)
    }

    /// Whether these bytes, which have just gone, were the last that it had, and have not gone before.
    /// It is true only once for each end.
    pub fn is_newly_emptied_by(&mut self, range: &Range<usize>) -> bool {
        range.end == self.end() && std::mem::replace(&mut self.emptied_at, range.end) != range.end
    }

    pub fn push_loose(&mut self, id: LooseId, item: &[u8]) {
        self.loose.push_back(Loose { id, len: item.len(), after: self.end() });
        self.loose_bytes.extend(item);
    }

    /// Forgets the loose items, and hands over their ids.
    pub fn drop_loose(&mut self) -> impl Iterator<Item = LooseId> {
        self.loose_bytes.clear();
        self.loose.drain(..).map(|loose| loose.id)
    }

    #[inline]
    fn has_new_bytes(&self, framing: Framing) -> bool {
        let is_window_open = match framing {
            Framing::Indexed => (self.pieces.len() as u64) < CHUNK_WINDOW,
            _ => ((self.sent - self.arrived()) as u64) < STREAM_WINDOW,
        };
        self.sent < self.end() && is_window_open
    }

    #[inline]
    pub fn has_frame(&self, framing: Framing) -> bool {
        self.has_new_bytes(framing) || !self.again.is_empty() || !self.loose.is_empty()
    }

    /// Appends the stream's next frame, unless that does not fit.
    #[inline]
    pub fn write_frame(
        &mut self,
        id: StreamId,
        framing: Framing,
        room: Room,
        packet: &mut Vec<u8>,
    ) -> Option<Part> {
        let (range, index) = if !self.again.is_empty() {
            self.take_due_again(room)?
        } else if self.has_new_bytes(framing)
            && self.loose.front().is_none_or(|it| it.after > self.sent)
        {
            self.take_new(framing, room.preferred)?
        } else {
            return self.write_loose(room.most, packet);
        };
        let bytes = &self.buffer[range.start - self.buffer_offset..range.end - self.buffer_offset];
        let offset = (framing != Framing::Ordered).then_some(range.start as u64);
        match id.fixed().filter(|_| index.is_some() || offset.is_none()) {
            Some(stream) => LinkFrame::Chunk { stream, index, bytes }.write(packet),
            None => LinkFrame::Segment { stream: id.0.into(), offset, bytes }.write(packet),
        }
        self.trim();
        Some(Part::Bytes(id, range))
    }

    #[inline]
    fn take_new(&mut self, framing: Framing, room: usize) -> Option<(Range<usize>, Option<u64>)> {
        let range = self.sent..self.end().min(self.sent + room);
        if range.is_empty() {
            return None;
        }
        self.sent = range.end;
        let index = (framing == Framing::Indexed).then_some(self.next_index);
        self.next_index += u64::from(index.is_some());
        if framing != Framing::Ordered {
            let piece =
                Piece { range: range.clone(), index, has_arrived: false, is_due_again: false };
            self.pieces.push_back(piece);
        }
        Some((range, index))
    }

    fn take_due_again(&mut self, room: Room) -> Option<(Range<usize>, Option<u64>)> {
        let position = self.position_of(*self.again.front()?);
        let piece = &mut self.pieces[position];
        let index = piece.index;
        let len =
            if index.is_some() { piece.range.len() } else { piece.range.len().min(room.preferred) };
        if len == 0 || len > room.most {
            return None;
        }
        let range = piece.range.start..piece.range.start + len;
        let rest = range.end..piece.range.end;
        piece.range = range.clone();
        piece.is_due_again = false;
        self.again.pop_front();
        if !rest.is_empty() {
            self.again.push_front(rest.start);
            let piece = Piece { range: rest, index: None, has_arrived: false, is_due_again: true };
            self.pieces.insert(position + 1, piece);
        }
        self.skip_arrived();
        Some((range, index))
    }

    fn write_loose(&mut self, room: usize, packet: &mut Vec<u8>) -> Option<Part> {
        let &Loose { id, len, .. } = self.loose.front().filter(|loose| loose.len <= room)?;
        LinkFrame::Loose(&self.loose_bytes.make_contiguous()[..len]).write(packet);
        self.loose_bytes.drain(..len);
        self.loose.pop_front();
        Some(Part::Loose(id))
    }

    /// Of the first piece that starts at `offset` or later.
    fn position_of(&self, offset: usize) -> usize {
        self.pieces.partition_point(|piece| piece.range.start < offset)
    }

    fn skip_arrived(&mut self) {
        while let Some(&start) = self.again.front()
            && (start < self.arrived() || self.pieces[self.position_of(start)].has_arrived)
        {
            self.again.pop_front();
        }
    }

    /// Notes that these bytes have arrived. They may have been sent again since, in smaller pieces.
    pub fn confirm(&mut self, range: Range<usize>) {
        let pieces = self.pieces.range_mut(self.position_of(range.start)..);
        for piece in pieces.take_while(|piece| piece.range.end <= range.end) {
            piece.has_arrived = true;
        }
        while self.pieces.front().is_some_and(|piece| piece.has_arrived) {
            self.pieces.pop_front();
        }
        self.skip_arrived();
        self.trim();
    }

    /// Makes those of these bytes due again that are not known to have arrived.
    pub fn send_again(&mut self, range: Range<usize>) {
        let pieces = self.pieces.range_mut(self.position_of(range.start)..);
        for piece in pieces.take_while(|piece| piece.range.start < range.end) {
            if !(piece.has_arrived || piece.is_due_again) {
                piece.is_due_again = true;
                self.again.push_back(piece.range.start);
            }
        }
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

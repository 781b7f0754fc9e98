//! The receiving ends of a link's streams.

use std::collections::BTreeMap;

use hivesync_codec::link::{Item, MAX_STREAMS};

use super::stream::{CHUNK_WINDOW, KEPT_BYTES, STREAM_WINDOW, StreamId};
use crate::error::{Violation, require};

/// The most that all streams together may hold of items that have not come whole. A correct sender
/// stays far below it.
const MAX_HELD_BYTES: usize = 256 << 20;
/// Past this much unused room in all their buffers, a stream gives its own back.
const MAX_SPARE_BYTES: usize = 8 << 20;
/// About what it takes to keep bytes that have come early, besides themselves.
const EARLY_OVERHEAD_BYTES: usize = 64;

/// Where bytes belong in their stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    /// After the last, as on an ordered carrier.
    Next,
    /// A chunk's index. All of a stream's chunks lie before its segments.
    Index(u64),
    /// A segment's offset.
    Offset(u64),
}

/// Takes an item, and returns whether to go on to the next.
type Each<'a> = &'a mut dyn FnMut(Item<'_>) -> Result<bool, Violation>;

/// Returns how many bytes the items took, and whether to go on.
#[inline]
fn split(bytes: &[u8], limit: usize, each: Each<'_>) -> Result<(usize, bool), Violation> {
    let mut rest = bytes;
    let mut goes_on = true;
    while goes_on && let Some(item) = Item::take(&mut rest, limit)? {
        goes_on = each(Item::parse(item)?)?;
    }
    Ok((bytes.len() - rest.len(), goes_on))
}

/// Bytes that have overtaken others, by their index or offset.
#[derive(Debug, Default)]
struct Early {
    pieces: BTreeMap<u64, Vec<u8>>,
    held_bytes: usize,
}

impl Early {
    /// A segment may come again in another length. The longer one stays.
    fn insert(&mut self, place: u64, bytes: &[u8]) {
        let piece = self.pieces.entry(place).or_insert_with(|| {
            self.held_bytes += EARLY_OVERHEAD_BYTES;
            Vec::new()
        });
        if bytes.len() > piece.len() {
            self.held_bytes += bytes.len() - piece.len();
            *piece = bytes.into();
        }
    }

    #[inline]
    fn take_up_to(&mut self, place: u64) -> Option<(u64, Vec<u8>)> {
        let first = self.pieces.first_entry().filter(|first| *first.key() <= place)?;
        self.held_bytes -= first.get().len() + EARLY_OVERHEAD_BYTES;
        Some(first.remove_entry())
    }
}

#[derive(Debug, Default)]
struct Inbound {
    /// The start of an item. It grows only with bytes that have come, whatever length is declared.
    partial: Vec<u8>,
    is_paused: bool,
    next_index: u64,
    next_offset: u64,
    early_chunks: Early,
    early_segments: Early,
}

impl Inbound {
    #[inline]
    fn held_bytes(&self) -> usize {
        self.partial.len() + self.early_chunks.held_bytes + self.early_segments.held_bytes
    }

    #[inline]
    fn spare_bytes(&self) -> usize {
        self.partial.capacity() - self.partial.len()
    }

    /// The part of `bytes` that comes next in the stream. What is early is kept for later.
    #[inline]
    fn order<'a>(&mut self, place: Place, bytes: &'a [u8]) -> Result<&'a [u8], Violation> {
        match place {
            Place::Next => return Ok(bytes),
            Place::Index(index) if index == self.next_index => {
                self.next_index += 1;
                return Ok(bytes);
            }
            Place::Index(index) if index > self.next_index => {
                require(index - self.next_index < CHUNK_WINDOW, "a chunk is past the window")?;
                self.early_chunks.insert(index, bytes);
            }
            Place::Index(_) => {}
            Place::Offset(offset) if offset <= self.next_offset => {
                return Ok(bytes.get((self.next_offset - offset) as usize..).unwrap_or_default());
            }
            Place::Offset(offset) => {
                require(offset - self.next_offset < STREAM_WINDOW, "a segment is past the window")?;
                self.early_segments.insert(offset, bytes);
            }
        }
        Ok(&[])
    }

    #[inline]
    fn accept(
        &mut self,
        place: Place,
        bytes: &[u8],
        limit: usize,
        each: Each<'_>,
    ) -> Result<(), Violation> {
        let bytes = self.order(place, bytes)?;
        self.next_offset += bytes.len() as u64;
        let mut taken = 0;
        if self.partial.is_empty() && !self.is_paused {
            let goes_on;
            (taken, goes_on) = split(bytes, limit, each)?;
            self.is_paused = !goes_on;
        }
        self.partial.extend_from_slice(&bytes[taken..]);
        self.drain(limit, each)
    }

    #[inline]
    fn drain(&mut self, limit: usize, each: Each<'_>) -> Result<(), Violation> {
        while let Some((_, bytes)) = self.early_chunks.take_up_to(self.next_index) {
            self.next_index += 1;
            self.next_offset += bytes.len() as u64;
            self.partial.extend(bytes);
        }
        while let Some((offset, bytes)) = self.early_segments.take_up_to(self.next_offset) {
            let new = bytes.get((self.next_offset - offset) as usize..).unwrap_or_default();
            self.next_offset += new.len() as u64;
            self.partial.extend_from_slice(new);
        }
        if !(self.partial.is_empty() || self.is_paused) {
            let (taken, goes_on) = split(&self.partial, limit, each)?;
            self.is_paused = !goes_on;
            self.partial.drain(..taken);
            if taken > 0 {
                self.partial.shrink_to(KEPT_BYTES);
            }
        }
        Ok(())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Inbounds {
    streams: Vec<Inbound>,
    held_bytes: usize,
    spare_bytes: usize,
}

impl Inbounds {
    /// Takes bytes of the stream of this number, and hands over each item that is now whole.
    #[inline]
    pub fn accept(
        &mut self,
        stream: u64,
        place: Place,
        bytes: &[u8],
        each: Each<'_>,
    ) -> Result<(), Violation> {
        require(stream < MAX_STREAMS as u64, "it has too many streams")?;
        let index = stream as usize;
        if index >= self.streams.len() {
            self.streams.resize_with(index + 1, Inbound::default);
        }
        let inbound = &mut self.streams[index];
        let others = self.held_bytes - inbound.held_bytes();
        let others_spare = self.spare_bytes - inbound.spare_bytes();
        let outcome = inbound.accept(place, bytes, StreamId(stream as u16).max_item_bytes(), each);
        self.held_bytes = others + inbound.held_bytes();
        if others_spare > MAX_SPARE_BYTES && inbound.spare_bytes() > 2 * inbound.partial.len() {
            inbound.partial.shrink_to_fit();
        }
        self.spare_bytes = others_spare + inbound.spare_bytes();
        outcome?;
        require(self.held_bytes <= MAX_HELD_BYTES, "it leaves too many items unfinished")
    }

    /// Goes on with the control stream, after an item that asked not to.
    pub fn resume_control(&mut self, each: Each<'_>) -> Result<(), Violation> {
        if let Some(control) = self.streams.first_mut() {
            control.is_paused = false;
        }
        self.accept(StreamId::CONTROL.0.into(), Place::Next, &[], each)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_and_overlapping_segments_in_any_order_give_each_item_once() {
        let mut bytes = Vec::new();
        (0..300).for_each(|id| Item::Gone(id * 1000).write_with_length(&mut bytes));
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut pieces =
                Vec::from_iter((0..5).map(|it| (Place::Index(it as u64), it * 10, 10)));
            for start in (50..bytes.len()).step_by(7) {
                pieces.push((Place::Offset(start as u64), start, 7));
                pieces.push((Place::Offset(start as u64), start, random.usize(..40)));
            }
            random.shuffle(&mut pieces);
            let mut inbounds = Inbounds::default();
            let mut ids = Vec::new();
            for (place, start, len) in pieces {
                let piece = &bytes[start..bytes.len().min(start + len)];
                let mut note = |item: Item<'_>| {
                    let Item::Gone(id) = item else { panic!("{item:?}") };
                    ids.push(id / 1000);
                    Ok(true)
                };
                inbounds.accept(9, place, piece, &mut note).unwrap();
            }
            assert_eq!(ids, Vec::from_iter(0..300));
            assert_eq!(inbounds.held_bytes, 0);
        }
    }

    #[test]
    fn streams_that_have_each_had_a_long_item_keep_little_room_in_all() {
        let mut bytes = Vec::new();
        Item::Route { flow: 1, payload: &[0; 60_000] }.write_with_length(&mut bytes);
        let mut inbounds = Inbounds::default();
        for stream in 4..2000 {
            for piece in bytes.chunks(40_000) {
                inbounds.accept(stream, Place::Next, piece, &mut |_| Ok(true)).unwrap();
            }
        }
        let kept: usize = inbounds.streams.iter().map(|it| it.partial.capacity()).sum();
        assert!(kept <= MAX_SPARE_BYTES + KEPT_BYTES, "{kept}");
    }
}

//! The end of a frame that has a schema: its source time, its sequence number, its publisher's id and
//! a marker, as little-endian words. Subscribers never see it.
//!
//! A frame with no schema has no trailer, so it stays exactly the bytes that other iceoryx2 programs
//! expect. Those that read a typed frame find CDR at its start, and can ignore what follows.

use hivesync_codec::link::SampleStamp;

pub(super) const TRAILER_BYTES: usize = 32;
const MARKER: [u8; 8] = *b"\xFFhivesyn";

/// The bit of a bulk topic's generation which says that frames may have trailers. The bits below it
/// are those of the publisher slots.
pub(super) const HAS_TRAILERS: usize = crate::topic::BULK_SLOTS;

#[inline]
pub(super) fn write(frame: &mut [u8], stamp: SampleStamp) {
    let words = [stamp.time_ns as u64, stamp.sequence, stamp.publisher].map(u64::to_le_bytes);
    let start = frame.len() - TRAILER_BYTES;
    let (numbers, marker) = frame[start..].split_at_mut(TRAILER_BYTES - MARKER.len());
    numbers.copy_from_slice(words.as_flattened());
    marker.copy_from_slice(&MARKER);
}

#[inline]
pub(super) fn read(frame: &[u8]) -> Option<SampleStamp> {
    let trailer = frame.last_chunk::<TRAILER_BYTES>()?.as_chunks::<8>().0;
    let word = |index: usize| u64::from_le_bytes(trailer[index]);
    let stamp = || SampleStamp { time_ns: word(0) as i64, sequence: word(1), publisher: word(2) };
    (trailer[3] == MARKER).then(stamp)
}

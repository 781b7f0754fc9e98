//! A sample as a publisher's ring holds it. The numbers are little-endian words.
//!
//! ```text
//! a local topic:    publisher's id | source time | payload
//! a peer's topic:   publisher's id | source time | sequence number | payload
//! ```
//!
//! A local sample's sequence number is the ring's own. So a payload of 32 bytes fits one cache line.

use hivesync_codec::link::SampleStamp;

use crate::limits::MAX_PAYLOAD_BYTES;

/// The longest record.
pub(super) const MAX_RECORD_BYTES: usize = 24 + MAX_PAYLOAD_BYTES;

/// Where the source time lies.
pub(super) const TIME_OFFSET: usize = 8;

/// How many bytes come before the payload.
#[inline(always)]
pub(super) fn prefix_bytes(is_remote: bool) -> usize {
    if is_remote { 24 } else { 16 }
}

#[inline(always)]
pub(super) fn local_prefix(publisher: u64, time_ns: i64) -> [u64; 2] {
    [publisher, time_ns as u64]
}

pub(super) fn remote_prefix(stamp: SampleStamp) -> [u64; 3] {
    [stamp.publisher, stamp.time_ns as u64, stamp.sequence]
}

/// A record's stamp and its payload. None if it is too short or too long to be a sample.
#[inline(always)]
pub(super) fn split(
    mut record: &[u8],
    ring_sequence: u64,
    is_remote: bool,
) -> Option<(SampleStamp, &[u8])> {
    let mut word = || {
        let (bytes, rest) = record.split_first_chunk()?;
        record = rest;
        Some(u64::from_le_bytes(*bytes))
    };
    let publisher = word()?;
    let time_ns = word()? as i64;
    let sequence = if is_remote { word()? } else { ring_sequence };
    let stamp = SampleStamp { publisher, sequence, time_ns };
    (record.len() <= MAX_PAYLOAD_BYTES).then_some((stamp, record))
}

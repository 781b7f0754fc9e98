//! One tick in a table's log.
//!
//! ```text
//! the ring's sequence number   the image's checksum (32 bits) | kind (8) | tick (24)
//! the payload                  source time (i64), commit time (u64), then the body
//! ```
//!
//! An ordinary tick's body is its differences, and its kind is their form. So a table of 32 bytes
//! takes one cache line a tick. Any other tick has a [`NewFields`]. All numbers are little-endian.
//! The kind and the tick are added to the checksum, so that it covers them too.

use hivesync_codec::table::deltas::Form;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::tick_time::{TICK_CIRCLE, TickTime};

pub(super) const TIMES_BYTES: usize = 16;

/// The most bytes of a record, besides its image and its CATALOG frame, that restarts the log.
pub(super) const OVERHEAD_BYTES: usize = TIMES_BYTES + size_of::<FieldsHeader>() + 4;

/// The kind of a record with [`NewFields`].
pub(super) const NEW_FIELDS: u8 = 0x80;

/// What the ring's sequence number holds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Head {
    pub checksum: u32,
    pub kind: u8,
    /// Only its low bits are kept.
    pub tick: u64,
}

impl Head {
    #[inline(always)]
    pub fn to_word(self) -> u64 {
        let low = u32::from(self.kind) << 24 | (self.tick % TICK_CIRCLE) as u32;
        u64::from(self.checksum.wrapping_add(low)) << 32 | u64::from(low)
    }

    #[inline(always)]
    pub fn from_word(word: u64) -> Self {
        let checksum = ((word >> 32) as u32).wrapping_sub(word as u32);
        Self { checksum, kind: (word >> 24) as u8, tick: word % TICK_CIRCLE }
    }

    /// The form of an ordinary tick's differences.
    #[inline(always)]
    pub fn form(self) -> Option<Form> {
        Form::from_code(self.kind)
    }

    #[inline(always)]
    pub fn is_of_tick(self, tick: u64) -> bool {
        self.tick == tick % TICK_CIRCLE
    }

    /// The tick's whole number, if it can follow `last`.
    #[inline(always)]
    pub fn tick_after(self, last: u64) -> Option<u64> {
        let step = self.tick.wrapping_sub(last) % TICK_CIRCLE;
        (1..TICK_CIRCLE / 2).contains(&step).then_some(last + step)
    }
}

#[inline(always)]
pub(super) fn times(tick_time: TickTime) -> [u64; 2] {
    [tick_time.time_ns as u64, tick_time.committed_ns]
}

/// A payload's times, for the tick `tick`, and its body.
#[inline(always)]
pub(super) fn split(tick: u64, payload: &[u32]) -> Option<(TickTime, &[u32])> {
    let (times, body) = payload.split_first_chunk::<{ TIMES_BYTES / 4 }>()?;
    let [time_ns, committed_ns]: [u64; 2] = zerocopy::transmute!(*times);
    Some((TickTime { tick, time_ns: time_ns as i64, committed_ns }, body))
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed(4))]
struct FieldsHeader {
    tick: u64,
    catalog_serial: u64,
    is_mirror: u32,
    /// How many fields are removed, or [`ALL_REMOVED`].
    removed: u32,
    frame_len: u32,
}

const ALL_REMOVED: u32 = u32::MAX;

/// The body of a writer's first tick, or of one whose fields have changed: a header, the removed
/// indexes, the frame padded to whole words, and the image.
#[derive(Debug, Clone, Copy)]
pub(super) struct NewFields<'a> {
    pub tick: u64,
    pub catalog_serial: u64,
    pub is_mirror: bool,
    /// The indexes that the removed fields had. None if the tick builds on no earlier one.
    pub removed: Option<&'a [u32]>,
    /// A CATALOG frame of the fields that are added.
    pub added: &'a [u8],
    /// Every value, padded to whole blocks.
    pub image: &'a [u32],
}

impl<'a> NewFields<'a> {
    pub fn to_bytes(self) -> Vec<u8> {
        let header = FieldsHeader {
            tick: self.tick,
            catalog_serial: self.catalog_serial,
            is_mirror: self.is_mirror.into(),
            removed: self.removed.map_or(ALL_REMOVED, |removed| removed.len() as u32),
            frame_len: self.added.len() as u32,
        };
        let removed = self.removed.unwrap_or_default();
        let mut bytes = [header.as_bytes(), removed.as_bytes(), self.added].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes.extend_from_slice(self.image.as_bytes());
        bytes
    }

    pub fn parse(body: &'a [u32]) -> Option<Self> {
        let (header, rest) = body.split_at_checked(size_of::<FieldsHeader>() / 4)?;
        let header = FieldsHeader::read_from_bytes(header.as_bytes()).ok()?;
        let (removed, rest) = match header.removed {
            ALL_REMOVED => (None, rest),
            count => rest.split_at_checked(count as usize).map(|(it, rest)| (Some(it), rest))?,
        };
        let frame_len = header.frame_len as usize;
        let (frame, image) = rest.split_at_checked(frame_len.div_ceil(4))?;
        Some(Self {
            tick: header.tick,
            catalog_serial: header.catalog_serial,
            is_mirror: header.is_mirror != 0,
            removed,
            added: &frame.as_bytes()[..frame_len],
            image,
        })
    }
}

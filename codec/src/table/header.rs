//! The 8-byte header of every table frame.

use zerocopy::{Immutable, IntoBytes, big_endian};

use crate::cursor::Cursor;
use crate::{Error, Result};

/// The length of a table frame's header.
pub const HEADER_BYTES: usize = size_of::<WireHeader>();

const MAGIC: [u8; 2] = *b"SX";
const TICK_MASK: u32 = (1 << 24) - 1;

/// The kinds of table frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FrameType {
    /// One tick, two bits or more for every value.
    Sync = 0x15,
    /// Every field's description.
    Catalog = 0x40,
    /// Every value, whole.
    Baseline = 0x41,
    /// New fields, with their values.
    Define = 0x42,
    /// Fields that are gone.
    Tombstone = 0x43,
    /// A hash of what the decoder should hold.
    Checksum = 0x44,
    /// A range of values, whole.
    FullSync = 0x45,
    /// One tick, only the values that changed.
    PackedSync = 0x46,
    /// A hash of each range of values, to find which have diverged.
    RangeChecksums = 0x47,
    /// The packed difference between any two ticks.
    Leap = 0x48,
}

impl FrameType {
    fn from_code(code: u8) -> Result<Self> {
        use FrameType::*;
        [PackedSync, Sync, Leap, Checksum, Catalog, Baseline]
            .into_iter()
            .chain([Define, Tombstone, FullSync, RangeChecksums])
            .find(|&kind| kind as u8 == code)
            .ok_or(Error::Unknown { what: "table frame type", code })
    }

    fn description(self) -> &'static str {
        match self {
            Self::Sync | Self::PackedSync => "SYNC frame",
            Self::Leap => "LEAP frame",
            Self::Catalog => "CATALOG frame",
            Self::Baseline => "BASELINE frame",
            Self::Define => "DEFINE frame",
            Self::Tombstone => "TOMBSTONE frame",
            Self::Checksum => "CHECKSUM frame",
            Self::FullSync => "FULL_SYNC frame",
            Self::RangeChecksums => "RANGE_CHECKSUMS frame",
        }
    }
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct WireHeader {
    magic: [u8; 2],
    frame_type: u8,
    count: big_endian::U16,
    tick: [u8; 3],
}

/// A table frame's header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// What follows.
    pub frame_type: FrameType,
    /// How many values or fields follow.
    pub count: u16,
    /// The tick, modulo 2^24.
    pub tick: u32,
}

impl Header {
    #[inline]
    pub(crate) fn new(frame_type: FrameType, count: u16, tick: u64) -> Self {
        Self { frame_type, count, tick: wrap_tick(tick) }
    }

    #[inline]
    pub(crate) fn write(self, out: &mut Vec<u8>) {
        write(self.frame_type, self.count.into(), self.tick, out);
    }

    /// Reads the header at the start of `frame`.
    pub fn parse(frame: &[u8]) -> Result<Self> {
        Ok(Self::split(frame)?.0)
    }

    #[inline]
    pub(super) fn split(frame: &[u8]) -> Result<(Self, Cursor<'_>)> {
        let mut cursor = Cursor::new(frame, "table frame");
        if *cursor.array()? != MAGIC {
            return Err(cursor.malformed("it does not start with \"SX\""));
        }
        let frame_type = FrameType::from_code(cursor.u8()?)?;
        let count = cursor.u16()?;
        let [high, middle, low] = *cursor.array()?;
        let tick = u32::from_be_bytes([0, high, middle, low]);
        Ok((Self { frame_type, count, tick }, cursor.named(frame_type.description())))
    }
}

/// Appends a header. A catalog's limits keep `count` within 16 bits.
#[inline]
pub(super) fn write(frame_type: FrameType, count: usize, tick: u32, out: &mut Vec<u8>) {
    let [_, tick @ ..] = tick.to_be_bytes();
    let count = (count as u16).into();
    let header = WireHeader { magic: MAGIC, frame_type: frame_type as u8, count, tick };
    out.extend_from_slice(header.as_bytes());
}

/// The part of a tick number that frames carry.
pub(super) fn wrap_tick(tick: u64) -> u32 {
    tick as u32 & TICK_MASK
}

/// How many ticks `later` is after `earlier`, modulo 2^24. None unless that is from 1 to 2^23 - 1.
pub(super) fn ticks_between(earlier: u32, later: u32) -> Option<u32> {
    Some(later.wrapping_sub(earlier) & TICK_MASK).filter(|ticks| (1..1 << 23).contains(ticks))
}

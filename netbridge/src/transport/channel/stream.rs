//! What both ends of a stream agree on.

use hivesync_codec::link::Stream;

/// How far past a stream's oldest missing chunk the next may be.
pub(super) const CHUNK_WINDOW: u64 = 1024;
/// How many bytes past a stream's oldest missing one a segment may start.
pub(super) const STREAM_WINDOW: u64 = 16 << 20;
/// A buffer that a large item has grown past this is given back once it is empty.
pub(super) const KEPT_BYTES: usize = 128 << 10;

/// A stream's number on its link. The first four are those of [`Stream`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamId(pub u16);

impl StreamId {
    pub const CONTROL: Self = Self(Stream::Control as u16);

    /// None unless it is one of the streams that every link has.
    #[inline]
    pub fn fixed(self) -> Option<Stream> {
        Stream::ALL.get(usize::from(self.0)).copied()
    }

    #[inline]
    pub fn max_item_bytes(self) -> usize {
        self.fixed().unwrap_or(Stream::State).max_item_bytes()
    }
}

impl From<Stream> for StreamId {
    #[inline]
    fn from(stream: Stream) -> Self {
        Self(stream as u16)
    }
}

/// A stream's priority, from the highest to the lowest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Urgent,
    Control,
    High,
    #[default]
    Normal,
    Low,
}

impl Level {
    pub const COUNT: usize = Self::Low as usize + 1;
}

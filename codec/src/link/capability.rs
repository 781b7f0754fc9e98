//! The bits of a greeting's `capabilities`. What is listed here is sent only to a bridge that has
//! set its bit.

/// [`TimedRoute`](super::Item::TimedRoute).
pub const DEADLINES: u64 = 1;
/// [`Failed`](super::Item::Failed).
pub const FAILURES: u64 = 2;
/// Extended catalogs, [documents](super::Subject::Document), [`Part`](super::Item::Part), stamped
/// samples and frames, and parameter servers.
pub const TYPES: u64 = 4;
/// [`Suspended`](super::Item::Suspended).
pub const SOURCE_CLOCK: u64 = 8;
/// [`Segment`](super::LinkFrame::Segment), and so any number of streams, and
/// [`Padding`](super::LinkFrame::Padding).
pub const STREAMS: u64 = 16;
/// [`Compressed`](super::Item::Compressed) and [`Ticks`](super::Item::Ticks).
pub const COMPACT: u64 = 32;
/// [`Identified`](super::Packet::Identified) and [`Challenge`](super::LinkFrame::Challenge). The bridge follows its peer to a new address.
pub const MIGRATION: u64 = 64;
/// [`Rekey`](super::LinkFrame::Rekey).
pub const REKEY: u64 = 128;

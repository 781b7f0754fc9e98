//! How a peer's clock relates to this host's.

use std::time::Duration;

/// How far a peer's [`now_ns`](crate::now_ns) is ahead of this host's, as a link has measured it.
/// [`Node::clock_offset`](crate::Node::clock_offset) gives one.
///
/// A peer's ticks and samples carry the source times that their writers gave them. By default those
/// are on the peer's clock, which counts from its own boot. This converts them. It does not apply to
/// source times of any other clock, such as a sensor's or a simulation's.
///
/// Clocks drift apart by up to 0.2 ms in a second, so ask again about that often.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClockOffset {
    /// The peer's clock less this host's.
    pub offset_ns: i64,
    /// The most by which that can be wrong, either way. It is half of a quick round trip.
    pub uncertainty: Duration,
}

impl ClockOffset {
    /// A time of the peer's clock on this host's.
    pub fn to_local(&self, peer_ns: i64) -> i64 {
        peer_ns.saturating_sub(self.offset_ns)
    }

    /// A time of this host's clock on the peer's, as a look-up in a mirror's history needs it.
    pub fn to_peer(&self, local_ns: i64) -> i64 {
        local_ns.saturating_add(self.offset_ns)
    }
}

//! Conversions for the wall clock, which only signed events and tokens use.

use std::time::{Duration, SystemTime};

/// Nanoseconds since 1970. What lies outside a `u64` becomes its nearest end.
pub(crate) fn to_ns(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, hivesync_shm::clock::saturating_ns)
}

pub(crate) fn from_ns(ns: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(ns)
}

//! Bytes for every subscriber.
//!
//! Each publisher takes a *seat*: a broadcast ring that outlives it and serves the next. So no
//! publisher can hold up another, and one that exits at once is still heard.

mod events;
mod publisher;
mod subscriber;

use hivesync_shm::hive::{FileName, Hive, Subject};

pub(crate) use events::TwoRings;
pub use events::{EVENTS, EventClass};
pub use publisher::Publisher;
pub use subscriber::{Sample, Subscriber};

use crate::limits::MAX_PUBLISHERS;

/// The seats that exist, given the edition of the topic's anchor.
pub(crate) fn seats(edition: u64) -> impl Iterator<Item = usize> {
    (0..MAX_PUBLISHERS).filter(move |seat| edition >> seat & 1 != 0)
}

/// A bulk topic's publishers have no ring, and their seats are only locks.
pub(crate) const BULK_SEATS: usize = 4;

pub(crate) fn bulk_seat(topic: &str, seat: usize) -> FileName {
    FileName::Bulk(format!("{topic}#{seat}"))
}

pub(crate) fn bulk_publishers(hive: &Hive, topic: &str) -> usize {
    (0..BULK_SEATS).filter(|&seat| hive.is_locked(Subject::Write(&bulk_seat(topic, seat)))).count()
}

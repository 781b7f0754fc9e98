//! Topics, which carry byte strings from any number of publishers to every subscriber.
//!
//! Each publisher takes a *publisher slot*, which is a broadcast ring that outlives it and is
//! reused by the next. So no publisher can hold up another, and the samples of one that exits at
//! once still arrive.

mod events;
mod publisher;
mod subscriber;

use hivesync_shm::hive::{FileName, Hive, LockTarget};

pub(crate) use events::TwoRings;
pub use events::{EVENTS, EventClass};
pub use publisher::Publisher;
pub use subscriber::{Sample, Subscriber};

use crate::limits::MAX_PUBLISHERS;

/// The publisher slots that exist, given the generation of the topic's control block.
pub(crate) fn slots(generation: u64) -> impl Iterator<Item = usize> {
    (0..MAX_PUBLISHERS).filter(move |slot| generation >> slot & 1 != 0)
}

/// A bulk topic's publishers have no ring, and their publisher slots are only locks.
pub(crate) const BULK_SLOTS: usize = 4;

pub(crate) fn bulk_slot(topic: &str, slot: usize) -> FileName {
    FileName::Bulk(format!("{topic}#{slot}"))
}

pub(crate) fn bulk_publishers(hive: &Hive, topic: &str) -> usize {
    (0..BULK_SLOTS)
        .filter(|&slot| hive.is_locked(LockTarget::Write(&bulk_slot(topic, slot))))
        .count()
}

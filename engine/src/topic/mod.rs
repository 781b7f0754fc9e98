//! Topics, which carry byte strings from any number of publishers to every subscriber.
//!
//! Each publisher takes a *publisher slot*, which is a broadcast ring that outlives it and is
//! reused by the next. So no publisher can hold up another, and the samples of one that exits at
//! once still arrive.

mod decoder;
mod events;
mod mirror;
mod publisher;
mod publisher_info;
mod record;
mod sample;
mod subscriber;
mod typed;

use hivesync_shm::hive::{FileName, Hive, LockTarget};

pub use decoder::SampleDecoder;
#[cfg(feature = "events")]
pub(crate) use events::TwoRings;
pub use events::{EVENTS, EventClass};
#[cfg(feature = "bulk")]
pub(crate) use mirror::RemotePublishers;
pub use mirror::TopicMirror;
pub use publisher::Publisher;
#[cfg(feature = "bulk")]
pub(crate) use publisher::add_publisher;
#[cfg(feature = "bulk")]
pub(crate) use publisher_info::{KnownPublishers, read_publisher};
pub use publisher_info::{PublisherInfo, RecentPublishers};
pub use sample::{Sample, SampleInPlace};
pub use subscriber::Subscriber;
pub use typed::{TypedPublisher, TypedSample, TypedSubscriber};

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

/// The publishers that a topic has now. For a peer's topic that is not known, so there are none.
pub(crate) fn local_publishers(hive: &Hive, topic: &str, is_bulk: bool) -> Vec<PublisherInfo> {
    if crate::name::split_peer(topic).is_some() {
        return Vec::new();
    }
    let files = |slot| match is_bulk {
        true => (bulk_slot(topic, slot), FileName::BulkPublishers(topic.into(), slot)),
        false => {
            (FileName::PublisherSlot(topic.into(), slot), FileName::Publishers(topic.into(), slot))
        }
    };
    (0..if is_bulk { BULK_SLOTS } else { MAX_PUBLISHERS })
        .map(files)
        .filter(|(lock, _)| hive.is_locked(LockTarget::Write(lock)))
        .filter_map(|(_, file)| publisher_info::read_publisher(hive, &file, None))
        .collect()
}

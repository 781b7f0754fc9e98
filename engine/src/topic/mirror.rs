//! A bridge's copy of a peer's topic.

use std::sync::Arc;

use hivesync_codec::link::SampleStamp;
use hivesync_codec::publisher::PublisherRecord;
use hivesync_shm::hive::{ControlBlock, FileName, Member};

use super::events::{EVENTS, EventClass, TwoRings};
use super::publisher::RingWriter;
use super::publisher_info::{PublisherInfo, RecentPublishers};
use crate::Result;
use crate::membership::Core;
use crate::name::split_peer;

/// The publishers that a peer has described, each with the id that it has over there.
#[derive(Debug, Default)]
pub(crate) struct RemotePublishers {
    recent: RecentPublishers<u64>,
    is_saved: bool,
}

impl RemotePublishers {
    /// Takes note of a publisher of the peer's topic `topic`.
    pub fn describe(&mut self, member: &Member, topic: &str, theirs: PublisherRecord) {
        let node = format!("{}:{}", split_peer(topic).unwrap_or_default().0, theirs.node);
        // Each new link describes its publishers again, and they keep their ids.
        let is_same = |known: &PublisherInfo, &id: &u64| {
            id == theirs.id && known.node() == node && known.schema() == theirs.schema.as_ref()
        };
        if self.recent.find(is_same).is_none() {
            self.recent.add(PublisherInfo::new(member.hive(), &node, theirs.schema), theirs.id);
            self.is_saved = false;
        }
    }

    /// The stamp with its publisher's id in this hive, once `file` describes that publisher.
    #[inline]
    pub fn translate(
        &mut self,
        member: &Member,
        file: &FileName,
        stamp: SampleStamp,
    ) -> Result<SampleStamp> {
        if !self.is_saved {
            self.recent.save(member, file)?;
            self.is_saved = true;
        }
        let known = self.recent.find(|_, &id| id == stamp.publisher);
        Ok(SampleStamp { publisher: known.map_or(0, |(publisher, _)| publisher.id()), ..stamp })
    }

    /// Makes the next translation write its file, which is a new one.
    #[cfg(feature = "bulk")]
    pub fn forget_file(&mut self) {
        self.is_saved = false;
    }
}

/// Publishes a peer's samples here.
#[derive(Debug)]
pub struct TopicMirror {
    rings: TwoRings<RingWriter>,
    topic: String,
    has_events: bool,
    publishers: RemotePublishers,
    core: Arc<Core>,
}

impl TopicMirror {
    pub(crate) fn open(core: &Arc<Core>, topic: &str) -> Result<Self> {
        let open_ring = |core: &Core, topic: &str| RingWriter::open(core, topic, |_| Ok(()));
        Ok(Self {
            rings: TwoRings::open(core, topic, open_ring)?,
            topic: topic.into(),
            has_events: split_peer(topic).is_some_and(|(_, name)| name == EVENTS),
            publishers: RemotePublishers::default(),
            core: core.clone(),
        })
    }

    /// Takes note of a publisher that later samples will name.
    pub fn describe(&mut self, publisher: PublisherRecord) {
        self.publishers.describe(&self.core.member, &self.topic, publisher);
    }

    /// Publishes a sample. `missed` samples before it never arrived.
    pub fn publish(
        &mut self,
        missed: u64,
        stamp: Option<SampleStamp>,
        payload: &[u8],
    ) -> Result<()> {
        let is_urgent = self.has_events && EventClass::of(payload) == EventClass::Urgent;
        let ring = self.rings.ring(&self.core, is_urgent);
        let translate =
            |stamp| self.publishers.translate(&self.core.member, &ring.publishers_file, stamp);
        let stamp = stamp.map(translate).transpose()?;
        ring.write_remote(missed, stamp, payload)
    }

    /// Where its subscribers are counted, and told of a refusal.
    pub fn control(&self) -> &ControlBlock {
        &self.rings.usual.control
    }
}

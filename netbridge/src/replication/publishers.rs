//! Describes each publisher of a topic to the peer, before the first sample that names it.

use hivesync::PublisherInfo;
use hivesync::bridge_support::{RecentPublishers, describe_publisher};
use hivesync_codec::link::SampleStamp;

use super::Turn;
use super::parts::OutgoingParts;
use crate::transport::StreamId;

/// A sample's publisher, sequence number and source time.
#[derive(Debug)]
pub(super) struct Provenance {
    pub publisher: Option<PublisherInfo>,
    pub sequence: u64,
    pub time_ns: i64,
}

impl Provenance {
    #[inline]
    pub fn stamp(&self) -> SampleStamp {
        let publisher = self.publisher.as_ref().map_or(0, PublisherInfo::id);
        SampleStamp { publisher, sequence: self.sequence, time_ns: self.time_ns }
    }
}

/// The publishers that the peer is sure to remember.
#[derive(Debug)]
pub(super) struct DescribedPublishers {
    recent: RecentPublishers<()>,
    parts: OutgoingParts,
}

impl Default for DescribedPublishers {
    fn default() -> Self {
        Self { recent: RecentPublishers::half(), parts: OutgoingParts::default() }
    }
}

impl DescribedPublishers {
    /// Returns whether a sample of this provenance can go now. If not, the link has had no room for all
    /// of a description.
    #[inline]
    pub fn ensure(
        &mut self,
        id: u64,
        stream: StreamId,
        of: Option<&Provenance>,
        turn: &mut Turn<'_>,
    ) -> bool {
        if !self.parts.flush(id, stream, turn) {
            return false;
        }
        if let Some(publisher) = of.and_then(|it| it.publisher.as_ref())
            && self.recent.find(|known, ()| known.id() == publisher.id()).is_none()
        {
            self.recent.add(publisher.clone(), ());
            self.parts.begin(describe_publisher(publisher));
        }
        self.parts.flush(id, stream, turn)
    }
}

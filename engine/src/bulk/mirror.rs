//! A bridge's copy of a peer's bulk topic.

use hivesync_codec::link::SampleStamp;
use hivesync_codec::publisher::PublisherRecord;

use super::BulkTopic;
use super::publisher::{BulkPublisher, Loan};
use crate::Result;
use crate::topic::RemotePublishers;

/// Lends the frames into which a peer's are received.
#[derive(Debug)]
pub struct BulkMirror {
    topic: BulkTopic,
    /// The longest frame that a link carries.
    limit: usize,
    /// Opened for the first frame, and again for one that outgrows it.
    publisher: Option<BulkPublisher>,
    publishers: RemotePublishers,
}

impl BulkMirror {
    pub(crate) fn new(topic: BulkTopic, limit: usize) -> Self {
        Self { topic, limit, publisher: None, publishers: RemotePublishers::default() }
    }

    /// Takes note of a publisher that later frames will name.
    pub fn describe(&mut self, publisher: PublisherRecord) {
        self.publishers.describe(&self.topic.core.member, &self.topic.topic, publisher);
    }

    /// Lends a frame of `len` bytes.
    pub fn loan(&mut self, len: usize, stamp: Option<SampleStamp>) -> Result<Loan> {
        let publisher = match self.publisher.take().filter(|it| it.max_bytes() >= len) {
            Some(publisher) => publisher,
            None => {
                self.publishers.forget_file();
                let max_bytes = len.saturating_add(len / 2).clamp(1 << 20, self.limit);
                BulkPublisher::open(&self.topic, max_bytes)?
            }
        };
        let publisher = self.publisher.insert(publisher);
        let Some(stamp) = stamp else { return publisher.loan(len) };
        let member = &self.topic.core.member;
        let stamp = self.publishers.translate(member, &publisher.publishers_file, stamp)?;
        publisher.loan_stamped(len, stamp)
    }
}

//! A topic's sample, as a subscriber sees it.

use std::ops::Deref;

use hivesync_codec::link::SampleStamp;
use hivesync_shm::ring::broadcast::Payload;

use super::publisher_info::PublisherInfo;
use super::record;
use crate::{Error, Result};

/// One payload of a topic. It is the subscriber's own copy, so holding it delays nobody.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    pub(super) payload: &'a [u8],
    pub(super) missed: u64,
    pub(super) stamp: SampleStamp,
    pub(super) publisher: Option<&'a PublisherInfo>,
    /// Which of its subscriber's rings it has come from.
    pub(crate) ring: usize,
}

impl<'a> Sample<'a> {
    /// The bytes that were published.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// Its source time: the time that was given to `publish_at`, or else the
    /// [clock](crate::Node::now) of the publisher's hive.
    pub fn time_ns(&self) -> i64 {
        self.stamp.time_ns
    }

    /// Its sequence number, which is one more than that of its publisher's last sample. A new publisher
    /// may continue from the number of one that has left.
    pub fn sequence(&self) -> u64 {
        self.stamp.sequence
    }

    /// Who published it, and its schema. None if it has crossed a bridge of the first release, which
    /// also replaces its time and number, or if 128 later publishers have come and gone since.
    pub fn publisher(&self) -> Option<&'a PublisherInfo> {
        self.publisher
    }

    /// How many of its publisher's samples were overwritten unread, or left out by a link, just
    /// before this one.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

impl Deref for Sample<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.payload
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Bytes<'a> {
    Shared(Payload<'a>),
    Private(&'a [u8]),
}

/// A sample where its publisher has written it.
/// [`Subscriber::recv_in_place`](crate::Subscriber::recv_in_place) lends one. The publisher may be
/// overwriting it, so it gives copies of its parts and never a slice.
#[derive(Debug, Clone, Copy)]
pub struct SampleInPlace<'a> {
    record: Bytes<'a>,
    prefix_bytes: usize,
    len: usize,
}

impl<'a> SampleInPlace<'a> {
    /// None if the record is too short or too long to be a sample.
    #[inline]
    pub(super) fn new(record: Bytes<'a>, is_remote: bool) -> Option<Self> {
        let prefix_bytes = record::prefix_bytes(is_remote);
        let record_len = match record {
            Bytes::Shared(payload) => payload.size(),
            Bytes::Private(bytes) => bytes.len(),
        };
        let len = record_len
            .checked_sub(prefix_bytes)
            .filter(|_| record_len <= record::MAX_RECORD_BYTES)?;
        Some(Self { record, prefix_bytes, len })
    }

    #[inline]
    fn copy(&self, offset: usize, out: &mut [u8]) {
        match self.record {
            Bytes::Shared(payload) => payload.copy(offset, out),
            Bytes::Private(bytes) => out.copy_from_slice(&bytes[offset..][..out.len()]),
        }
    }

    /// How many bytes were published.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether none were.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Copies the bytes from `offset` on into `out`. It fails if that reaches past the sample's end.
    #[inline]
    pub fn read(&self, offset: usize, out: &mut [u8]) -> Result<()> {
        if offset.checked_add(out.len()).is_none_or(|end| end > self.len) {
            return Err(Error::Misuse("the bytes to read reach past the end of the sample"));
        }
        self.copy(self.prefix_bytes + offset, out);
        Ok(())
    }

    /// Its [source time](Sample::time_ns).
    pub fn time_ns(&self) -> i64 {
        let mut bytes = [0; 8];
        self.copy(record::TIME_OFFSET, &mut bytes);
        i64::from_le_bytes(bytes)
    }
}

//! Readers and writers of messages whose type is known only by its name.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use rustdds::bytes::Bytes;
use rustdds::dds::WriteError;
use rustdds::no_key::{
    DataWriter, Decode, DeserializerAdapter, SerializerAdapter, SimpleDataReader,
};
use rustdds::rpc::SampleIdentity;
use rustdds::{
    GUID, RTPSEntity, RepresentationIdentifier as Encoding, Timestamp, WriteOptionsBuilder,
};

use super::participant::Participant;
use super::qos::Qos;

const LITTLE_ENDIAN_HEADER: [u8; 2] = [0, 1];
pub(super) const HEADER_BYTES: usize = 4;
/// How long two endpoints that know of each other may take to be matched. What is written before that
/// is lost.
pub const MATCHING_TIME: Duration = Duration::from_millis(50);

/// Passes bytes through where the library expects to serialise a type.
#[derive(Clone)]
struct Raw;

impl SerializerAdapter<Bytes> for Raw {
    type Error = Infallible;

    fn output_encoding() -> Encoding {
        Encoding::CDR_LE
    }

    fn to_bytes(body: &Bytes) -> Result<Bytes, Infallible> {
        Ok(body.clone())
    }
}

impl DeserializerAdapter<Vec<u8>> for Raw {
    type Error = Infallible;
    type Decoded = Vec<u8>;

    fn supported_encodings() -> &'static [Encoding] {
        &[Encoding::CDR_LE, Encoding::CDR_BE]
    }

    fn transform_decoded(message: Vec<u8>) -> Vec<u8> {
        message
    }
}

impl Decode<'_, Vec<u8>> for Raw {
    type Error = Infallible;

    fn decode_bytes(self, body: &[u8], encoding: Encoding) -> Result<Vec<u8>, Infallible> {
        Ok([&encoding.to_bytes(), &[0, 0], body].concat())
    }
}

/// Lists an endpoint as the gateway's node's for as long as it is kept.
struct Listed {
    participant: Arc<Participant>,
    guid: GUID,
}

impl Listed {
    fn new(participant: &Arc<Participant>, guid: GUID) -> Self {
        participant.own_endpoints.lock().insert(guid);
        Self { participant: participant.clone(), guid }
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        self.participant.own_endpoints.lock().remove(&self.guid);
    }
}

#[derive(Debug)]
pub struct Arrival {
    pub message: Vec<u8>,
    pub writer: GUID,
    pub sequence: i64,
    /// Whether it came for an earlier reader of the topic. The library keeps those and hands them out again.
    pub is_left_over: bool,
    pub(super) related: Option<SampleIdentity>,
}

pub struct Reader {
    inner: SimpleDataReader<Vec<u8>, Raw>,
    opened_at: Timestamp,
    _listed: Listed,
}

impl Reader {
    /// At most `depth` messages wait to be taken.
    pub fn open(
        participant: &Arc<Participant>,
        dds_topic: &str,
        type_name: &str,
        qos: Qos,
        depth: i32,
    ) -> Result<Self> {
        let opened_at = Timestamp::now();
        let topic = participant.topic(dds_topic, type_name, &qos.to_policies(depth, depth))?;
        let inner = participant.subscriber.create_simple_datareader_no_key(&topic, None)?;
        Ok(Self { _listed: Listed::new(participant, inner.guid()), inner, opened_at })
    }

    pub(super) fn guid(&self) -> GUID {
        self.inner.guid()
    }

    /// Has the next arrival wake `waker`, once. Call it before taking what is there.
    pub fn wake_on_arrival(&self, waker: &Waker) {
        self.inner.set_waker(Some(waker.clone()));
    }

    /// The library has signalled each arrival on a socket too, which would fill up.
    pub fn drain_signals(&self) {
        self.inner.drain_read_notifications();
    }

    /// An error concerns one message, and the next call goes on after it.
    pub fn take(&self) -> Option<Result<Arrival>> {
        let taken = self.inner.try_take_one_with(Raw).transpose()?;
        let taken = taken.map_err(|_| anyhow!("it is not plain CDR, which is what ROS 2 sends"));
        Some(taken.map(|change| Arrival {
            writer: change.writer_guid,
            sequence: change.sequence_number.into(),
            is_left_over: change.receive_instant < self.opened_at,
            related: change.related_sample_identity(),
            message: change.sample,
        }))
    }
}

pub struct Writer {
    inner: DataWriter<Bytes, Raw>,
    _listed: Listed,
}

impl Writer {
    /// It keeps the last `depth` messages, and at most `window` that a subscriber has not acknowledged.
    pub fn open(
        participant: &Arc<Participant>,
        dds_topic: &str,
        type_name: &str,
        qos: Qos,
        depth: i32,
        window: i32,
    ) -> Result<Self> {
        let topic = participant.topic(dds_topic, type_name, &qos.to_policies(depth, window))?;
        let inner = participant.publisher.create_datawriter_no_key(&topic, None)?;
        Ok(Self { _listed: Listed::new(participant, inner.guid()), inner })
    }

    pub(super) fn guid(&self) -> GUID {
        self.inner.guid()
    }

    /// Returns false if the window is full. It never waits.
    pub fn write(&self, message: Vec<u8>) -> Result<bool> {
        Ok(self.write_related(message, None)?.is_some())
    }

    /// Returns the message's sequence number, or None if the window is full.
    pub(super) fn write_related(
        &self,
        message: Vec<u8>,
        related: Option<SampleIdentity>,
    ) -> Result<Option<i64>> {
        self.write_checked(Self::checked(message)?, related)
    }

    pub(super) fn checked(message: Vec<u8>) -> Result<Bytes> {
        let is_little_endian =
            message.len() >= HEADER_BYTES && message.starts_with(&LITTLE_ENDIAN_HEADER);
        ensure!(is_little_endian, "only little-endian CDR can be published");
        Ok(message.into())
    }

    pub(super) fn is_acknowledged(&self) -> bool {
        self.inner.wait_for_acknowledgments(Duration::ZERO).unwrap_or(true)
    }

    pub(super) fn write_checked(
        &self,
        message: Bytes,
        related: Option<SampleIdentity>,
    ) -> Result<Option<i64>> {
        let options = WriteOptionsBuilder::new().source_timestamp(Timestamp::now());
        let options = options.related_sample_identity_opt(related).build();
        match self.inner.write_with_options(message.slice(HEADER_BYTES..), options) {
            Ok(identity) => Ok(Some(identity.sequence_number.into())),
            Err(WriteError::WouldBlock { .. }) => Ok(None),
            Err(error) => Err(anyhow!("DDS has refused a message: {error}")),
        }
    }
}

//! Readers and writers of messages whose type is known only by its name.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::task::Waker;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow};
use zerodds_dcps::runtime::{UserReaderConfig, UserSample, UserWriterConfig};
use zerodds_qos::ResourceLimitsQosPolicy;
use zerodds_rtps::inline_qos::SampleIdentityBytes;
use zerodds_rtps::publication_data::data_representation::XCDR;
use zerodds_rtps::wire_types::EntityId;

use super::graph::{Endpoint, Topic};
use super::guid::Guid;
use super::pacing::{MIN_PACED_BYTES, Numbered, Pacer};
use super::participant::Participant;
use super::qos::Qos;
use crate::names;

const LITTLE_ENDIAN_HEADER: [u8; 2] = [0, 1];
pub(super) const HEADER_BYTES: usize = 4;
/// How long two endpoints that know of each other may take to be matched. What is written before that
/// is lost.
pub const MATCHING_TIME: Duration = Duration::from_millis(50);

/// Lists an endpoint as the gateway's node's, and removes it from DDS when it is dropped.
struct Registered {
    participant: Arc<Participant>,
    entity: EntityId,
    guid: Guid,
}

impl Registered {
    fn new(participant: &Arc<Participant>, entity: EntityId) -> Self {
        let guid = Guid(participant.dds.writer_guid(entity));
        participant.own_endpoints.lock().insert(guid);
        Self { participant: participant.clone(), entity, guid }
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        self.participant.own_endpoints.lock().remove(&self.guid);
        match self.guid.is_reader() {
            true => self.participant.dds.remove_user_reader(self.entity),
            false => self.participant.dds.remove_user_writer(self.entity),
        }
    }
}

#[derive(Debug)]
pub struct Arrival {
    pub message: Vec<u8>,
    pub writer: Guid,
    pub sequence: i64,
    pub(super) related: Option<SampleIdentityBytes>,
}

/// Its messages wait without limit, so its thread must keep taking them.
pub struct Reader {
    samples: Receiver<UserSample>,
    registered: Registered,
}

impl Reader {
    pub fn open(participant: &Arc<Participant>, topic: Topic<'_>, qos: Qos) -> Result<Self> {
        let config = UserReaderConfig {
            topic_name: topic.name.into(),
            type_name: names::to_dds_type(topic.type_name),
            user_data: topic.user_data(),
            reliable: qos.is_reliable,
            durability: qos.durability(),
            data_representation_offer: Some(vec![XCDR]),
            ..Default::default()
        };
        let (entity, samples) = participant.dds.register_user_reader_kind(config, false)?;
        Ok(Self { samples, registered: Registered::new(participant, entity) })
    }

    pub(super) fn guid(&self) -> Guid {
        self.registered.guid
    }

    /// Has the next arrival wake `waker`, once. Call it before taking what is there.
    pub fn wake_on_arrival(&self, waker: &Waker) {
        let Registered { participant, entity, .. } = &self.registered;
        participant.dds.register_user_reader_waker(*entity, Some(waker.clone()));
    }

    /// An error concerns one message, and the next call goes on after it.
    pub fn take(&self) -> Option<Result<Arrival>> {
        self.samples.try_iter().find_map(|sample| match sample {
            UserSample::Alive {
                representation: 0,
                payload,
                big_endian,
                writer_guid,
                source_sequence_number,
                related_sample_identity,
                ..
            } => Some(Ok(Arrival {
                message: [&[0, u8::from(!big_endian), 0, 0], &payload[..]].concat(),
                writer: Guid(writer_guid),
                sequence: source_sequence_number,
                related: related_sample_identity,
            })),
            UserSample::Alive { .. } => {
                Some(Err(anyhow!("it is XCDR2, and ROS 2 sends plain CDR")))
            }
            _ => None,
        })
    }
}

pub struct Writer {
    registered: Registered,
    pacer: Option<Pacer>,
}

fn body_of(message: &[u8]) -> Result<&[u8]> {
    let body = message.get(HEADER_BYTES..).filter(|_| message.starts_with(&LITTLE_ENDIAN_HEADER));
    body.context("only little-endian CDR can be published")
}

impl Writer {
    /// It keeps the last `depth` messages, for a subscriber that has missed them or comes late.
    pub fn open(
        participant: &Arc<Participant>,
        topic: Topic<'_>,
        qos: Qos,
        depth: usize,
    ) -> Result<Self> {
        let config = UserWriterConfig {
            topic_name: topic.name.into(),
            type_name: names::to_dds_type(topic.type_name),
            user_data: topic.user_data(),
            reliable: qos.is_reliable,
            durability: qos.durability(),
            deadline: qos.deadline(),
            liveliness: qos.liveliness(),
            data_representation_offer: Some(vec![XCDR]),
            ..Default::default()
        };
        let dds = &participant.dds;
        let writer = Registered::new(participant, dds.register_user_writer_kind(config, false)?);
        dds.set_user_writer_history_depth(writer.entity, depth)?;
        // So that a subscriber which has stopped holds up no other.
        let never_wait = zerodds_qos::Duration::ZERO;
        dds.set_user_writer_resource_limits(
            writer.entity,
            ResourceLimitsQosPolicy::default(),
            never_wait,
        )?;
        Ok(Self { registered: writer, pacer: None })
    }

    pub(super) fn guid(&self) -> Guid {
        self.registered.guid
    }

    /// Whether every reliable reader has said that it has all that was written.
    pub(super) fn is_acknowledged(&self) -> bool {
        self.registered.participant.dds.user_writer_all_acknowledged(self.registered.entity)
    }

    pub fn write(&self, message: &[u8]) -> Result<()> {
        Ok(self
            .registered
            .participant
            .dds
            .write_user_sample_borrowed(self.registered.entity, body_of(message)?)?)
    }

    /// As [`Writer::write`], for a message that may be large. It waits while local nodes take it.
    pub fn write_paced(&mut self, mut message: Vec<u8>, readers: &[Endpoint]) -> Result<()> {
        let Registered { participant, entity, guid } = &self.registered;
        if body_of(&message)?.len() >= MIN_PACED_BYTES
            && let Some(sequence) = participant.dds.user_writer_next_sequence_number(*entity)
        {
            message[LITTLE_ENDIAN_HEADER.len()..HEADER_BYTES].fill(0);
            message.resize(message.len().next_multiple_of(4), 0);
            let pacer = match &mut self.pacer {
                Some(pacer) => pacer,
                None => self.pacer.insert(Pacer::new()?),
            };
            let written_at = SystemTime::now();
            pacer
                .send(Numbered { writer: *guid, sequence, written_at, message: &message }, readers);
        }
        self.write(&message)
    }

    /// Returns the message's sequence number.
    pub(super) fn write_related(
        &self,
        message: &[u8],
        related: SampleIdentityBytes,
    ) -> Result<i64> {
        Ok(self.registered.participant.dds.write_user_sample_related(
            self.registered.entity,
            body_of(message)?,
            related,
        )?)
    }
}

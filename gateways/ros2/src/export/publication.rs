//! The ROS publisher of one exported table or topic.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::Result;
use hivesync::dynamic::EntryKind;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::dds::{Endpoint, Participant, Qos, TopicWriter, Writer};
use crate::transforms::{self, Frames};
use crate::types::MessageType;

/// How many messages a latched topic keeps: one for each publisher that it may have had in ROS.
const LATCHED_DEPTH: i32 = 32;

pub struct Publication {
    pub writer: TopicWriter,
    pub type_name: String,
    pub qos: Qos,
    pub has_published: bool,
    /// For a latched topic, the hashes of its last messages. An importing gateway repeats those for
    /// each new subscriber in its hive.
    recent: VecDeque<u64>,
    /// For a table of transforms, what has been published.
    frames: Option<Frames>,
}

/// What has become of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Published,
    Repeated,
    /// A subscriber has stopped acknowledging, and would hold up the others until DDS gives it up.
    Blocked,
}

impl Publication {
    pub fn open(
        participant: &Arc<Participant>,
        dds_topic: &str,
        type_name: &str,
        qos: Qos,
        kind: EntryKind,
    ) -> Result<Self> {
        let (depth, window) = match kind {
            EntryKind::BulkTopic => (2, 64),
            EntryKind::Table if qos.is_latched => (1, 256),
            _ if qos.is_latched => (LATCHED_DEPTH, 256),
            _ => (LATCHED_DEPTH, 8192),
        };
        let is_merged =
            kind == EntryKind::Table && type_name == transforms::TYPE && !qos.is_latched;
        Ok(Self {
            writer: TopicWriter::new(Writer::open(
                participant,
                dds_topic,
                type_name,
                qos,
                depth,
                window,
            )?),
            type_name: type_name.into(),
            qos,
            has_published: false,
            recent: VecDeque::new(),
            frames: is_merged.then(Frames::default),
        })
    }

    pub fn publish(
        &mut self,
        mut message: Vec<u8>,
        time_ns: i64,
        message_type: Option<&MessageType>,
        subscribers: &[Endpoint],
    ) -> Result<Outcome> {
        if self.qos.is_latched {
            let hash = xxh3_64_with_seed(&message, time_ns as u64);
            if self.recent.contains(&hash) {
                return Ok(Outcome::Repeated);
            }
            self.recent.truncate(LATCHED_DEPTH as usize - 1);
            self.recent.push_front(hash);
        }
        if let (Some(frames), Some(message_type)) = (&mut self.frames, message_type) {
            let mut transforms = message_type.decode(&message)?;
            if !frames.keep_changes(&mut transforms)? {
                return Ok(Outcome::Repeated);
            }
            message = message_type.encode(&transforms)?;
        }
        self.has_published = true;
        Ok(if self.writer.write(message, subscribers)? {
            Outcome::Published
        } else {
            Outcome::Blocked
        })
    }
}

//! The ROS publisher of one exported table or topic.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::Result;
use hivesync::dynamic::EntryKind;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::dds::{Endpoint, Participant, Qos, Topic, Writer};
use crate::transforms::{self, Frames};
use crate::types::MessageType;

/// How many messages a latched topic keeps: one for each publisher that it may have had in ROS.
const LATCHED_DEPTH: usize = 32;
/// How many other messages are kept for a subscriber that has missed them.
const DEPTH: usize = 256;
const BULK_DEPTH: usize = 4;

pub struct Publication {
    writer: Writer,
    type_name: String,
    hash: Option<String>,
    pub qos: Qos,
    pub has_published: bool,
    /// For a latched topic, the hashes of its last messages. An importing gateway repeats those for
    /// each new subscriber in its hive.
    recent: VecDeque<u64>,
    /// For a table of transforms, what has been published.
    frames: Option<Frames>,
}

impl Publication {
    pub fn open(
        participant: &Arc<Participant>,
        topic: Topic<'_>,
        qos: Qos,
        kind: EntryKind,
    ) -> Result<Self> {
        let type_name = topic.type_name;
        let depth = match kind {
            EntryKind::Topic if qos.is_latched => LATCHED_DEPTH,
            _ if qos.is_latched => 1,
            EntryKind::BulkTopic => BULK_DEPTH,
            _ => DEPTH,
        };
        let is_merged =
            kind == EntryKind::Table && type_name == transforms::TYPE && !qos.is_latched;
        Ok(Self {
            writer: Writer::open(participant, topic, qos, depth)?,
            hash: topic.hash.map(Into::into),
            type_name: type_name.into(),
            qos,
            has_published: false,
            recent: VecDeque::new(),
            frames: is_merged.then(Frames::default),
        })
    }

    pub fn announces(&self, topic: Topic<'_>, qos: Qos) -> bool {
        self.type_name == topic.type_name && self.hash.as_deref() == topic.hash && self.qos == qos
    }

    /// Returns false if the message says nothing new.
    pub fn publish(
        &mut self,
        mut message: Vec<u8>,
        time_ns: i64,
        message_type: Option<&MessageType>,
        subscribers: &[Endpoint],
    ) -> Result<bool> {
        if self.qos.is_latched {
            let hash = xxh3_64_with_seed(&message, time_ns as u64);
            if self.recent.contains(&hash) {
                return Ok(false);
            }
            self.recent.truncate(LATCHED_DEPTH - 1);
            self.recent.push_front(hash);
        }
        if let (Some(frames), Some(message_type)) = (&mut self.frames, message_type) {
            let mut transforms = message_type.decode(&message)?;
            if !frames.keep_changes(&mut transforms)? {
                return Ok(false);
            }
            message = message_type.encode(&transforms)?;
        }
        self.has_published = true;
        self.writer.write_paced(message, subscribers).map(|()| true)
    }
}

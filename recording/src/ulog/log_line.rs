//! Turns logged strings into samples of the standard type [`Log`].

use std::sync::Arc;

use anyhow::Result;
use hivesync::data::{Log, Schema, Time};

use super::layout::text_of;
use super::record::Text;
use crate::cdr_types::StructCodec;
use crate::stream::Body;

/// Leaves room for the other members in a topic's sample.
const MAX_TEXT_BYTES: usize = 65_000;

#[derive(Debug)]
pub(super) struct LogEncoder(StructCodec<Log>);

impl LogEncoder {
    pub fn new() -> Result<Self> {
        StructCodec::new().map(Self)
    }

    pub fn schema(&self) -> Arc<Schema> {
        self.0.schema.clone()
    }

    pub fn encode(&self, text: Text<'_>, time_ns: i64) -> Result<Body> {
        let level = match text.level {
            0..=2 => Log::FATAL,
            3 => Log::ERROR,
            4 => Log::WARN,
            5 | 6 => Log::INFO,
            _ => Log::DEBUG,
        };
        let line = Log {
            stamp: Time::from_ns(time_ns),
            level,
            name: text.tag.map(|tag| tag.to_string()).unwrap_or_default(),
            msg: text_of(&text.bytes[..text.bytes.len().min(MAX_TEXT_BYTES)]),
            ..Log::default()
        };
        Ok(Body::Bytes { schema: Some(self.schema()), bytes: self.0.encode(&line)? })
    }
}

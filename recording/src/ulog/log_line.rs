//! Turns logged strings into samples of the standard type [`Log`].

use std::sync::Arc;

use anyhow::Result;
use hivesync::data::{Data, Log, Plan, Schema, Time, cdr};

use super::layout::text_of;
use super::record::Text;
use crate::stream::Body;

/// Leaves room for the other members in a topic's sample.
const MAX_TEXT_BYTES: usize = 65_000;

#[derive(Debug)]
pub(super) struct LogEncoder {
    pub schema: Arc<Schema>,
    plan: Plan,
}

impl LogEncoder {
    pub fn new() -> Result<Self> {
        let data_type = Log::data_type();
        let plan = Plan::between("", &data_type, &data_type)?;
        Ok(Self { schema: Schema::of(&data_type)?.into(), plan })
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
        let bytes = cdr::to_vec(&line, &self.plan)?;
        Ok(Body::Bytes { schema: Some(self.schema.clone()), bytes })
    }
}

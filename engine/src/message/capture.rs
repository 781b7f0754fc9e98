//! Copies of what a node receives, on a topic where a recorder finds them.

use crate::membership::Core;
use crate::{Data, Result, TypedPublisher};

/// Leaves room in a sample for the names.
const PART_BYTES: usize = 60_000;

/// What a [`CapturedMessage`] is a copy of.
#[derive(Data, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CapturedKind {
    /// A message that the node has read from its inbox.
    #[default]
    Message,
    /// A request, a goal or a belief that it has been given.
    Request,
    /// Its reply to a request.
    Reply,
    /// The text of the fault with which it has answered a request.
    Fault,
}

/// A sample of the topic on which a node [captures](crate::NodeBuilder::capture) its messages.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CapturedMessage {
    /// What it is.
    pub kind: CapturedKind,
    /// The other node: the sender of a message, or the caller of a request.
    pub other: String,
    /// The method of a request, or of the request that is answered.
    pub method: String,
    /// Where in the whole payload this part starts. A long one is split over several samples.
    pub offset: u64,
    /// The length of the whole payload.
    pub length: u64,
    /// This part of the payload.
    pub payload: Vec<u8>,
}

impl CapturedMessage {
    /// What the names of such topics start with. The node's name follows.
    pub const TOPIC_PREFIX: &str = "hivesync/captured/";
}

#[derive(Debug)]
pub(crate) struct Capture {
    publisher: TypedPublisher<CapturedMessage>,
    sample: CapturedMessage,
}

impl Capture {
    /// None unless the node has asked for it.
    pub fn open(core: &Core) -> Result<Option<Box<Self>>> {
        if !core.captures {
            return Ok(None);
        }
        let topic = format!("{}{}", CapturedMessage::TOPIC_PREFIX, core.name);
        let publisher = TypedPublisher::open(core, &topic, &CapturedMessage::data_type())?;
        Ok(Some(Self { publisher, sample: CapturedMessage::default() }.into()))
    }

    #[inline(never)]
    pub fn publish(&mut self, kind: CapturedKind, other: &str, method: &str, payload: &[u8]) {
        let Self { publisher, sample } = self;
        sample.kind = kind;
        other.clone_into(&mut sample.other);
        method.clone_into(&mut sample.method);
        sample.length = payload.len() as u64;
        for offset in (0..payload.len().max(1)).step_by(PART_BYTES) {
            sample.offset = offset as u64;
            payload[offset..payload.len().min(offset + PART_BYTES)].clone_into(&mut sample.payload);
            // It fails only if the node is unusable, which its next call reports.
            let _ = publisher.publish(sample);
        }
    }
}

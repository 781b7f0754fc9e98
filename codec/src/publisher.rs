//! The description of a topic's publisher, which its samples refer to by an id.

use crate::Result;
use crate::cursor::{Cursor, write_bytes, write_number};
use crate::data::{MAX_SCHEMA_BYTES, Schema};

/// An upper bound on the length of one description.
pub const MAX_PUBLISHER_BYTES: usize = MAX_SCHEMA_BYTES + 1024;

const MAX_NODE_BYTES: usize = 255;

/// Who publishes, and what.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublisherRecord {
    /// Differs from that of every other publisher that its hive has had. It is never 0.
    pub id: u64,
    /// The name of its node.
    pub node: String,
    /// None if its samples are plain bytes.
    pub schema: Option<Schema>,
}

impl PublisherRecord {
    /// Its bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        write_number(self.id, &mut out);
        write_bytes(self.node.as_bytes(), &mut out);
        out.push(self.schema.is_some().into());
        if let Some(schema) = &self.schema {
            schema.write(&mut out);
        }
        out
    }

    /// Reads those bytes, and ignores whatever a later version has added after them.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "description of a publisher");
        let id = body.number()?;
        let node = body.long_text()?;
        if id == 0 || node.len() > MAX_NODE_BYTES || node.contains(char::is_control) {
            return Err(body.malformed("its id or its node's name is impossible"));
        }
        let schema = (body.u8()? != 0).then(|| Schema::parse(&mut body)).transpose()?;
        Ok(Self { id, node: node.into(), schema })
    }
}

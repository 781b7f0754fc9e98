//! Publishes samples on a topic, or frames on a bulk topic.

use std::sync::Arc;

use hivesync::data::Schema;
use hivesync::limits::{MAX_FRAME_BYTES, MAX_PAYLOAD_BYTES};
use hivesync::{BulkPublisher, Node, Publisher, Result};

/// The frames that a bulk publisher is first made for. Only what they use takes memory.
const FIRST_FRAME_BYTES: usize = 8 << 20;
/// How many publishers stay open for a topic whose samples have several schemas.
const MAX_OPEN_PUBLISHERS: usize = 3;

#[derive(Debug)]
enum AnyPublisher {
    Plain(Box<Publisher>),
    Bulk(Box<BulkPublisher>),
}

/// Publishes samples of any length and schema, on a topic that turns into a bulk topic if it must.
#[derive(Debug)]
pub struct TopicOutlet {
    node: Node,
    name: String,
    is_bulk: bool,
    /// The one that was used last is last.
    publishers: Vec<(Option<Arc<Schema>>, AnyPublisher)>,
}

impl TopicOutlet {
    /// Opens the topic, or the bulk topic, with the schema that its first samples will have.
    pub fn open(
        node: &Node,
        name: &str,
        is_bulk: bool,
        schema: &Option<Arc<Schema>>,
    ) -> Result<Self> {
        let mut outlet =
            Self { node: node.clone(), name: name.into(), is_bulk, publishers: Vec::new() };
        outlet.publisher_for(schema, 0)?;
        Ok(outlet)
    }

    /// Whether it is a bulk topic now.
    pub fn is_bulk(&self) -> bool {
        self.is_bulk
    }

    /// A number that changes whenever a subscriber comes.
    pub fn subscribers_opened(&self) -> u64 {
        match self.publishers.last() {
            Some((_, AnyPublisher::Plain(publisher))) => publisher.subscribers_opened(),
            Some((_, AnyPublisher::Bulk(publisher))) => publisher.subscribers_opened(),
            None => 0,
        }
    }

    /// How many subscribers there are.
    pub fn subscribers(&self) -> usize {
        match self.publishers.last() {
            Some((_, AnyPublisher::Plain(publisher))) => publisher.subscribers(),
            Some((_, AnyPublisher::Bulk(publisher))) => publisher.subscribers(),
            None => 0,
        }
    }

    /// Whether a subscriber may need a moment to take the last frames, which go with their publisher.
    pub fn has_bulk_subscribers(&self) -> bool {
        self.is_bulk && self.subscribers() > 0
    }

    fn open_publisher(&self, schema: Option<Schema>, len: usize) -> Result<AnyPublisher> {
        let Self { node, name, .. } = self;
        if self.is_bulk {
            let topic = schema.into_iter().fold(node.bulk(name), |topic, it| topic.schema(it));
            let max_bytes = (2 * len).clamp(FIRST_FRAME_BYTES, MAX_FRAME_BYTES);
            return Ok(AnyPublisher::Bulk(topic.publisher(max_bytes)?.into()));
        }
        let publisher = match schema {
            Some(schema) => node.publisher_with_schema(name, schema)?,
            None => node.publisher(name)?,
        };
        Ok(AnyPublisher::Plain(publisher.into()))
    }

    fn publisher_for(
        &mut self,
        schema: &Option<Arc<Schema>>,
        len: usize,
    ) -> Result<&mut AnyPublisher> {
        let fits = |open: &(Option<Arc<Schema>>, AnyPublisher)| match &open.1 {
            AnyPublisher::Plain(_) => open.0 == *schema,
            AnyPublisher::Bulk(publisher) => open.0 == *schema && len <= publisher.max_bytes(),
        };
        let open = match self.publishers.iter().rposition(fits) {
            Some(index) => self.publishers.remove(index),
            None => {
                if self.publishers.len() == MAX_OPEN_PUBLISHERS {
                    self.publishers.remove(0);
                }
                (schema.clone(), self.open_publisher(schema.as_deref().cloned(), len)?)
            }
        };
        self.publishers.push(open);
        Ok(&mut self.publishers.last_mut().expect("one was just added").1)
    }

    /// Publishes one sample with this source time.
    pub fn write(
        &mut self,
        schema: &Option<Arc<Schema>>,
        bytes: &[u8],
        time_ns: i64,
    ) -> Result<()> {
        if !self.is_bulk && bytes.len() > MAX_PAYLOAD_BYTES {
            tracing::warn!(
                "{:?} has a sample of {} bytes, so it goes on as a bulk topic; --bulk makes it one \
                 from the start",
                self.name,
                bytes.len()
            );
            self.is_bulk = true;
            self.publishers.clear();
        }
        match self.publisher_for(schema, bytes.len())? {
            AnyPublisher::Plain(publisher) => publisher.publish_at(bytes, time_ns),
            // A frame with no schema has no place for a time.
            AnyPublisher::Bulk(publisher) if schema.is_none() => publisher.publish(bytes),
            AnyPublisher::Bulk(publisher) => {
                let mut frame = publisher.loan(bytes.len())?;
                frame.copy_from_slice(bytes);
                frame.publish_at(time_ns)
            }
        }
    }
}

//! The topic or table in the hive into which one ROS topic's messages go.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hivesync::Node;
use hivesync::data::{FieldSpec, Schema};
use hivesync_recording::play::{GrowingTable, TableOptions, TopicOutlet};
use hivesync_recording::stream::StreamKind;

use crate::origin::Origin;
use crate::transforms::{self, Frames};
use crate::types::{MessageType, leaves};

/// Rounding would turn a small covariance into a claim of certainty, and 0.001° is 100 m.
const ALWAYS_EXACT: &[&str] = &["variance", "latitude", "longitude"];
/// How long a table is kept fresh after a reader has come, so that `hivesync get` in a loop works.
const BRIEF_READER_TIME: Duration = Duration::from_secs(5);

struct Table {
    table: GrowingTable,
    fields: Vec<FieldSpec>,
    /// With a member in each struct, as a table needs.
    decoder: MessageType,
    frames: Option<Frames>,
    /// A table is listed, and so can be found, only once it has a tick.
    has_tick: bool,
    last_reader_at: Option<Instant>,
}

enum Kind {
    Topic { outlet: TopicOutlet, schema: Option<Arc<Schema>> },
    Table(Box<Table>),
}

pub struct Outlet {
    kind: Kind,
    readers_opened: u64,
}

impl Table {
    fn open(
        node: &Node,
        name: &str,
        message_type: &MessageType,
        origin: &Origin,
        resolution: f64,
    ) -> Result<Self> {
        let decoder = message_type.with_placeholders()?;
        let mut fields = leaves(&decoder.members);
        if let Some(first) = fields.first_mut() {
            *first = first.clone().with_description(&origin.to_string());
        }
        let options = TableOptions { resolution, exact_names: ALWAYS_EXACT, ..Default::default() };
        Ok(Self {
            table: GrowingTable::open(node, name, &fields, options)?,
            fields,
            decoder,
            frames: (message_type.name() == transforms::TYPE).then(Frames::default),
            has_tick: false,
            last_reader_at: None,
        })
    }

    fn write(&mut self, message: &[u8], time_ns: i64) -> Result<()> {
        let mut value = self.decoder.decode(message)?;
        if let Some(frames) = &mut self.frames {
            frames.merge(&mut value)?;
        }
        let values = self.fields.iter().filter_map(|field| Some((field, value.get(field.name())?)));
        let written = self.table.write(&Vec::from_iter(values), time_ns);
        written
            .context("it does not fit a table, so take it with --import in place of --as-table")?;
        self.has_tick = true;
        Ok(())
    }
}

impl Outlet {
    pub fn open(
        node: &Node,
        name: &str,
        kind: StreamKind,
        message_type: &MessageType,
        origin: &Origin,
        resolution: f64,
    ) -> Result<Self> {
        let kind = if kind == StreamKind::Table {
            Kind::Table(Table::open(node, name, message_type, origin, resolution)?.into())
        } else {
            let text = format!("# {origin}\n\n{}", message_type.description.to_text(false)?);
            let schema = Some(Schema::new(message_type.name(), "ros2msg", text)?.into());
            let outlet = TopicOutlet::open(node, name, kind == StreamKind::Bulk, &schema)?;
            Kind::Topic { outlet, schema }
        };
        let mut outlet = Self { kind, readers_opened: 0 };
        outlet.has_new_reader();
        Ok(outlet)
    }

    pub fn is_table(&self) -> bool {
        matches!(self.kind, Kind::Table(_))
    }

    /// Whether a reader has come since the last call, even if it has left again.
    pub fn has_new_reader(&mut self) -> bool {
        let opened = match &self.kind {
            Kind::Topic { outlet, .. } => outlet.subscribers_opened(),
            Kind::Table(table) => table.table.writer().readers_opened(),
        };
        let has_new = std::mem::replace(&mut self.readers_opened, opened) != opened;
        if has_new && let Kind::Table(table) = &mut self.kind {
            table.last_reader_at = Some(Instant::now());
        }
        has_new
    }

    pub fn wants_messages(&self) -> bool {
        match &self.kind {
            Kind::Topic { outlet, .. } => outlet.subscribers() > 0,
            Kind::Table(table) => {
                !table.has_tick
                    || table.table.writer().readers() > 0
                    || table.last_reader_at.is_some_and(|at| at.elapsed() < BRIEF_READER_TIME)
            }
        }
    }

    pub fn write(&mut self, message: &[u8], time_ns: i64) -> Result<()> {
        match &mut self.kind {
            Kind::Table(table) => table.write(message, time_ns),
            Kind::Topic { outlet, schema } => {
                let was_bulk = outlet.is_bulk();
                outlet.write(schema, message, time_ns)?;
                if outlet.is_bulk() != was_bulk {
                    // The bulk topic has a count of its own, and its subscribers have the message.
                    self.readers_opened = outlet.subscribers_opened();
                }
                Ok(())
            }
        }
    }
}

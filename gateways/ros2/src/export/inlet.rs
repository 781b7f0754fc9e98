//! Reads a table or a topic of the hive as CDR.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use hivesync::data::Time;
use hivesync::dynamic::{Entry, EntryKind, Fields};
use hivesync::{BulkSubscriber, Error, Node, PublisherInfo, Subscriber, TableReader};
use hivesync_recording::CdrRows;

use super::source::Source;

/// September 2001. A hive's own clock counts from the boot, and never gets this far.
const EARLIEST_WALL_TIME_NS: i64 = 1_000_000_000_000_000_000;

/// One tick or sample.
#[derive(Debug)]
pub struct Item {
    pub bytes: Vec<u8>,
    pub source: Arc<Source>,
    pub time_ns: i64,
    /// How long ago a tick was committed, in real time.
    pub age: Option<Duration>,
    pub missed: u64,
    /// Whether it is what a table of this hive still holds from a writer that has gone.
    pub is_orphaned: bool,
}

impl Item {
    /// Its source time as ROS counts time: simulated, or since 1970.
    pub fn stamp(&self, node: &Node) -> Time {
        if self.time_ns >= EARLIEST_WALL_TIME_NS || node.clock().is_simulated {
            return Time::from_ns(self.time_ns);
        }
        let then = SystemTime::now() - self.age.unwrap_or_default();
        Time::from_ns(
            then.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_nanos() as i64
        )
    }
}

/// The sources of a topic's recent publishers, by id.
#[derive(Debug, Default)]
struct Publishers(Vec<(u64, Arc<Source>)>);

impl Publishers {
    const MAX: usize = 128;

    fn source_of(&mut self, publisher: Option<&PublisherInfo>) -> Result<Arc<Source>> {
        let id = publisher.map_or(0, PublisherInfo::id);
        if let Some((_, source)) = self.0.iter().find(|known| known.0 == id) {
            return Ok(source.clone());
        }
        let node = publisher.map_or("", PublisherInfo::node);
        let source =
            Arc::new(Source::of_publisher(node, publisher.and_then(PublisherInfo::schema))?);
        self.0.truncate(Self::MAX - 1);
        self.0.insert(0, (id, source.clone()));
        Ok(source)
    }
}

#[derive(Debug)]
struct Layout {
    fields: Fields,
    rows: CdrRows,
    source: Arc<Source>,
}

#[derive(Debug)]
enum Kind {
    Table(Box<TableReader>, Option<Layout>),
    Topic(Box<Subscriber>, Publishers),
    Bulk(Box<BulkSubscriber>, Publishers),
}

#[derive(Debug)]
pub struct Inlet(Kind);

fn next_tick(
    reader: &mut TableReader,
    layout: &mut Option<Layout>,
    timeout: Duration,
) -> Result<Item> {
    let is_first = layout.is_none();
    let tick = reader.next(timeout)?;
    layout.take_if(|_| tick.fields_changed());
    let age = Duration::from_nanos(hivesync::now_ns().saturating_sub(tick.committed_ns()));
    let (time_ns, missed) = (tick.time_ns(), if is_first { 0 } else { tick.missed() });
    let row = layout.as_ref().map_or_else(|| tick.to_row(), |it| tick.to_row_sharing(&it.fields));
    let layout = match layout {
        Some(layout) => layout,
        None => layout.insert(Layout {
            fields: row.fields().clone(),
            rows: CdrRows::new(row.fields()[..].into())?,
            source: Source::of_table(reader.name(), row.fields())?.into(),
        }),
    };
    let bytes = layout.rows.encode(&row)?;
    let is_orphaned = is_first && !reader.name().contains(':') && !reader.writer_alive();
    Ok(Item { bytes, source: layout.source.clone(), time_ns, age: Some(age), missed, is_orphaned })
}

impl Inlet {
    /// `from_start` gives a topic's subscriber what the publishers' rings still hold.
    pub fn open(node: &Node, entry: &Entry, from_start: bool) -> Result<Self> {
        let name = &entry.name;
        Ok(Self(match entry.kind {
            EntryKind::Table => Kind::Table(node.watch(name)?.into(), None),
            EntryKind::BulkTopic => {
                Kind::Bulk(node.bulk(name).subscribe()?.into(), Publishers::default())
            }
            _ if from_start => {
                Kind::Topic(node.subscribe_from_start(name)?.into(), Publishers::default())
            }
            _ => Kind::Topic(node.subscribe(name)?.into(), Publishers::default()),
        }))
    }

    fn read(&mut self, timeout: Duration) -> Result<Item> {
        match &mut self.0 {
            Kind::Table(reader, layout) => next_tick(reader, layout, timeout),
            Kind::Topic(subscriber, publishers) => {
                let sample = subscriber.recv(timeout)?;
                let source = publishers.source_of(sample.publisher())?;
                let (time_ns, missed) = (sample.time_ns(), sample.missed());
                Ok(Item {
                    bytes: sample.to_vec(),
                    source,
                    time_ns,
                    age: None,
                    missed,
                    is_orphaned: false,
                })
            }
            Kind::Bulk(subscriber, publishers) => {
                let frame = subscriber.recv(timeout)?;
                let source = publishers.source_of(frame.publisher())?;
                let (time_ns, missed) = (frame.time_ns().unwrap_or(0), frame.missed());
                Ok(Item {
                    bytes: frame.to_vec(),
                    source,
                    time_ns,
                    age: None,
                    missed,
                    is_orphaned: false,
                })
            }
        }
    }

    /// None if nothing has come in time.
    pub fn next(&mut self, timeout: Duration) -> Result<Option<Item>> {
        match self.read(timeout) {
            Err(error)
                if matches!(
                    error.downcast_ref(),
                    Some(Error::TimedOut | Error::WriterGone { .. })
                ) =>
            {
                Ok(None)
            }
            item => item.map(Some),
        }
    }
}

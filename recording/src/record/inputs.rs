//! Reads each kind of stream into entries.

use std::sync::Arc;
use std::time::SystemTime;

use anyhow::Result;
use hivesync::data::Schema;
use hivesync::dynamic::Fields;
use hivesync::policy::events::{Delivery, Filter, Subscription};
use hivesync::{BulkSubscriber, Node, PublisherInfo, Source, Subscriber, TableReader};

use super::collector::Collector;
use super::params::{ParamOwners, ParamReader};
use crate::entry::{Entry, Payload, Track};
use crate::stream::StreamKind;
use crate::values::{self, EventCodec};

/// The most frames that a bulk topic holds for a subscriber.
const BULK_DEPTH: usize = 4;

/// Shares each publisher's schema among its entries.
#[derive(Debug, Default)]
struct Schemas(Vec<(u64, Option<Arc<Schema>>)>);

impl Schemas {
    fn of(&mut self, publisher: Option<&PublisherInfo>) -> Option<Arc<Schema>> {
        let publisher = publisher?;
        if let Some(known) = self.0.iter().find(|known| known.0 == publisher.id()) {
            return known.1.clone();
        }
        let mut known = self.0.iter().filter_map(|known| known.1.as_ref());
        let same = known.find(|known| Some(&***known) == publisher.schema()).cloned();
        let schema = same.or_else(|| publisher.schema().cloned().map(Arc::new));
        self.0.truncate(hivesync::limits::MAX_PUBLISHERS);
        self.0.insert(0, (publisher.id(), schema.clone()));
        schema
    }
}

#[derive(Debug)]
enum Reader {
    Table { reader: Box<TableReader>, fields: Fields },
    Topic { subscriber: Box<Subscriber>, schemas: Schemas },
    Bulk { subscriber: Box<BulkSubscriber>, schemas: Schemas },
    Param(ParamReader),
    Events { subscription: Box<Subscription>, codec: EventCodec },
}

/// What a reader has found.
struct Found {
    /// None if only the source time hints at it.
    log_ns: Option<i64>,
    time_ns: Option<i64>,
    sequence: Option<u64>,
    missed: u64,
    payload: Payload,
}

impl Found {
    fn now(payload: Payload, missed: u64) -> Self {
        Self { log_ns: None, time_ns: None, sequence: None, missed, payload }
    }
}

impl Reader {
    fn next(&mut self, collector: &Collector) -> Result<Option<Found>> {
        Ok(match self {
            Self::Table { reader, fields } => reader.try_next()?.map(|tick| {
                let row = tick.to_row_sharing(fields);
                fields.clone_from(row.fields());
                Found {
                    log_ns: Some(collector.clock.at(tick.committed_steady_ns())),
                    time_ns: Some(tick.time_ns()),
                    sequence: Some(tick.tick()),
                    missed: tick.missed(),
                    payload: Payload::Row(row),
                }
            }),
            Self::Topic { subscriber, schemas } => subscriber.try_recv()?.map(|sample| {
                let schema = schemas.of(sample.publisher());
                let payload = Payload::Bytes { schema, bytes: sample.payload().into() };
                let (time_ns, sequence) = (Some(sample.time_ns()), Some(sample.sequence()));
                Found { time_ns, sequence, ..Found::now(payload, sample.missed()) }
            }),
            Self::Bulk { subscriber, schemas } => subscriber.try_recv()?.map(|frame| {
                let found = if collector.has_room_for_frame(frame.len()) {
                    let schema = schemas.of(frame.publisher());
                    Found::now(Payload::Bytes { schema, bytes: frame.to_vec() }, frame.missed())
                } else {
                    Found::now(Payload::Lost, frame.missed().saturating_add(1))
                };
                Found { time_ns: frame.time_ns(), sequence: frame.sequence(), ..found }
            }),
            Self::Param(reader) => {
                let Some(param) = reader.try_next()? else { return Ok(None) };
                let (schema, bytes) = values::encode_param(&param)?;
                let found = Found::now(Payload::Bytes { schema: Some(schema), bytes }, 0);
                Some(Found { sequence: Some(param.version), ..found })
            }
            Self::Events { subscription, codec } => loop {
                break match subscription.try_next()? {
                    None => None,
                    Some(Delivery::Event(event)) => {
                        let (schema, bytes) = (Some(codec.schema()), codec.encode(&event)?);
                        Some(Found::now(Payload::Bytes { schema, bytes }, 0))
                    }
                    Some(Delivery::Missed(missed)) => Some(Found::now(Payload::Lost, missed)),
                    Some(Delivery::Dropped(error)) => return Err(error.into()),
                    Some(_) => continue,
                };
            },
        })
    }
}

/// When a stream was found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    /// It may be older than the recording, so what it has had before is no loss.
    Before,
    /// It has appeared since, so it is recorded from its first message.
    During,
}

/// One stream that is being read.
#[derive(Debug)]
pub struct Input {
    pub track: Arc<Track>,
    reader: Reader,
    arrival: Arrival,
    /// How many messages it has given.
    pub count: u64,
    /// Messages that were lost before it was opened.
    missed_before: u64,
    last_ns: i64,
    /// When it was last found to have nothing new.
    empty_ns: i64,
}

impl Input {
    /// `looked_ns` is a time at which the stream had nothing that should be recorded.
    pub fn open(
        node: &Node,
        owners: &mut ParamOwners,
        track: Track,
        arrival: Arrival,
        looked_ns: i64,
    ) -> Result<Self> {
        let (name, is_new) = (&*track.name, arrival == Arrival::During);
        let mut missed_before = 0;
        let reader = match track.kind {
            StreamKind::Table => {
                let reader = if is_new { node.watch_from_start(name)? } else { node.watch(name)? };
                Reader::Table { reader: reader.into(), fields: Fields::default() }
            }
            StreamKind::Topic => {
                let subscriber =
                    if is_new { node.subscribe_from_start(name)? } else { node.subscribe(name)? };
                Reader::Topic { subscriber: subscriber.into(), schemas: Schemas::default() }
            }
            StreamKind::Bulk => {
                let subscriber = node.bulk(name).depth(BULK_DEPTH).subscribe()?;
                missed_before = if is_new { subscriber.published_before() } else { 0 };
                Reader::Bulk { subscriber: subscriber.into(), schemas: Schemas::default() }
            }
            StreamKind::Param => Reader::Param(owners.reader(node, name)?),
            StreamKind::Event => {
                let subscription =
                    node.events().subscribe([Filter::new().since(SystemTime::now())])?;
                Reader::Events { subscription: subscription.into(), codec: EventCodec::new()? }
            }
        };
        let track = track.into();
        Ok(Self {
            track,
            reader,
            arrival,
            count: 0,
            missed_before,
            last_ns: i64::MIN,
            empty_ns: looked_ns,
        })
    }

    /// None for a parameter, which can only be polled.
    pub fn source(&mut self) -> Option<&mut dyn Source> {
        Some(match &mut self.reader {
            Reader::Table { reader, .. } => &mut **reader,
            Reader::Topic { subscriber, .. } => &mut **subscriber,
            Reader::Bulk { subscriber, .. } => &mut **subscriber,
            Reader::Param(_) => return None,
            Reader::Events { subscription, .. } => &mut **subscription,
        })
    }

    /// Gives the collector the next entry, if one waits, and returns its size. `round_ns` is a time
    /// before this call.
    pub fn take(&mut self, collector: &mut Collector, round_ns: i64) -> Result<Option<usize>> {
        let missed_before = std::mem::take(&mut self.missed_before);
        let found = match missed_before {
            0 => self.reader.next(collector)?,
            missed => Some(Found::now(Payload::Lost, missed)),
        };
        let Some(found) = found else {
            self.empty_ns = round_ns;
            return Ok(None);
        };
        let start_ns = collector.clock.start_ns;
        let is_old_value =
            self.count == 0 && self.arrival == Arrival::Before && self.track.kind.is_state();
        let log_ns = match found.log_ns {
            Some(log_ns) => log_ns.min(collector.now_ns()),
            None if is_old_value && self.empty_ns <= start_ns => i64::MIN,
            None => collector.publish_ns(found.time_ns, self.empty_ns),
        };
        self.last_ns = log_ns.max(self.last_ns).max(start_ns - i64::from(is_old_value));
        self.count += u64::from(!matches!(found.payload, Payload::Lost));
        let entry = Entry {
            track: self.track.clone(),
            log_ns: self.last_ns,
            time_ns: found.time_ns.unwrap_or_else(|| collector.hive_now_ns()),
            sequence: found.sequence.unwrap_or(self.count),
            // What came before the recording is no gap in it.
            missed: if is_old_value { 0 } else { found.missed },
            payload: found.payload,
        };
        let size = entry.size();
        collector.add(entry);
        Ok(Some(size))
    }
}

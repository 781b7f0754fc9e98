//! Reads one subscribed table or topic into its channel.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use foxglove::{PartialMetadata, RawChannel};
use hivesync::data::Schema;
use hivesync::dynamic::{Entry, EntryKind, Fields};
use hivesync::{BulkSubscriber, Error, Node, PublisherInfo, Subscriber, TableReader, now_ns};
use hivesync_recording::{CdrRows, table_schema};

use crate::backlog::Backlog;

/// A reader that has been behind for longer skips to the newest.
const MAX_DELAY: Duration = Duration::from_millis(500);
/// How much of a topic is still sent then, so that a log loses no line to a camera.
const MAX_LATE_BYTES: usize = 16 << 10;
/// The most that one call reads, so that a writer which is faster than this reader cannot hold it.
const MAX_MESSAGES: usize = 4096;
/// A topic takes another publisher's schema once it has had no sample of its own for this long.
const SCHEMA_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Outlet<'a> {
    pub channel: &'a RawChannel,
    pub schema: &'a Schema,
    pub backlog: &'a Backlog,
}

impl Outlet<'_> {
    /// Viewers plot by the time of day, so a tick has that of its commit.
    fn send(&self, message: &[u8], age: Duration) {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(age);
        if !self.channel.has_sinks() {
            return;
        }
        self.backlog.add_message(message.len());
        let log_time = Some(since_1970.as_nanos() as u64);
        self.channel.log_with_meta(message, PartialMetadata { log_time });
    }
}

#[derive(Debug)]
enum Source {
    Table { reader: Box<TableReader>, fields: Fields, encoder: Option<CdrRows> },
    Topic(Box<Subscriber>),
    Bulk(Box<BulkSubscriber>),
}

#[derive(Debug)]
pub struct Reader {
    name: String,
    source: Source,
    /// When it last had read everything.
    caught_up: Instant,
    /// When a sample last had the channel's schema.
    matched: Instant,
}

/// What reading one message has led to.
enum Step {
    Nothing,
    Read,
    OtherSchema(Schema),
}

fn pass(outlet: &Outlet<'_>, publisher: Option<&PublisherInfo>, message: &[u8]) -> Step {
    match publisher.and_then(PublisherInfo::schema) {
        Some(schema) if schema == outlet.schema => outlet.send(message, Duration::ZERO),
        Some(other) => return Step::OtherSchema(other.clone()),
        None => {}
    }
    Step::Read
}

/// Sends the last of the samples that wait. It fails if it has had to leave any out.
fn send_newest(subscriber: &mut Subscriber, outlet: &Outlet<'_>) -> Result<()> {
    let mut newest = VecDeque::new();
    let mut bytes = 0;
    let mut has_skipped = false;
    for _ in 0..MAX_MESSAGES {
        let Some(sample) = subscriber.try_recv()? else { break };
        has_skipped |= sample.missed() > 0;
        bytes += sample.len();
        newest.push_back((sample.publisher().cloned(), sample.to_vec()));
        while bytes > MAX_LATE_BYTES && newest.len() > 1 {
            bytes -= newest.pop_front().map_or(0, |(_, payload)| payload.len());
            has_skipped = true;
        }
    }
    for (publisher, payload) in newest {
        pass(outlet, publisher.as_ref(), &payload);
    }
    ensure!(!has_skipped, "samples were left out, because the viewer or its link is too slow");
    Ok(())
}

impl Reader {
    pub fn open(node: &Node, entry: &Entry) -> hivesync::Result<Self> {
        let source = match entry.kind {
            EntryKind::Topic => Source::Topic(node.subscribe(&entry.name)?.into()),
            EntryKind::BulkTopic => {
                Source::Bulk(node.bulk(&entry.name).depth(1).subscribe()?.into())
            }
            _ => {
                let reader = node.watch(&entry.name)?.into();
                Source::Table { reader, fields: Fields::default(), encoder: None }
            }
        };
        let now = Instant::now();
        Ok(Self { name: entry.name.clone(), source, caught_up: now, matched: now })
    }

    fn step(&mut self, outlet: &Outlet<'_>) -> Result<Step> {
        let (reader, fields, encoder) = match &mut self.source {
            Source::Topic(subscriber) => {
                return Ok(match subscriber.try_recv()? {
                    Some(sample) => pass(outlet, sample.publisher(), &sample),
                    None => Step::Nothing,
                });
            }
            Source::Bulk(subscriber) => {
                let frame = subscriber.try_recv()?;
                return Ok(frame.map_or(Step::Nothing, |it| pass(outlet, it.publisher(), &it)));
            }
            Source::Table { reader, fields, encoder } => (reader, fields, encoder),
        };
        let tick = match reader.try_next() {
            Ok(Some(tick)) => tick,
            Ok(None) | Err(Error::WriterGone { .. }) => return Ok(Step::Nothing),
            Err(error) => return Err(error.into()),
        };
        let row = tick.to_row_sharing(fields);
        if encoder.is_none() || row.fields() != fields {
            let schema = table_schema(&self.name, row.fields())?;
            if schema != *outlet.schema {
                return Ok(Step::OtherSchema(schema));
            }
            *encoder = Some(CdrRows::new(row.fields().to_vec().into())?);
        }
        *fields = row.fields().clone();
        let age = Duration::from_nanos(now_ns().wrapping_sub(tick.committed_ns()));
        if let Some(encoder) = encoder {
            outlet.send(&encoder.encode(&row)?, age);
        }
        Ok(Step::Read)
    }

    /// Sends what is new. If that has another schema than the channel, it returns the schema.
    pub fn pump(&mut self, node: &Node, outlet: &Outlet<'_>) -> Result<Option<Schema>> {
        if self.caught_up.elapsed() > MAX_DELAY {
            self.caught_up = Instant::now();
            match &mut self.source {
                // A new reader starts at the newest tick.
                Source::Table { reader, .. } => **reader = node.watch(&self.name)?,
                Source::Topic(subscriber) => send_newest(subscriber, outlet)?,
                Source::Bulk(_) => {}
            }
        }
        for _ in 0..MAX_MESSAGES {
            match self.step(outlet)? {
                Step::Nothing => {
                    self.caught_up = Instant::now();
                    break;
                }
                Step::Read => self.matched = Instant::now(),
                Step::OtherSchema(schema) => {
                    let is_table = matches!(self.source, Source::Table { .. });
                    if is_table || self.matched.elapsed() > SCHEMA_PATIENCE {
                        return Ok(Some(schema));
                    }
                }
            }
            if outlet.backlog.is_full() {
                break;
            }
        }
        Ok(None)
    }
}

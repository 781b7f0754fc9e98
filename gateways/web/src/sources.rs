//! Reads tables, topics and parameters for their feeds. Nothing here waits, since a writer must
//! make a system call to wake a reader that does.

use std::time::Duration;

use hivesync::dynamic::{Fields, Row};
use hivesync::params::{ParamInfo, Params};
use hivesync::{
    BulkSubscriber, Error, Frame, Node, PublisherInfo, Result, Subscriber, TableReader, Tick,
    now_ns,
};

use crate::feed::{Item, Source, Status};
use crate::limits::MAX_FRAME_BYTES;

/// The most items of one poll, so that a writer which is faster than its reader cannot hold it.
const MAX_ITEMS: usize = 4096;

#[derive(Debug)]
pub struct TableTick {
    pub number: u64,
    pub time_ns: i64,
    pub committed_ns: u64,
    pub row: Row,
}

impl TableTick {
    /// `fields` are those of the reader's last tick, and become this one's.
    pub fn of(tick: &Tick<'_>, fields: &mut Fields) -> Self {
        let row = tick.to_row_sharing(fields);
        *fields = row.fields().clone();
        Self {
            number: tick.tick(),
            time_ns: tick.time_ns(),
            committed_ns: tick.committed_ns(),
            row,
        }
    }
}

impl Item for TableTick {
    fn bytes(&self) -> usize {
        size_of_val(self.row.as_words())
    }

    /// The numbers of the ticks show that.
    fn missed(&self) -> u64 {
        0
    }
}

#[derive(Debug)]
pub struct TableSource {
    reader: TableReader,
    reads_every_tick: bool,
    fields: Fields,
    last_tick: u64,
    problem: Option<String>,
}

impl TableSource {
    pub fn open(node: &Node, table: &str, reads_every_tick: bool) -> Result<Self> {
        let reader = node.watch(table)?;
        Ok(Self {
            reader,
            reads_every_tick,
            fields: Fields::default(),
            last_tick: 0,
            problem: None,
        })
    }

    fn next(&mut self) -> Result<Option<TableTick>> {
        let tick = if self.reads_every_tick {
            self.reader.try_next()?
        } else if self.reader.latest()?.tick() != self.last_tick {
            Some(self.reader.snapshot()?)
        } else {
            None
        };
        Ok(tick.map(|tick| TableTick::of(&tick, &mut self.fields)))
    }
}

impl Source for TableSource {
    type Item = TableTick;
    const REPEATS_LAST: bool = true;

    fn poll(&mut self, _: bool, mut each: impl FnMut(TableTick)) -> Status {
        // First, so that a writer's last tick comes before the news of its end.
        let is_writer_alive = self.reader.writer_alive();
        for _ in 0..if self.reads_every_tick { MAX_ITEMS } else { 1 } {
            match self.next() {
                Ok(Some(tick)) => {
                    self.last_tick = tick.number;
                    self.problem = None;
                    each(tick);
                }
                Err(Error::WriterGone { .. }) => {}
                Ok(None) | Err(Error::NoTick { .. }) => break,
                Err(error) => {
                    self.problem = Some(error.to_string());
                    break;
                }
            }
        }
        Status { is_writer_alive, problem: self.problem.clone() }
    }
}

/// A topic's sample, or a bulk topic's frame.
#[derive(Debug)]
pub struct TopicSample {
    pub payload: Vec<u8>,
    pub publisher: Option<PublisherInfo>,
    pub time_ns: i64,
    pub sequence: u64,
    pub received_ns: u64,
    pub missed: u64,
}

impl Item for TopicSample {
    fn bytes(&self) -> usize {
        self.payload.len()
    }

    fn missed(&self) -> u64 {
        self.missed
    }
}

#[derive(Debug)]
pub struct TopicSource {
    subscriber: Subscriber,
    status: Status,
}

impl TopicSource {
    pub fn open(node: &Node, topic: &str) -> Result<Self> {
        Ok(Self { subscriber: node.subscribe(topic)?, status: Status::default() })
    }
}

impl Source for TopicSource {
    type Item = TopicSample;

    fn poll(&mut self, _: bool, mut each: impl FnMut(TopicSample)) -> Status {
        for _ in 0..MAX_ITEMS {
            match self.subscriber.try_recv() {
                Ok(Some(sample)) => {
                    self.status.problem = None;
                    each(TopicSample {
                        payload: sample.payload().to_vec(),
                        publisher: sample.publisher().cloned(),
                        time_ns: sample.time_ns(),
                        sequence: sample.sequence(),
                        received_ns: now_ns(),
                        missed: sample.missed(),
                    });
                }
                Ok(None) => break,
                Err(error) => {
                    self.status.problem = Some(error.to_string());
                    break;
                }
            }
        }
        self.status.clone()
    }
}

/// It holds the newest frame where it lies, and copies that only when a session wants it.
#[derive(Debug)]
pub struct BulkSource {
    subscriber: BulkSubscriber,
    newest: Option<Frame>,
    received_ns: u64,
    missed: u64,
    status: Status,
}

impl BulkSource {
    pub fn open(node: &Node, topic: &str) -> Result<Self> {
        let subscriber = node.bulk(topic).subscribe()?;
        Ok(Self { subscriber, newest: None, received_ns: 0, missed: 0, status: Status::default() })
    }

    fn receive(&mut self) -> Result<()> {
        for _ in 0..MAX_ITEMS {
            let Some(frame) = self.subscriber.try_recv()? else { break };
            self.missed = self.missed.saturating_add(frame.missed());
            self.received_ns = now_ns();
            if self.newest.replace(frame).is_some() {
                self.missed = self.missed.saturating_add(1);
            }
        }
        Ok(())
    }
}

impl Source for BulkSource {
    type Item = TopicSample;

    fn poll(&mut self, is_wanted: bool, mut each: impl FnMut(TopicSample)) -> Status {
        if let Err(error) = self.receive() {
            self.status.problem = Some(error.to_string());
        }
        match self.newest.take_if(|_| is_wanted) {
            Some(frame) if frame.len() > MAX_FRAME_BYTES => {
                self.missed = self.missed.saturating_add(1);
                self.status.problem = Some(format!(
                    "a frame has {} bytes, past the gateway's limit of {MAX_FRAME_BYTES}",
                    frame.len()
                ));
            }
            Some(frame) => {
                self.status.problem = None;
                each(TopicSample {
                    payload: frame.to_vec(),
                    publisher: frame.publisher().cloned(),
                    time_ns: frame.time_ns().unwrap_or_default(),
                    sequence: frame.sequence().unwrap_or_default(),
                    received_ns: self.received_ns,
                    missed: std::mem::take(&mut self.missed),
                });
            }
            None => {}
        }
        self.status.clone()
    }
}

/// All of a node's parameters, or why they cannot be read.
#[derive(Debug, Clone, PartialEq)]
pub struct ParamList(pub Result<Vec<ParamInfo>, String>);

/// Only the newest list is ever kept, so its size does not count.
impl Item for ParamList {
    fn bytes(&self) -> usize {
        0
    }

    fn missed(&self) -> u64 {
        0
    }
}

#[derive(Debug)]
pub struct ParamSource {
    params: Params,
    last: Option<ParamList>,
}

impl ParamSource {
    pub fn open(node: &Node, owner: &str) -> Result<Self> {
        Ok(Self { params: node.params(owner)?, last: None })
    }
}

impl Source for ParamSource {
    type Item = ParamList;
    const REPEATS_LAST: bool = true;

    fn poll(&mut self, _: bool, mut each: impl FnMut(ParamList)) -> Status {
        let list = ParamList(match self.params.list(Duration::ZERO) {
            // A peer's first list is still on its way.
            Err(Error::TimedOut) if self.last.is_none() => return Status::default(),
            Err(Error::TimedOut) => Err("the link to its host is down".into()),
            listed => listed.map_err(|error| error.to_string()),
        });
        if self.last.as_ref() != Some(&list) {
            each(self.last.insert(list).clone());
        }
        Status::default()
    }
}

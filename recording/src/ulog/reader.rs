//! Gives a log's messages in the order of their times, from any time on.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use hivesync::FieldSpec;

use super::log_file::LogFile;
use super::record::{self, Record};
use super::scan::{Checkpoint, Index};
use super::timeline::{Entry, Placed};
use super::walker;
use crate::stream::{Body, Message, Need, Reader, Row};

const CHANGED: &str = "the ULog has changed since it was checked; play it again";

#[derive(Debug)]
pub(super) struct UlogReader {
    file: LogFile,
    index: Index,
    /// How far the file has been read. Its parameters are those of the last message that was given.
    position: Checkpoint,
    /// What is needed of each source.
    needs: Vec<Need>,
    /// Messages by their time and offset. They wait here until no earlier one can follow.
    sorted: BTreeMap<(i64, u64), Placed>,
    /// The fields of the last row of parameters.
    parameter_fields: Arc<[FieldSpec]>,
}

impl UlogReader {
    pub fn new(file: LogFile, index: Index) -> Self {
        Self {
            file,
            position: index.checkpoints[0].clone(),
            needs: vec![Need::Following; index.streams.len()],
            sorted: BTreeMap::new(),
            parameter_fields: Arc::default(),
            index,
        }
    }

    fn enqueue(&mut self, placed: Placed) {
        if self.needs[placed.entry.source] != Need::Nothing {
            self.sorted.insert((placed.log_ns, placed.entry.offset), placed);
        }
    }

    /// Reads on to the next message in the order of the file.
    fn read_placed(&mut self) -> Result<Option<Placed>> {
        let catalog = &self.index.catalog;
        while self.position.offset < self.file.len {
            let step = walker::step(&mut self.file, catalog, self.position.offset)?;
            self.position.offset = step.end;
            let entry = Entry::of(step, catalog);
            if let Some(placed) = entry.and_then(|entry| self.position.timeline.push(entry)) {
                return Ok(Some(placed));
            }
        }
        Ok(self.position.timeline.place_next())
    }

    /// Takes the next message in the order of time, unless it comes after `last_ns`.
    fn take_until(&mut self, last_ns: i64) -> Result<Option<Placed>> {
        loop {
            let floor_ns = self.position.timeline.floor_ns;
            let first_ns = self.sorted.first_key_value().map(|(_, placed)| placed.log_ns);
            if floor_ns > last_ns || first_ns.is_some_and(|first_ns| first_ns <= floor_ns) {
                break;
            }
            let Some(placed) = self.read_placed()? else { break };
            self.enqueue(placed);
        }
        let first = self.sorted.first_entry().filter(|first| first.get().log_ns <= last_ns);
        let Some(placed) = first.map(|first| first.remove()) else { return Ok(None) };
        placed.entry.update(&mut self.position.parameters);
        Ok(Some(placed))
    }

    fn parameter_row(&mut self) -> Result<Row> {
        let numbers = self.position.parameters.clone();
        if self.parameter_fields.len() != numbers.len() {
            let fields = self.index.catalog.parameters.get(..numbers.len()).context(CHANGED)?;
            self.parameter_fields = fields.into();
        }
        Ok(Row { fields: self.parameter_fields.clone(), numbers, others: Vec::new() })
    }

    fn body(&mut self, entry: Entry) -> Result<Body> {
        let Some(time_ns) = entry.time_ns() else { return self.parameter_row().map(Body::Row) };
        let bytes = self.file.read_at(entry.offset, entry.size)?;
        match record::parse(&bytes) {
            Some((Record::Text(text), _)) => self.index.log_encoder.encode(text, time_ns),
            Some((Record::Data { bytes, .. }, _)) => {
                let layout = self.index.catalog.layout(entry.source).context(CHANGED)?;
                layout.row(bytes).map(Body::Row).context(CHANGED)
            }
            _ => bail!(CHANGED),
        }
    }
}

impl Reader for UlogReader {
    fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<()> {
        let need_of = |stream: &Option<usize>| needs.get((*stream)?).copied();
        self.needs =
            self.index.streams.iter().map(|it| need_of(it).unwrap_or(Need::Nothing)).collect();
        let checkpoints = &self.index.checkpoints;
        let before = checkpoints.iter().rfind(|it| it.timeline.clock_ns < log_ns);
        self.position = before.unwrap_or(&checkpoints[0]).clone();
        self.sorted.clear();

        let mut latest = self.position.timeline.latest.clone();
        latest.resize(self.needs.len(), None);
        while let Some(placed) = self.take_until(log_ns.saturating_sub(1))? {
            latest[placed.entry.source] = Some(placed);
        }
        for placed in latest.into_iter().flatten() {
            if self.needs[placed.entry.source] == Need::LastAndFollowing {
                self.enqueue(placed);
            }
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Message>> {
        let Some(Placed { entry, log_ns }) = self.take_until(i64::MAX)? else { return Ok(None) };
        Ok(Some(Message {
            stream: self.index.streams[entry.source].context(CHANGED)?,
            log_ns,
            time_ns: entry.time_ns().unwrap_or(log_ns),
            body: self.body(entry)?,
        }))
    }
}

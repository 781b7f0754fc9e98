//! Streams the rows of a text file that has been checked.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::sync::Arc;

use anyhow::{Context, Result};
use hivesync::{FieldSpec, Value};

use super::columns::place;
use super::fields::Source;
use super::layout::Layout;
use super::number::is_blank;
use super::records::{Record, Records};
use super::timeline::Timeline;
use super::timing::Timing;
use crate::cell;
use crate::stream::{Body, Message, Need, Reader, Row};

/// Where the rows get their times.
#[derive(Debug)]
pub enum Pace {
    /// From a column, whose first time is `start_ns`.
    Column { timing: Timing, timeline: Box<Timeline>, start_ns: i64 },
    /// From their number, at this many rows a second.
    Rate(f64),
}

/// The time of the row with this index, at `rate` rows a second.
pub fn time_at_rate(index: u64, rate: f64) -> i64 {
    (index as f64 / rate * 1e9).round() as i64
}

/// All that the check of a file has settled.
#[derive(Debug)]
pub struct Plan {
    pub layout: Layout,
    pub pace: Pace,
    pub fields: Arc<[FieldSpec]>,
    /// One for each number of a row.
    pub sources: Vec<Source>,
    /// The column that names each row's signal, if the file has one.
    pub name_column: Option<usize>,
    /// What a logger adds after this many rows has not been checked, and is not played.
    pub rows: u64,
}

/// One row of the file, read.
#[derive(Debug)]
struct Update {
    time_ns: Option<i64>,
    line: u64,
    /// The index of its signal's first value among the numbers.
    signal: Option<usize>,
    /// The cells that are not empty, each with its index among the numbers.
    values: Vec<(usize, Value)>,
}

#[derive(Debug)]
pub struct TextReader {
    file: File,
    plan: Plan,
    /// The indexes of the numbers that every row sets.
    columns: Vec<usize>,
    /// The indexes of the numbers that each signal's rows set.
    signals: HashMap<String, Vec<usize>>,
    position: Position,
}

/// What changes as the file is read.
#[derive(Debug)]
struct Position {
    records: Records,
    rows_left: u64,
    ticks: u64,
    /// A row that has been read, and belongs to the next tick.
    ahead: Option<Update>,
    /// A field whose cell is empty keeps its value from the row before.
    numbers: Vec<Value>,
    time_ns: i64,
    timeline: Timeline,
}

impl Position {
    fn at_start(file: &File, plan: &Plan) -> Result<Self> {
        let (time_ns, timeline) = match &plan.pace {
            Pace::Column { timeline, start_ns, .. } => (*start_ns, timeline.rewound()),
            Pace::Rate(_) => (0, Timeline::default()),
        };
        Ok(Self {
            records: Records::new(file)?,
            rows_left: plan.rows,
            ticks: 0,
            ahead: None,
            numbers: plan.sources.iter().map(|it| cell::absent(it.field.field_type())).collect(),
            time_ns,
            timeline,
        })
    }

    fn apply(&mut self, update: Update) {
        self.timeline.advance(update.line, update.time_ns);
        self.time_ns = update.time_ns.unwrap_or(self.time_ns);
        for (index, value) in update.values {
            self.numbers[index] = value;
        }
    }
}

impl Plan {
    fn read_cell(&self, index: usize, record: &Record<'_>) -> Result<Option<Value>> {
        let Source { column, mark, field, .. } = &self.sources[index];
        let text = &record.cells[*column];
        if is_blank(text) {
            return Ok(None);
        }
        let value = mark.plain(text).and_then(|plain| cell::parse(&plain, field.field_type()));
        let place = || place(&self.layout, *column, &(record.line, text.to_string()));
        value.with_context(|| format!("{} is no {}", place(), field.field_type())).map(Some)
    }
}

impl TextReader {
    pub fn new(file: File, plan: Plan) -> Result<Self> {
        let mut columns = Vec::new();
        let mut signals = HashMap::<_, Vec<_>>::new();
        for (index, source) in plan.sources.iter().enumerate() {
            if let Some(signal) = &source.signal {
                signals.entry(signal.clone()).or_default().push(index);
            } else {
                columns.push(index);
            }
        }
        let position = Position::at_start(&file, &plan)?;
        Ok(Self { file, plan, columns, signals, position })
    }

    fn next_update(&mut self) -> Result<Option<Update>> {
        let Self { plan, position, columns, signals, .. } = self;
        if position.ahead.is_some() || position.rows_left == 0 {
            return Ok(position.ahead.take());
        }
        position.rows_left -= 1;
        let update = position.records.read_next(&plan.layout, |record| {
            let time_ns = match &plan.pace {
                Pace::Column { timing, .. } => timing.read(&plan.layout, record)?,
                Pace::Rate(_) => None,
            };
            let signal = plan.name_column.and_then(|it| signals.get(&*record.cells[it]));
            let mut values = Vec::with_capacity(columns.len() + 1);
            for &index in columns.iter().chain(signal.into_iter().flatten()) {
                values.extend(plan.read_cell(index, record)?.map(|value| (index, value)));
            }
            Ok(Update { time_ns, line: record.line, signal: signal.map(|it| it[0]), values })
        });
        let update = update.and_then(|update| update.context("it has become shorter"));
        update.context("the file has changed since it was checked").map(Some)
    }

    /// Applies the rows of the next tick. Signals that share a time share a tick, until one of them
    /// comes again. Returns false after the last.
    fn advance(&mut self) -> Result<bool> {
        let Some(first) = self.next_update()? else { return Ok(false) };
        let time_ns = first.time_ns;
        let mut seen: HashSet<_> = first.signal.into_iter().collect();
        self.position.apply(first);
        while self.plan.name_column.is_some()
            && let Some(update) = self.next_update()?
        {
            if update.time_ns != time_ns || update.signal.is_some_and(|it| !seen.insert(it)) {
                self.position.ahead = Some(update);
                break;
            }
            self.position.apply(update);
        }
        Ok(true)
    }

    /// How many messages the file gives.
    pub fn count_ticks(&mut self) -> Result<u64> {
        if self.plan.name_column.is_none() {
            return Ok(self.plan.rows);
        }
        let mut ticks = 0;
        while self.advance()? {
            ticks += 1;
        }
        self.position = Position::at_start(&self.file, &self.plan)?;
        Ok(ticks)
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }
}

impl Reader for TextReader {
    /// Goes back to the start, since an empty cell may repeat a value from any row before it.
    fn seek(&mut self, _log_ns: i64, needs: &[Need]) -> Result<()> {
        self.position = Position::at_start(&self.file, &self.plan)?;
        if needs.first().is_none_or(|need| *need == Need::Nothing) {
            self.position.rows_left = 0;
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Message>> {
        if !self.advance()? {
            return Ok(None);
        }
        let position = &mut self.position;
        let log_ns = match self.plan.pace {
            Pace::Column { start_ns, .. } => start_ns.saturating_add(position.timeline.elapsed_ns),
            Pace::Rate(rate) => {
                position.time_ns = time_at_rate(position.ticks, rate);
                position.time_ns
            }
        };
        position.ticks += 1;
        let fields = self.plan.fields.clone();
        let row = Row { fields, numbers: position.numbers.clone(), others: Vec::new() };
        Ok(Some(Message { stream: 0, log_ns, time_ns: position.time_ns, body: Body::Row(row) }))
    }
}

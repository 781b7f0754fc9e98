//! A table's ticks, as the frames of only those fields that the client watches.

use std::time::Duration;

use hivesync::dynamic::RowEncoder;
use hivesync::{Error, Node};
use serde::Deserialize;
use serde_json::json;

use super::history::History;
use super::stream::Stream;
use crate::batch::{RecordKind, Records, write_bytes, write_len};
use crate::failure::Result;
use crate::feed::{Cursor, Status};
use crate::json::without_nulls;
use crate::request::{Period, Request};
use crate::rights::Rights;
use crate::shared::Shared;
use crate::sources::{TableSource, TableTick};

const IS_HISTORY: u8 = 1;
/// Between the pieces of a history, only the link should set the pace.
const HISTORY_PERIOD: Duration = Duration::from_millis(4);

#[derive(Debug, Deserialize)]
struct Arguments {
    table: String,
    #[serde(default)]
    hz: Period,
    #[serde(default)]
    every: bool,
    fields: Option<Vec<String>>,
    /// In seconds.
    history: Option<f64>,
}

/// A history that has yet to be sent in full.
#[derive(Debug)]
struct Backfill {
    node: Node,
    table: String,
    span_ns: i64,
    /// None before the first piece.
    history: Option<History>,
}

#[derive(Debug)]
pub struct TableStream {
    cursor: Cursor<TableSource>,
    period: Duration,
    wants_every_tick: bool,
    encoder: RowEncoder,
    backfill: Option<Backfill>,
    /// The last tick of the history that was sent, until a later one has come.
    history_end: Option<u64>,
    status: Option<Status>,
}

impl TableStream {
    pub fn open(request: &Request<'_>, shared: &Shared, rights: &Rights) -> Result<Self> {
        let Arguments { table, hz, every, fields, history } = request.args()?;
        rights.check("table", &table, "read")?;
        let feeds = if every { &shared.ticks } else { &shared.snapshots };
        let node = shared.node();
        let cursor = feeds.join(&table, || TableSource::open(&node, &table, every))?;
        let span_ns =
            history.filter(|&seconds| seconds > 0.0).map(|seconds| (seconds * 1e9) as i64);
        Ok(Self {
            cursor,
            period: hz.0,
            wants_every_tick: every,
            encoder: fields.map_or_else(RowEncoder::new, RowEncoder::of_fields),
            backfill: span_ns.map(|span_ns| Backfill { node, table, span_ns, history: None }),
            history_end: None,
            status: None,
        })
    }

    fn write_tick(&mut self, tick: &TableTick, flags: u8, out: &mut Records<'_>) {
        let age_us = out.age_us(tick.committed_ns);
        out.add(RecordKind::Tick, |body| {
            body.push(flags);
            write_len(tick.number, body);
            body.extend(tick.time_ns.to_be_bytes());
            write_len(age_us, body);
            self.encoder.encode(tick.number, &tick.row, |frame| write_bytes(frame, body));
        });
    }

    /// Returns whether that was the last piece.
    fn write_history(
        &mut self,
        fill: &mut Backfill,
        out: &mut Records<'_>,
    ) -> hivesync::Result<bool> {
        // Opened for each piece, since a table has only so many places for readers.
        let mut reader = fill.node.watch(&fill.table)?;
        let history = match &mut fill.history {
            Some(history) => history,
            None => fill.history.insert(History::new(&mut reader, fill.span_ns, &self.encoder)?),
        };
        history.next_piece(&mut reader, |tick| {
            if self.history_end.is_none_or(|last| tick.number > last) {
                self.history_end = Some(tick.number);
                self.write_tick(tick, IS_HISTORY, out);
            }
        })
    }

    fn write_status(&mut self, status: Status, out: &mut Records<'_>) {
        if self.status.as_ref() != Some(&status) {
            let Status { is_writer_alive, problem } = self.status.insert(status);
            out.note(&without_nulls(json!({ "writerAlive": is_writer_alive, "problem": problem })));
        }
    }
}

impl Stream for TableStream {
    fn period(&self) -> Duration {
        if self.backfill.is_some() { HISTORY_PERIOD } else { self.period }
    }

    fn slow_down(&mut self, period: Option<Duration>) {
        self.cursor.keep_all((self.wants_every_tick && period.is_none()).then_some(self.period));
    }

    fn collects(&self) -> bool {
        self.wants_every_tick
    }

    fn collect(&mut self) {
        self.cursor.collect();
    }

    fn update(&mut self, out: &mut Records<'_>) {
        if let Some(mut backfill) = self.backfill.take() {
            match self.write_history(&mut backfill, out) {
                Ok(false) => {
                    self.backfill = Some(backfill);
                    return self.write_status(self.cursor.collect(), out);
                }
                Ok(true) | Err(Error::NoHistory { .. }) => {}
                Err(error) => tracing::debug!("cannot send a table's history: {error}"),
            }
        }
        let taken = self.cursor.take();
        for tick in &taken.items {
            if self.history_end.is_none_or(|last| tick.number > last) {
                self.history_end = None;
                self.write_tick(tick, 0, out);
            }
        }
        self.write_status(taken.status, out);
    }
}

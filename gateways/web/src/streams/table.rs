//! A table's ticks, as the frames of only those fields that the client watches.

use std::time::Duration;

use hivesync::dynamic::{Fields, RowEncoder};
use hivesync::{Error, TableReader};
use serde::Deserialize;
use serde_json::json;

use super::stream::Stream;
use crate::batch::{RecordKind, Records, write_bytes, write_len};
use crate::failure::Result;
use crate::feed::{Cursor, Item, Status};
use crate::json::without_nulls;
use crate::limits::{MAX_HISTORY_TICKS, MAX_HISTORY_VALUES};
use crate::request::{Period, Request};
use crate::rights::Rights;
use crate::shared::Shared;
use crate::sources::{TableSource, TableTick};

const IS_HISTORY: u8 = 1;
/// A history is copied in pieces of about this size, so that a wide table's needs little memory.
const HISTORY_PIECE_BYTES: u64 = 4 << 20;
const MAX_HISTORY_BYTES: usize = 32 << 20;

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

#[derive(Debug)]
pub struct TableStream {
    cursor: Cursor<TableSource>,
    period: Duration,
    wants_every_tick: bool,
    encoder: RowEncoder,
    /// Until the first update, the reader of the history and how many nanoseconds of it are wanted.
    history: Option<(TableReader, i64)>,
    /// The last tick of the history that was sent, until a later one has come.
    history_end: Option<u64>,
    status: Option<Status>,
}

impl TableStream {
    pub fn open(request: &Request<'_>, shared: &Shared, rights: &Rights) -> Result<Self> {
        let Arguments { table, hz, every, fields, history } = request.args()?;
        rights.check("table", &table, "read")?;
        let feeds = if every { &shared.ticks } else { &shared.snapshots };
        let cursor = feeds.join(&table, || TableSource::open(&shared.node(), &table, every))?;
        let history = match history.filter(|&seconds| seconds > 0.0) {
            Some(seconds) => Some((shared.node().watch(&table)?, (seconds * 1e9) as i64)),
            None => None,
        };
        Ok(Self {
            cursor,
            period: hz.0,
            wants_every_tick: every,
            encoder: fields.map_or_else(RowEncoder::new, RowEncoder::of_fields),
            history,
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

    /// How much of the history fits the limits, and how much of it makes one piece, in nanoseconds.
    fn plan_history(&self, reader: &mut TableReader, span_ns: i64) -> hivesync::Result<[i64; 2]> {
        let kept = reader.kept_times()?;
        let newest = TableTick::of(&reader.at(*kept.end())?, &mut Fields::default());
        let wanted = newest.row.fields().iter().filter(|field| self.encoder.wants(field.name()));
        let values = wanted.map(|field| field.value_count() as u64).sum::<u64>().max(1);
        let max_ticks = MAX_HISTORY_TICKS.min(MAX_HISTORY_VALUES / values);
        let piece_ticks = HISTORY_PIECE_BYTES / (newest.bytes() as u64 + 32);

        // The rate is taken from the newer half, since the writer is overwriting the oldest ticks.
        let half_ns = span_ns.min(kept.end().saturating_sub(*kept.start())) / 2;
        let ticks = newest.number.saturating_sub(reader.at(kept.end() - half_ns)?.tick());
        let ns_per_tick = (half_ns / ticks.max(1) as i64).max(1);
        let span_ns = span_ns.min(ns_per_tick.saturating_mul(max_ticks as i64));
        Ok([span_ns, ns_per_tick.saturating_mul(piece_ticks.max(1) as i64)])
    }

    fn write_history(
        &mut self,
        mut reader: TableReader,
        span_ns: i64,
        out: &mut Records<'_>,
    ) -> hivesync::Result<()> {
        let [span_ns, piece_ns] = self.plan_history(&mut reader, span_ns)?;
        let kept = reader.kept_times()?;
        let mut from_ns = kept.end().saturating_sub(span_ns).max(*kept.start());
        let mut fields = Fields::default();
        loop {
            let to_ns = from_ns.saturating_add(piece_ns).min(*kept.end());
            let ticks = match reader.range(from_ns..=to_ns) {
                Err(Error::OutsideHistory { .. }) => reader.range(..=to_ns)?,
                ticks => ticks?,
            };
            for tick in ticks.iter() {
                self.write_tick(&TableTick::of(&tick, &mut fields), IS_HISTORY, out);
                self.history_end = Some(tick.tick());
            }
            // The plan is only an estimate, which a table with an uneven rate can exceed.
            if to_ns == *kept.end() || out.len() > MAX_HISTORY_BYTES {
                return Ok(());
            }
            from_ns = to_ns + 1;
        }
    }
}

impl Stream for TableStream {
    fn period(&self) -> Duration {
        self.period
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
        if let Some((reader, span_ns)) = self.history.take() {
            match self.write_history(reader, span_ns, out) {
                Ok(()) | Err(Error::NoHistory { .. }) => {}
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
        if self.status.as_ref() != Some(&taken.status) {
            let Status { is_writer_alive, problem } = self.status.insert(taken.status);
            out.note(&without_nulls(json!({ "writerAlive": is_writer_alive, "problem": problem })));
        }
    }
}

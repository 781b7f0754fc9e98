//! Reads a table's history piece by piece, so that a slow link is never blocked by all of it.

use std::time::{Duration, Instant};

use hivesync::dynamic::{Fields, RowEncoder};
use hivesync::{Error, Result, TableReader};

use crate::feed::Item;
use crate::limits::HISTORY_TIME;
use crate::sources::TableTick;

/// The size of the first piece, and of the largest.
const FIRST_PIECE_BYTES: u64 = 32 << 10;
const MAX_PIECE_BYTES: u64 = 512 << 10;
/// The most of a wide table that is copied for one piece.
const MAX_COPIED_BYTES: u64 = 8 << 20;
/// About what a tick takes in a batch, and what each of its values adds.
const TICK_BYTES: u64 = 26;
const VALUE_BYTES: u64 = 4;

#[derive(Debug)]
pub struct History {
    /// The source time at which the next piece starts.
    from_ns: i64,
    ns_per_tick: i64,
    piece_ticks: u64,
    max_piece_ticks: u64,
    started: Instant,
    last_piece: Option<Instant>,
    /// The shortest time from one piece to the next, which is about a round trip.
    quickest: Duration,
}

impl History {
    pub fn new(reader: &mut TableReader, span_ns: i64, encoder: &RowEncoder) -> Result<Self> {
        let kept = reader.kept_times()?;
        let newest = TableTick::of(&reader.at(*kept.end())?, &mut Fields::default());
        let wanted = newest.row.fields().iter().filter(|field| encoder.wants(field.name()));
        let values: u64 = wanted.map(|field| field.value_count() as u64).sum();
        let tick_bytes = TICK_BYTES + VALUE_BYTES * values;
        let copied_ticks = MAX_COPIED_BYTES / (newest.bytes() as u64 + 32);
        let max_piece_ticks = (MAX_PIECE_BYTES / tick_bytes).min(copied_ticks).max(1);

        // The rate is taken from the newer half, since the writer is overwriting the oldest ticks.
        let span_ns = span_ns.min(kept.end().saturating_sub(*kept.start()));
        let ticks = newest.number.saturating_sub(reader.at(kept.end() - span_ns / 2)?.tick());
        Ok(Self {
            from_ns: kept.end() - span_ns,
            ns_per_tick: (span_ns / 2 / ticks.max(1) as i64).max(1),
            piece_ticks: (FIRST_PIECE_BYTES / tick_bytes).clamp(1, max_piece_ticks),
            max_piece_ticks,
            started: Instant::now(),
            last_piece: None,
            quickest: Duration::MAX,
        })
    }

    fn piece_ns(&self) -> i64 {
        self.ns_per_tick.saturating_mul(self.piece_ticks as i64)
    }

    /// Pieces grow while that makes them no slower. After that, it skips to what there is time for.
    fn follow_link(&mut self, end_ns: i64) {
        let Some(last_piece) = self.last_piece.replace(Instant::now()) else { return };
        let took = last_piece.elapsed();
        self.quickest = self.quickest.min(took);
        let time_left = HISTORY_TIME.saturating_sub(self.started.elapsed());
        let is_quick = took < self.quickest * 3 / 2 + Duration::from_millis(100);
        if is_quick && took < time_left && self.piece_ticks < self.max_piece_ticks {
            self.piece_ticks = (2 * self.piece_ticks).min(self.max_piece_ticks);
            return;
        }
        let pieces_left = time_left.div_duration_f64(took) as i64;
        let earliest_ns = end_ns.saturating_sub(self.piece_ns().saturating_mul(pieces_left));
        self.from_ns = self.from_ns.max(earliest_ns);
    }

    /// Hands over the next piece, and returns whether that has reached the newest tick.
    pub fn next_piece(
        &mut self,
        reader: &mut TableReader,
        mut each: impl FnMut(&TableTick),
    ) -> Result<bool> {
        let end_ns = *reader.kept_times()?.end();
        self.follow_link(end_ns);
        let to_ns = self.from_ns.saturating_add(self.piece_ns()).min(end_ns);
        let ticks = match reader.range(self.from_ns..=to_ns) {
            Err(Error::OutsideHistory { .. }) => reader.range(..=to_ns)?,
            ticks => ticks?,
        };
        // A table with an uneven rate can have many more than were planned.
        let too_many = ticks.iter().len().saturating_sub(4 * self.max_piece_ticks as usize);
        let mut fields = Fields::default();
        ticks.iter().skip(too_many).for_each(|tick| each(&TableTick::of(&tick, &mut fields)));
        self.from_ns = to_ns.saturating_add(1);
        Ok(to_ns == end_ns)
    }
}

//! The file that holds a table's history.
//!
//! ```text
//! word 0       for how many nanoseconds of source time a tick is kept
//! word 1       1 once another file has replaced this one, or the table has no history any more
//! word 2       the length of the CATALOG frame
//! word 16...   that frame, then the ring of ticks
//! ```
//!
//! An entry is a source time, a tick, a commit time, a checksum of the whole entry, and the image.

use std::time::Duration;

use hivesync_codec::table::{Catalog, deltas};
use hivesync_shm::Region;
use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::{FileName, Hive, Member};
use hivesync_shm::ring::history::{self, Ring};
use zerocopy::IntoBytes;

use crate::limits::{MAX_CATALOG_BYTES, MAX_RING_BYTES};
use crate::table::tick_time::TickTime;
use crate::{Error, Result};

const SPAN: usize = 0;
const RETIRED: usize = 1;
const FRAME_LEN: usize = 2;
const FRAME: usize = 16;
const HEAD_WORDS: usize = 4;

/// By default there is room for a table of 1 kHz and some jitter, within this many bytes.
const DEFAULT_PERIOD_NS: u64 = 800_000;
const MAX_DEFAULT_BYTES: usize = 64 << 20;

/// How much history is kept.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::table) struct Limits {
    pub span_ns: u64,
    pub bytes: Option<usize>,
}

impl Limits {
    pub fn new(span: Duration, bytes: Option<usize>) -> Result<Self> {
        Error::check_size("a table's history", bytes.unwrap_or(0), MAX_RING_BYTES)?;
        if span.is_zero() {
            return Err(Error::Misuse("a table's history must be longer than zero"));
        }
        Ok(Self { span_ns: saturating_ns(span), bytes })
    }

    /// Two at least, so that there is something to interpolate between.
    pub(super) fn entries(self, catalog: &Catalog) -> usize {
        let fitting = self.bytes.unwrap_or(MAX_DEFAULT_BYTES) / (8 * entry_words(catalog));
        let expected = (self.span_ns / DEFAULT_PERIOD_NS + 2) as usize;
        if self.bytes.is_some() { fitting } else { fitting.min(expected) }.max(2)
    }
}

fn entry_words(catalog: &Catalog) -> usize {
    HEAD_WORDS + catalog.words().div_ceil(2)
}

fn ring_start(frame_len: usize) -> usize {
    (FRAME + frame_len.div_ceil(8)).next_multiple_of(16)
}

fn checksum(tick_time: TickTime, image: &[u32]) -> u64 {
    let TickTime { tick, time_ns, committed_ns } = tick_time;
    u64::from(deltas::checksum(image)) ^ time_ns as u64 ^ tick.rotate_left(32) ^ !committed_ns
}

/// A table's history, mapped.
#[derive(Debug)]
pub(super) struct HistoryFile {
    header: Region,
    pub catalog: Catalog,
    pub ring: Ring,
}

impl HistoryFile {
    /// Replaces any that the table has with an empty one.
    pub fn create(member: &Member, table: &str, catalog: &Catalog, limits: Limits) -> Result<Self> {
        let mut frame = Vec::new();
        catalog.write_frame(0, &mut frame);
        let name = FileName::History(table.into());
        let ring_words = history::words(limits.entries(catalog), entry_words(catalog));
        let draft = member.draft(&name, ring_start(frame.len()) + ring_words)?;
        let header = draft.body().clone();
        header.store(SPAN, limits.span_ns);
        header.store(FRAME_LEN, frame.len() as u64);
        header.write(FRAME, &frame);
        // First, so that a kill cannot leave readers with a file that nobody writes.
        Self::retire(member.hive(), table);
        draft.replace(&name)?;
        let ring = Ring::new(header.rest(ring_start(frame.len())), entry_words(catalog))?;
        Ok(Self { header, catalog: catalog.clone(), ring })
    }

    /// None if the table has no history.
    pub fn open(hive: &Hive, table: &str) -> Result<Option<Self>> {
        let Some(header) = hive.open_segment(&FileName::History(table.into()))? else {
            return Ok(None);
        };
        let damaged = || Error::corrupt("a table's history has a damaged header");
        let frame_len = (header.word_count() > FRAME).then(|| header.load(FRAME_LEN) as usize);
        let fits = |&len: &usize| len <= MAX_CATALOG_BYTES && ring_start(len) < header.word_count();
        let mut frame = vec![0; frame_len.filter(fits).ok_or_else(damaged)?];
        header.read(FRAME, &mut frame);
        let catalog = Catalog::parse_frame(&frame).map_err(|_| damaged())?;
        let ring = Ring::new(header.rest(ring_start(frame.len())), entry_words(&catalog))?;
        Ok(Some(Self { header, catalog, ring }))
    }

    /// Tells the readers of the table's present file to look for another.
    fn retire(hive: &Hive, table: &str) {
        if let Ok(Some(header)) = hive.open_segment(&FileName::History(table.into()))
            && header.word_count() > RETIRED
        {
            header.store(RETIRED, 1);
        }
    }

    /// Removes the table's history, if it has one.
    pub fn remove(hive: &Hive, table: &str) -> Result<()> {
        Self::retire(hive, table);
        Ok(hive.remove(&FileName::History(table.into())).map(drop)?)
    }

    pub fn is_retired(&self) -> bool {
        self.header.load(RETIRED) != 0
    }

    pub fn span_ns(&self) -> u64 {
        self.header.load(SPAN)
    }

    /// Limits that give a file like this one.
    pub fn limits(&self) -> Limits {
        let bytes = self.ring.capacity() as usize * 8 * entry_words(&self.catalog);
        Limits { span_ns: self.span_ns(), bytes: Some(bytes) }
    }

    #[inline]
    pub fn append(&mut self, tick_time: TickTime, image: &[u32]) {
        let image = &image[..self.catalog.words()];
        let TickTime { tick, time_ns, committed_ns } = tick_time;
        let head = [time_ns as u64, tick, committed_ns, checksum(tick_time, image)];
        self.ring.append(head, image.as_bytes());
    }

    /// An entry's source time. None if it has been overwritten.
    #[inline]
    pub fn time_of(&self, number: u64) -> Option<i64> {
        self.ring.read(number, &mut []).map(|[time_ns]| time_ns as i64)
    }

    /// Copies an entry's values into `image`. None if it has been overwritten.
    #[inline]
    pub fn read(&self, number: u64, image: &mut [u32]) -> Result<Option<TickTime>> {
        let Some([time_ns, tick, committed_ns, sum]) = self.ring.read(number, image.as_mut_bytes())
        else {
            return Ok(None);
        };
        let tick_time = TickTime { tick, time_ns: time_ns as i64, committed_ns };
        if checksum(tick_time, image) != sum {
            return Err(Error::corrupt("a tick in a table's history is damaged"));
        }
        Ok(Some(tick_time))
    }
}

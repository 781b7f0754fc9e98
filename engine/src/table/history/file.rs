//! The file that holds a table's history.
//!
//! ```text
//! word 0       for how many nanoseconds of source time a tick is kept
//! word 1       1 once another file has replaced this one, or the table has no history any more
//! word 2       the length of the CATALOG frame
//! word 3       one more than the bytes that the writer has asked for, or 0 for the default
//! word 4       a checksum of words 0 and 3 and the frame
//! word 16...   that frame, then the ring of ticks
//! ```
//!
//! An entry is a source time, a tick, a commit time, two checksums, and the image. One checksum covers only
//! the source time and the entry's number, so that a search can check each time that it goes by.

use std::time::Duration;

use hivesync_codec::table::{Catalog, deltas};
use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::{FileName, Hive, Member};
use hivesync_shm::ring::history::{self, Ring};
use hivesync_shm::{Region, hash};
use zerocopy::IntoBytes;

use crate::limits::{MAX_CATALOG_BYTES, MAX_RING_BYTES};
use crate::table::tick_time::TickTime;
use crate::{Error, Result};

const SPAN: usize = 0;
const RETIRED: usize = 1;
const FRAME_LEN: usize = 2;
const BYTES: usize = 3;
const CHECKSUM: usize = 4;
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

    /// These limits, with no fewer bytes than the default gives this table.
    pub fn at_least_default(self, catalog: &Catalog) -> Self {
        let default = Self { bytes: None, ..self };
        if self.entries(catalog) > default.entries(catalog) { self } else { default }
    }

    /// Two at least, so that there is something to interpolate between.
    fn entries(self, catalog: &Catalog) -> usize {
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

fn header_checksum(span_ns: u64, bytes_word: u64, frame: &[u8]) -> u64 {
    hash([span_ns, bytes_word, hash(frame)].as_bytes())
}

#[inline]
fn time_checksum(number: u64, time_ns: u64) -> u32 {
    hash([number, time_ns].as_bytes()) as u32
}

#[inline]
fn values_checksum(tick: u64, committed_ns: u64, image: &[u32]) -> u32 {
    hash([tick, committed_ns].as_bytes()) as u32 ^ deltas::checksum(image)
}

#[cold]
fn damaged_tick() -> Error {
    Error::corrupt("a tick in a table's history is damaged")
}

/// A table's history, mapped.
#[derive(Debug)]
pub(super) struct HistoryFile {
    header: Region,
    pub limits: Limits,
    pub catalog: Catalog,
    pub ring: Ring,
}

impl HistoryFile {
    /// Replaces any that the table has. It starts with as many ticks of `earlier` as fit, which must have
    /// the same fields.
    pub fn create(
        member: &Member,
        table: &str,
        catalog: &Catalog,
        limits: Limits,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let mut frame = Vec::new();
        catalog.write_frame(0, &mut frame);
        let name = FileName::History(table.into());
        let ring_words = history::words(limits.entries(catalog), entry_words(catalog));
        let draft = member.draft(&name, ring_start(frame.len()) + ring_words)?;
        let header = draft.body().clone();
        let bytes_word = limits.bytes.map_or(0, |bytes| bytes as u64 + 1);
        header.store(SPAN, limits.span_ns);
        header.store(FRAME_LEN, frame.len() as u64);
        header.store(BYTES, bytes_word);
        header.store(CHECKSUM, header_checksum(limits.span_ns, bytes_word, &frame));
        header.write(FRAME, &frame);
        let ring = Ring::new(header.rest(ring_start(frame.len())), entry_words(catalog))?;
        let mut file = Self { header, limits, catalog: catalog.clone(), ring };
        if let Some(earlier) = earlier {
            file.copy_ticks_of(earlier);
        }
        // First, so that a kill cannot leave readers with a file that nobody writes.
        Self::retire(member.hive(), table);
        draft.replace(&name)?;
        Ok(file)
    }

    fn copy_ticks_of(&mut self, earlier: &Self) {
        let mut image = vec![0; self.catalog.words()];
        let kept = earlier.ring.kept();
        for number in kept.start.max(kept.end.saturating_sub(self.ring.capacity()))..kept.end {
            match earlier.read(number, &mut image) {
                Ok(Some(tick_time)) => self.append(tick_time, &image),
                // A history has no holes.
                _ => self.ring.restart(),
            }
        }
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
        let [span_ns, bytes_word, checksum] = [SPAN, BYTES, CHECKSUM].map(|word| header.load(word));
        if checksum != header_checksum(span_ns, bytes_word, &frame) {
            return Err(damaged());
        }
        let bytes = bytes_word.checked_sub(1).map(|bytes| MAX_RING_BYTES.min(bytes as usize));
        let catalog = Catalog::parse_frame(&frame).map_err(|_| damaged())?;
        let ring = Ring::new(header.rest(ring_start(frame.len())), entry_words(&catalog))?;
        Ok(Some(Self { header, limits: Limits { span_ns, bytes }, catalog, ring }))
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

    #[inline]
    pub fn append(&mut self, tick_time: TickTime, image: &[u32]) {
        let image = &image[..self.catalog.words()];
        let TickTime { tick, time_ns, committed_ns } = tick_time;
        let of_time = time_checksum(self.ring.kept().end, time_ns as u64);
        let of_values = values_checksum(tick, committed_ns, image);
        let checksums = u64::from(of_values) << 32 | u64::from(of_time);
        self.ring.append([time_ns as u64, tick, committed_ns, checksums], image.as_bytes());
    }

    /// Copies the start of an entry, and checks its source time. None if it has been overwritten.
    #[inline]
    fn read_head(&self, number: u64, image: &mut [u32]) -> Result<Option<[u64; HEAD_WORDS]>> {
        match self.ring.read(number, image.as_mut_bytes()) {
            Some([time_ns, _, _, sums]) if sums as u32 != time_checksum(number, time_ns) => {
                Err(damaged_tick())
            }
            head => Ok(head),
        }
    }

    /// An entry's source time. None if it has been overwritten.
    #[inline]
    pub fn time_of(&self, number: u64) -> Result<Option<i64>> {
        Ok(self.read_head(number, &mut [])?.map(|[time_ns, ..]| time_ns as i64))
    }

    /// Copies an entry's values into `image`. None if it has been overwritten.
    #[inline]
    pub fn read(&self, number: u64, image: &mut [u32]) -> Result<Option<TickTime>> {
        let Some([time_ns, tick, committed_ns, checksums]) = self.read_head(number, image)? else {
            return Ok(None);
        };
        if (checksums >> 32) as u32 != values_checksum(tick, committed_ns, image) {
            return Err(damaged_tick());
        }
        Ok(Some(TickTime { tick, time_ns: time_ns as i64, committed_ns }))
    }

    /// The source time of the newest entry, unless there is none or it is damaged.
    pub fn newest_time(&self) -> Option<i64> {
        self.time_of(self.ring.kept().next_back()?).ok()?
    }
}

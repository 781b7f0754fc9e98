//! The file that holds a table's snapshot and log.
//!
//! ```text
//! word 0       the generation, which the control block announces
//! word 1       the lines of the snapshot's body for: the image, a gap, the CATALOG
//! word 4       1, or 0 in a file that the first release has left, whose log is of no use
//! word 16...   the snapshot, then the log
//! ```
//!
//! Each part has room to spare, so most changes of fields happen in place. A table that outgrows
//! its file gets a new generation, and its readers move there when they have finished the old log.

use std::ops::Range;

use hivesync_codec::table::Catalog;
use hivesync_codec::table::deltas::BLOCK_WORDS;
use hivesync_shm::hive::{FileName, Hive};
use hivesync_shm::ring::{broadcast, snapshot};
use hivesync_shm::{LINE_BYTES, Region};

use super::record;
use super::tick_time::TickTime;
use crate::{Error, Result};

const GENERATION: usize = 0;
const LINES: usize = 1;
const HAS_LOG: usize = 4;
const SNAPSHOT: usize = 16;

/// An image's words in a line.
pub(super) const WORDS_PER_LINE: usize = LINE_BYTES / 4;

const MIN_LOG_BYTES: usize = 128 << 10;
/// This leaves a narrow table a log of the usual least length.
const MIN_LEAN_FILE_BYTES: usize = MIN_LOG_BYTES + (8 << 10);
const MAX_DEFAULT_LOG_BYTES: usize = 4 << 20;

/// The length of an image padded with zeros to whole blocks.
#[inline(always)]
pub(super) fn padded_words(catalog: &Catalog) -> usize {
    catalog.words().next_multiple_of(BLOCK_WORDS)
}

/// The parts of a snapshot's body.
#[derive(Debug, Clone, Copy)]
pub(super) enum Part {
    Image = 0,
    /// Only the first release's files have lines between the two.
    Catalog = 2,
}

/// How many lines each [`Part`] has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Layout([usize; 3]);

impl Layout {
    fn needs(catalog: &Catalog) -> [usize; 3] {
        [4 * catalog.words(), 0, catalog.frame_len()]
    }

    pub fn with_room_for(catalog: &Catalog) -> Self {
        let [image, _, frame] = Self::needs(catalog);
        let lines = |bytes: usize, spare: usize| (bytes + bytes / 2 + spare).div_ceil(LINE_BYTES);
        Self([lines(image, 512), 0, lines(frame, 1024)])
    }

    /// With little to spare, for a table whose fields are not expected to change.
    pub fn lean_for(catalog: &Catalog) -> Self {
        let [image, _, frame] = Self::needs(catalog);
        Self([(image + 128).div_ceil(LINE_BYTES), 0, (frame + 1024).div_ceil(LINE_BYTES)])
    }

    pub fn holds(&self, catalog: &Catalog) -> bool {
        Self::needs(catalog).iter().zip(self.0).all(|(&bytes, lines)| bytes <= lines * LINE_BYTES)
    }

    pub fn lines(&self) -> usize {
        self.0.iter().sum()
    }

    pub fn lines_of(&self, part: Part) -> Range<usize> {
        let first = self.0[..part as usize].iter().sum();
        first..first + self.0[part as usize]
    }

    /// The room for the image, in words.
    pub fn image_words(&self) -> usize {
        self.lines_of(Part::Image).len() * WORDS_PER_LINE
    }

    /// An upper bound on the length of a record that restarts the log.
    pub fn max_restart_len(&self) -> usize {
        record::OVERHEAD_BYTES + self.lines() * LINE_BYTES
    }

    /// A log that holds 64 images. Fields with a resolution suggest values that all move at every
    /// tick, so their log is twice as long.
    pub fn default_log_bytes(&self, catalog: &Catalog) -> usize {
        let bytes = (64 * 4 * self.image_words()).clamp(MIN_LOG_BYTES, MAX_DEFAULT_LOG_BYTES);
        if catalog.has_resolution() { 2 * bytes } else { bytes }
    }

    /// A log that holds 32 images, or fills what the snapshot leaves of the least file.
    pub fn lean_log_bytes(&self) -> usize {
        let least = MIN_LEAN_FILE_BYTES.saturating_sub(8 * snapshot::words(self.lines()));
        (32 * 4 * self.image_words()).clamp(least, MAX_DEFAULT_LOG_BYTES)
    }

    pub fn log_words(&self, bytes: usize) -> usize {
        broadcast::words(bytes, self.max_restart_len())
    }

    pub fn file_words(&self, log_bytes: usize) -> usize {
        SNAPSHOT + snapshot::words(self.lines()) + self.log_words(log_bytes)
    }
}

/// What a snapshot says of the tick that it holds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct SnapshotInfo {
    pub tick_time: TickTime,
    /// Where the next tick's record is, or will be.
    pub log_position: u64,
    /// A new serial number whenever the CATALOG may have changed.
    pub catalog_serial: u64,
    pub catalog_len: usize,
    /// Whether the values have come from frames, which round them to their resolutions.
    pub is_mirror: bool,
    /// The image's checksum.
    pub checksum: u32,
}

impl SnapshotInfo {
    #[inline(always)]
    pub(super) fn to_words(self) -> snapshot::Notes {
        let TickTime { tick, time_ns, committed_ns } = self.tick_time;
        [
            tick,
            time_ns as u64,
            committed_ns,
            self.log_position,
            self.catalog_serial,
            self.catalog_len as u64,
            u64::from(self.checksum) << 32 | u64::from(self.is_mirror),
        ]
    }

    #[inline(always)]
    pub(super) fn from_words(words: snapshot::Notes) -> Self {
        let [tick, time_ns, committed_ns, log_position, catalog_serial, catalog_len, last] = words;
        let tick_time = TickTime { tick, time_ns: time_ns as i64, committed_ns };
        Self {
            tick_time,
            log_position,
            catalog_serial,
            catalog_len: catalog_len as usize,
            is_mirror: last as u32 != 0,
            checksum: (last >> 32) as u32,
        }
    }
}

/// A table's file, mapped.
#[derive(Debug, Clone)]
pub(super) struct Storage {
    pub generation: u64,
    pub layout: Layout,
    pub snapshot: Region,
    pub log: Option<Region>,
}

impl Storage {
    /// Lays out the zeroed `words`.
    pub fn format(words: &Region, generation: u64, layout: Layout) -> Result<Self> {
        words.store(GENERATION, generation);
        words.store(HAS_LOG, 1);
        (LINES..).zip(layout.0).for_each(|(word, lines)| words.store(word, lines as u64));
        Self::parse(words)
    }

    pub fn open(hive: &Hive, table: &str) -> Result<Option<Self>> {
        hive.open_segment(&FileName::Data(table.into()))?.as_ref().map(Self::parse).transpose()
    }

    fn parse(words: &Region) -> Result<Self> {
        let len = words.word_count();
        let impossible = || Error::corrupt("a table has an impossible size");
        if len < SNAPSHOT {
            return Err(impossible());
        }
        let layout = Layout([0, 1, 2].map(|part| len.min(words.load(LINES + part) as usize)));
        let log = Some(SNAPSHOT + snapshot::words(layout.lines()))
            .filter(|&log| log < len)
            .ok_or_else(impossible)?;
        Ok(Self {
            generation: words.load(GENERATION),
            layout,
            snapshot: words.part(SNAPSHOT..log),
            log: (words.load(HAS_LOG) != 0).then(|| words.rest(log)),
        })
    }
}

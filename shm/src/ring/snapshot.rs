//! The newest version of a block of words, which readers copy while its one writer goes on.
//!
//! ```text
//! word 0       the newest version; 0 if there is none
//! word 16      not zero if a reader wants the stable buffer refreshed
//! word 17      not zero if a reader has found damage, and wants every line written again
//! word 32...   three buffers: the version held (0 while it changes), 7 words of notes, the body
//! ```
//!
//! Versions alternate between two buffers, so a writer that stops or dies half way leaves the other
//! buffer whole. A writer that makes small changes at full speed would spoil every attempt to copy
//! a large body. So a reader that keeps failing asks for a third, stable buffer, which the writer
//! fills and then leaves unchanged for a while.

use crate::ordering::{Edge, Relaxed};
use crate::region::{APART, LINE_WORDS, store_line};
use crate::{Error, LINE_BYTES, Region, Result, line};

const NEWEST: usize = 0;
const WANTED: usize = APART;
const DAMAGED: usize = WANTED + 1;
const BUFFERS: usize = 2 * APART;
const STABLE: usize = 2;

/// How often a reader tries before it asks for the stable buffer.
const EAGER_ATTEMPTS: u32 = if cfg!(loom) { 1 } else { 3 };

/// More would push each other out of the first-level cache.
const MAX_FETCHED_LINES: usize = 256;

/// Only a process that keeps making stray writes can spoil this many attempts.
const MAX_ATTEMPTS: u32 = 1_000_000;

/// A few words that describe a version.
pub type Notes = [u64; if cfg!(loom) { 1 } else { LINE_WORDS - 1 }];

/// The words of a snapshot whose body has `lines` lines.
pub const fn words(lines: usize) -> usize {
    BUFFERS + 3 * ((1 + lines) * LINE_WORDS).next_multiple_of(APART)
}

#[derive(Debug, Clone)]
struct Buffers {
    region: Region,
    stride: usize,
    lines: usize,
}

impl Buffers {
    fn new(region: Region, lines: usize) -> Result<Self> {
        if lines > region.word_count() || region.word_count() != words(lines) {
            return Err(Error::Corrupt("a snapshot has an impossible size"));
        }
        Ok(Self { stride: (region.word_count() - BUFFERS) / 3, region, lines })
    }

    #[inline(always)]
    fn start(&self, buffer: usize) -> usize {
        BUFFERS + buffer * self.stride
    }
}

/// The writing end of a snapshot. Publishing costs the lines that changed.
#[derive(Debug)]
pub struct Writer {
    buffers: Buffers,
    version: u64,
    /// For each buffer, the lines that are out of date. `counts` says how many entries are in use,
    /// and each list has room for one more.
    stale: [Vec<u32>; 3],
    counts: [usize; 3],
    /// For each buffer, how many lines from the start are out of date as well.
    leading: [usize; 3],
    /// For each line, a bit for each list that it is in.
    listed: Vec<u8>,
    stable_until: u64,
}

impl Writer {
    /// Continues where the snapshot's last writer stopped, even if it was killed.
    pub fn resume(region: Region, lines: usize) -> Result<Self> {
        let buffers = Buffers::new(region, lines)?;
        let version = buffers.region.load(NEWEST);
        if version > u64::MAX / 2 {
            return Err(Error::Corrupt("a snapshot has an impossible version"));
        }
        let stale = std::array::from_fn(|_| (0..=lines as u32).collect());
        Ok(Self {
            buffers,
            version,
            stale,
            counts: [lines; 3],
            leading: [0; 3],
            listed: vec![0b111; lines],
            stable_until: 0,
        })
    }

    /// Notes that these lines of the body have changed.
    #[inline(always)]
    pub fn touch(&mut self, lines: impl IntoIterator<Item = usize>) {
        let mut counts = self.counts;
        let listed = &mut self.listed[..];
        let mut stale = self.stale.each_mut().map(Vec::as_mut_slice);
        for line in lines {
            let unlisted = !std::mem::replace(&mut listed[line], 0b111);
            // Always store, and count the entry only if it is new. A branch here would often be
            // mispredicted.
            for (buffer, (stale, count)) in stale.iter_mut().zip(&mut counts).enumerate() {
                stale[*count] = line as u32;
                *count += usize::from(unlisted >> buffer & 1);
            }
        }
        self.counts = counts;
    }

    /// Notes that the first `count` lines have changed. They are then copied in one piece.
    #[inline(always)]
    pub fn touch_leading(&mut self, count: usize) {
        self.leading = self.leading.map(|leading| leading.max(count));
    }

    /// Makes `body` the newest version. It differs from the last only in touched lines.
    #[inline]
    pub fn publish(&mut self, notes: &Notes, body: &[u8]) {
        if self.buffers.region.load(DAMAGED) != 0 {
            self.buffers.region.store(DAMAGED, 0);
            self.touch_leading(self.buffers.lines);
        }
        self.version += 1;
        self.refresh((self.version % 2) as usize, notes, body);
        let region = &self.buffers.region;
        region.word(NEWEST).store(self.version, Edge::Version.release());
        if self.version >= self.stable_until && region.load(WANTED) != 0 {
            region.store(WANTED, 0);
            self.refresh(STABLE, notes, body);
            // Long enough for a reader's copy: publishing a version takes longer than copying a
            // quarter of a line.
            self.stable_until = self.version + 64 + 4 * self.buffers.lines as u64;
        }
        // Now, while readers are busy with the other buffer.
        self.fetch((1 - self.version % 2) as usize);
    }

    /// Prefetches all of a buffer's out-of-date lines at once. Stores would fetch only a few at a
    /// time.
    #[inline(always)]
    fn fetch(&self, buffer: usize) {
        let region = &self.buffers.region;
        let start = self.buffers.start(buffer);
        let leading = self.leading[buffer].min(MAX_FETCHED_LINES);
        region.lines(start, 1 + leading).for_each(line::fetch_to_write);
        for &stale in self.stale[buffer][..self.counts[buffer]].iter().take(MAX_FETCHED_LINES) {
            line::fetch_to_write(region.word(start + (1 + stale as usize) * LINE_WORDS));
        }
    }

    #[inline(always)]
    fn refresh(&mut self, buffer: usize, notes: &Notes, body: &[u8]) {
        self.fetch(buffer);
        let region = &self.buffers.region;
        let start = self.buffers.start(buffer);
        let head = region.line(start / LINE_WORDS);
        // A release, so that a reader that sees the buffer invalid also sees the version that
        // caused it.
        head[0].store(0, Edge::Version.release());
        Edge::Void.release_fence();
        head[1..].iter().zip(notes).for_each(|(word, &note)| word.store(note, Relaxed));
        let shared = region.words()[start + LINE_WORDS..].as_chunks().0;
        let lines = body.as_chunks::<LINE_BYTES>().0;
        let leading = std::mem::take(&mut self.leading[buffer]);
        shared.iter().zip(&lines[..leading]).for_each(|(to, from)| store_line(to, from));
        let listed = &mut self.listed[..];
        let stale = &self.stale[buffer][..std::mem::take(&mut self.counts[buffer])];
        for line in stale.iter().map(|&line| line as usize) {
            listed[line] &= !(1 << buffer);
            store_line(&shared[line], &lines[line]);
        }
        head[0].store(self.version, Edge::Version.release());
    }
}

/// One buffer, during an attempt to copy it. What it gives may be torn.
#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    buffers: &'a Buffers,
    start: usize,
}

impl View<'_> {
    /// The version's notes.
    #[inline(always)]
    pub fn notes(&self) -> Notes {
        std::array::from_fn(|index| self.buffers.region.load(self.start + 1 + index))
    }

    /// One word of the body.
    ///
    /// # Panics
    /// If it is past the body.
    #[inline(always)]
    pub fn word(&self, index: usize) -> u64 {
        assert!(index < self.buffers.lines * LINE_WORDS);
        self.buffers.region.load(self.start + LINE_WORDS + index)
    }

    /// Copies the body from its word `first` on.
    ///
    /// # Panics
    /// If that reaches past the body.
    #[inline(always)]
    pub fn copy(&self, first: usize, out: &mut [u8]) {
        assert!(first * 8 + out.len() <= self.buffers.lines * LINE_BYTES);
        self.buffers.region.read(self.start + LINE_WORDS + first, out);
    }
}

/// A reading end of a snapshot.
#[derive(Debug, Clone)]
pub struct Reader(Buffers);

impl Reader {
    /// A reader of the snapshot in `region`, whose body has `lines` lines.
    pub fn new(region: Region, lines: usize) -> Result<Self> {
        Buffers::new(region, lines).map(Self)
    }

    /// The newest version; 0 if there is none.
    #[inline(always)]
    pub fn version(&self) -> u64 {
        self.0.region.word(NEWEST).load(Edge::Version.acquire())
    }

    /// Asks the writer to write every line again, with its next version.
    pub fn report_damage(&self) {
        self.0.region.store(DAMAGED, 1);
    }

    /// Runs `copy` until it has seen one whole version, no older than the newest at the call.
    /// Returns that version and what `copy` then returned, or `None` if nothing is published.
    #[inline(always)]
    pub fn read<T>(&self, mut copy: impl FnMut(View<'_>) -> T) -> Result<Option<(u64, T)>> {
        let region = &self.0.region;
        let oldest = self.version();
        let mut newest = oldest;
        for attempt in 0..MAX_ATTEMPTS {
            if newest == 0 {
                return Ok(None);
            }
            let mut buffer = (newest % 2) as usize;
            let mut version = newest;
            if attempt >= EAGER_ATTEMPTS {
                match region.word(self.0.start(STABLE)).load(Edge::Version.acquire()) {
                    stable if (oldest..=newest).contains(&stable) => {
                        buffer = STABLE;
                        version = stable;
                    }
                    _ => region.store(WANTED, 1),
                }
            }
            let start = self.0.start(buffer);
            let copied = copy(View { buffers: &self.0, start });
            Edge::Void.acquire_fence();
            if region.word(start).load(Edge::Version.acquire()) == version {
                return Ok(Some((version, copied)));
            }
            // A buffer is reused only after a newer version, so waiting would be in vain.
            if std::mem::replace(&mut newest, self.version()) == newest && newest == version {
                break;
            }
        }
        Err(Error::Corrupt("a snapshot has no whole version"))
    }
}

//! Looks ticks up in a table's history.

use std::ops::{Bound, Range, RangeBounds, RangeInclusive};
use std::sync::Arc;

use hivesync_shm::hive::ControlBlock;

use super::file::HistoryFile;
use super::interpolation::Interpolation;
use crate::table::binding::{Bindings, Offsets};
use crate::table::tick_time::TickTime;
use crate::table::view::{Changes, Step, Tick, Values};
use crate::{Error, FieldSpec, Result};

/// How often a look-up starts again because the writer has overwritten what it had found.
const MAX_ATTEMPTS: usize = 1000;

/// What a look-up gives for a time between two ticks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::table) enum Lookup {
    Held,
    Interpolated,
}

/// A reader's view of one history file, and its copy of what it has last looked up.
#[derive(Debug)]
pub(in crate::table) struct HistoryReader {
    table: Arc<str>,
    file: HistoryFile,
    interpolation: Interpolation,
    offsets: Offsets,
    /// The images of the ticks that were looked up, one after another.
    images: Vec<u32>,
    tick_times: Vec<TickTime>,
    /// Whether no tick of this file has been given out yet.
    is_new: bool,
}

fn overtaken() -> Error {
    Error::corrupt("a table's history changes faster than it can be read, or its times are damaged")
}

impl HistoryReader {
    /// Makes sure that `reader` has the table's present history, which has every bound field.
    pub fn follow<'a>(
        reader: &'a mut Option<Box<Self>>,
        table: &Arc<str>,
        control: &ControlBlock,
        bindings: &Bindings,
    ) -> Result<&'a mut Self> {
        control.member().check()?;
        reader.take_if(|reader| reader.file.is_retired());
        let reader = match reader {
            Some(reader) => reader,
            unopened => {
                let file = HistoryFile::open(control.member().hive(), table)?;
                let file = file.ok_or_else(|| Error::NoHistory { table: table.clone() })?;
                unopened.insert(Box::new(Self {
                    table: table.clone(),
                    interpolation: Interpolation::of(file.catalog.fields()),
                    // Enough for any `at`, so that only a range allocates.
                    images: Vec::with_capacity(2 * file.catalog.words()),
                    tick_times: Vec::with_capacity(2),
                    file,
                    offsets: Offsets::default(),
                    is_new: true,
                }))
            }
        };
        reader.offsets.update(bindings, &reader.file.catalog, 1);
        match reader.offsets.missing() {
            Some(handle) => Err(bindings.explain(handle, table, &reader.file.catalog)),
            None => Ok(reader),
        }
    }

    /// The numbers of the entries, and the source times that may be looked up.
    fn kept(&self) -> Result<(Range<u64>, RangeInclusive<i64>)> {
        for _ in 0..MAX_ATTEMPTS {
            let numbers = self.file.ring.kept();
            if numbers.is_empty() {
                return Err(Error::NoHistory { table: self.table.clone() });
            }
            let mut times = numbers.clone().filter_map(|it| self.file.time_of(it).transpose());
            if let Some(newest_ns) = self.file.time_of(numbers.end - 1)?
                && let Some(oldest_ns) = times.next().transpose()?
            {
                let limit_ns = newest_ns.saturating_sub_unsigned(self.file.limits.span_ns);
                return Ok((numbers, oldest_ns.max(limit_ns)..=newest_ns));
            }
        }
        Err(overtaken())
    }

    pub fn kept_times(&self) -> Result<RangeInclusive<i64>> {
        Ok(self.kept()?.1)
    }

    #[cold]
    fn outside(&self, time_ns: i64, kept: RangeInclusive<i64>) -> Error {
        let is_short = kept.end().abs_diff(*kept.start()) < self.file.limits.span_ns;
        let is_full = is_short && self.file.ring.has_overflowed();
        Error::OutsideHistory { table: self.table.clone(), time_ns, kept, is_full }
    }

    /// The number of the first entry whose time is not `is_before`. One that has gone counts as before.
    fn search(&self, mut numbers: Range<u64>, is_before: impl Fn(i64) -> bool) -> Result<u64> {
        while !numbers.is_empty() {
            let middle = numbers.start.midpoint(numbers.end);
            match self.file.time_of(middle)?.is_none_or(&is_before) {
                true => numbers.start = middle + 1,
                false => numbers.end = middle,
            }
        }
        Ok(numbers.start)
    }

    /// Copies these entries, but for those at the start that have gone.
    fn copy(&mut self, numbers: Range<u64>) -> Result<()> {
        let words = self.file.catalog.words();
        self.tick_times.clear();
        self.images.resize(numbers.clone().count() * words, 0);
        for number in numbers {
            let image = &mut self.images[self.tick_times.len() * words..][..words];
            match self.file.read(number, image)? {
                Some(tick_time) => self.tick_times.push(tick_time),
                None => self.tick_times.clear(),
            }
        }
        Ok(())
    }

    pub fn at<'a>(
        &'a mut self,
        time_ns: i64,
        lookup: Lookup,
        control: &'a ControlBlock,
    ) -> Result<Tick<'a>> {
        for _ in 0..MAX_ATTEMPTS {
            let (numbers, kept) = self.kept()?;
            if !kept.contains(&time_ns) {
                return Err(self.outside(time_ns, kept));
            }
            let after = self.search(numbers.clone(), |it| it <= time_ns)?;
            self.copy(after.saturating_sub(1)..numbers.end.min(after + 1))?;
            let missed = match self.tick_times[..] {
                [exact, ..] if exact.time_ns == time_ns => 0,
                [earlier, later] if (earlier.time_ns..later.time_ns).contains(&time_ns) => {
                    if lookup == Lookup::Interpolated {
                        self.interpolate(time_ns, later.time_ns);
                    }
                    later.tick.saturating_sub(earlier.tick).saturating_sub(1)
                }
                _ => continue,
            };
            return Ok(self.ticks(control).tick(0, missed));
        }
        Err(overtaken())
    }

    fn interpolate(&mut self, time_ns: i64, later_ns: i64) {
        let earlier_ns = std::mem::replace(&mut self.tick_times[0].time_ns, time_ns);
        let share = time_ns.abs_diff(earlier_ns) as f64 / later_ns.abs_diff(earlier_ns) as f64;
        let (image, later) = self.images.split_at_mut(self.file.catalog.words());
        self.interpolation.apply(image, later, share);
    }

    pub fn range<'a>(
        &'a mut self,
        times: impl RangeBounds<i64>,
        control: &'a ControlBlock,
    ) -> Result<Ticks<'a>> {
        let from_ns = match times.start_bound() {
            Bound::Included(&time_ns) => Some(time_ns),
            Bound::Excluded(time_ns) => Some(time_ns.saturating_add(1)),
            Bound::Unbounded => None,
        };
        let up_to_end = (Bound::Unbounded, times.end_bound());
        for _ in 0..MAX_ATTEMPTS {
            let (numbers, kept) = self.kept()?;
            let start_ns = from_ns.unwrap_or(*kept.start());
            if start_ns < *kept.start() {
                return Err(self.outside(start_ns, kept));
            }
            let first = self.search(numbers.clone(), |it| it < start_ns)?;
            let end = self.search(first..numbers.end, |it| up_to_end.contains(&it))?;
            self.copy(first..end)?;
            // The oldest ticks may have gone meanwhile, which matters only if they were asked for.
            let is_whole = self.tick_times.len() as u64 == end - first;
            if from_ns.is_none() || (is_whole && self.kept()?.1.start() <= &start_ns) {
                return Ok(self.ticks(control));
            }
        }
        Err(overtaken())
    }

    fn ticks<'a>(&'a mut self, control: &'a ControlBlock) -> Ticks<'a> {
        let fields_changed = !self.tick_times.is_empty() && std::mem::take(&mut self.is_new);
        Ticks { reader: self, control, fields_changed }
    }
}

/// The ticks of a stretch of a table's history, in order of time.
/// [`TableReader::range`](crate::TableReader::range) gives them. They are the reader's own copy.
#[derive(Debug, Clone, Copy)]
pub struct Ticks<'a> {
    reader: &'a HistoryReader,
    control: &'a ControlBlock,
    fields_changed: bool,
}

impl<'a> Ticks<'a> {
    fn tick(&self, index: usize, missed: u64) -> Tick<'a> {
        let HistoryReader { table, file, offsets, images, tick_times, .. } = self.reader;
        let values = Values {
            image: &images[index * file.catalog.words()..][..file.catalog.words()],
            offsets,
            tick_time: tick_times[index],
            is_exact: !(file.catalog.has_resolution() && table.contains(':')),
            control: self.control,
        };
        let fields_changed = self.fields_changed && index == 0;
        let step = Step { missed, fields_changed, changes: Changes::All, is_logged: false };
        Tick::new(values, &file.catalog, step)
    }

    /// The fields that all of them have.
    pub fn fields(&self) -> &'a [FieldSpec] {
        self.reader.file.catalog.fields()
    }

    /// Each tick. Its [`missed`](Tick::missed) counts the ticks that a link has left out before it.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Tick<'a>> + use<'a> {
        let ticks = *self;
        let tick_times = &self.reader.tick_times;
        (0..tick_times.len()).map(move |index| {
            let step = tick_times[index].tick.saturating_sub(tick_times[index.max(1) - 1].tick);
            ticks.tick(index, step.saturating_sub(1))
        })
    }
}

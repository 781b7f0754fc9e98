//! Reads all that is wanted, in turns.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::Result;
use hivesync::{Error, Hive, HiveError, Node, Waiter};

use super::collector::{Collector, LogClock};
use super::finder::Finder;
use super::inputs::{Arrival, Input};
use super::outputs;
use super::params::ParamOwners;
use super::queue::Queue;
use super::selection::Selection;
use super::settings::{FileFormat, Settings};
use crate::Pattern;
use crate::entry::{Counts, Track};
use crate::output::DumpOutcome;
use crate::stream::StreamKind;
use crate::values::EVENTS;
use crate::warnings::Warnings;

/// How many messages of one stream are taken before the next has its turn.
const BATCH: u64 = 256;
/// The same at the end, when all that has been committed is taken, unless a writer outruns this.
const LAST_BATCH: u64 = 1 << 16;

/// A reader that waits costs the writer a system call for each tick. So tables that a wild card has
/// matched are polled, this often.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// A table that has had this much between two polls might overrun its log, and is waited for.
const BUSY_TABLE_BYTES: usize = 32 << 10;

/// What a recorder has done.
#[derive(Debug, Clone, Default)]
pub struct Report {
    /// What it has read. A ring forgets most of that.
    pub taken: Counts,
    /// What has reached a file. It is known only at the end.
    pub saved: Counts,
    /// How many messages it has lost, each of which is marked in the file.
    pub missed: u64,
    /// How many streams have had a message.
    pub streams: usize,
}

#[derive(Debug)]
struct Slot {
    input: Input,
    is_polled: bool,
    /// Whether the stream is known to exist. A table with an exact name is opened before that.
    is_found: bool,
}

/// Records a hive, for as long as [`Recorder::take`] and [`Recorder::wait`] are called in turn.
#[derive(Debug)]
pub struct Recorder {
    node: Node,
    selection: Selection,
    takes_only_tables: bool,
    max_messages: u64,
    finder: Finder,
    /// The index of each stream's slot.
    known: HashMap<(String, StreamKind), usize>,
    slots: Vec<Slot>,
    owners: ParamOwners,
    collector: Collector,
    waiter: Waiter,
    /// When the last round began, on the recording's clock.
    round_ns: i64,
    polled_at: Option<Instant>,
    is_simulated: bool,
    /// Whether a stream has had more than one turn takes.
    is_behind: bool,
    warnings: Warnings,
}

/// Whether nothing can be read any more. A recording outlasts the troubles of one of its streams.
fn is_fatal(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::Hive(HiveError::Removed(_) | HiveError::Forked)))
}

impl Recorder {
    /// Opens what there is, and creates the first file. `hive` is the node's.
    pub fn start(node: &Node, hive: &Hive, settings: &Settings) -> Result<Self> {
        let clock = LogClock::start(node);
        let selection = Selection::new(&settings.patterns, &settings.excluded);
        // A table that is named needs no listing, which a peer of the first release lacks.
        let names = settings.patterns.iter().filter_map(Pattern::exact_name);
        let mut owners = ParamOwners::default();
        let mut slots = Vec::new();
        let mut known = HashMap::new();
        for name in names.filter(|name| selection.would_take(name, StreamKind::Table)) {
            if let Entry::Vacant(unknown) = known.entry((name.to_owned(), StreamKind::Table)) {
                unknown.insert(slots.len());
                let track = Track { id: slots.len(), name: name.into(), kind: StreamKind::Table };
                let input = Input::open(node, &mut owners, track, Arrival::Before, clock.start_ns)?;
                slots.push(Slot { input, is_polled: false, is_found: false });
            }
        }
        let finder = Finder::new(node, hive, &selection)?;
        let named: Vec<_> = slots.iter().map(|slot| &*slot.input.track).collect();
        let queue = Queue::start(outputs::create(settings, &named, clock.start_ns)?)?;
        let mut recorder = Self {
            node: node.clone(),
            selection,
            takes_only_tables: settings.format == FileFormat::Csv,
            max_messages: settings.max_messages.unwrap_or(u64::MAX),
            finder,
            known,
            slots,
            owners,
            collector: Collector::new(node.clone(), clock, queue),
            waiter: node.waiter()?,
            round_ns: clock.start_ns,
            polled_at: None,
            is_simulated: false,
            is_behind: false,
            warnings: Warnings::default(),
        };
        if !recorder.takes_only_tables && recorder.selection.would_take(EVENTS, StreamKind::Event) {
            recorder.open(EVENTS.into(), StreamKind::Event, Arrival::Before, false);
        }
        recorder.take()?;
        Ok(recorder)
    }

    fn open(&mut self, name: String, kind: StreamKind, arrival: Arrival, is_found: bool) {
        let track = Track { id: self.slots.len(), name: name.clone(), kind };
        match Input::open(&self.node, &mut self.owners, track, arrival, self.round_ns) {
            Ok(input) => {
                self.known.insert((name, kind), self.slots.len());
                self.slots.push(Slot { input, is_polled: kind.is_state(), is_found });
            }
            Err(error) => self.warnings.once(format_args!("{name:?} is not recorded: {error}")),
        }
    }

    fn find_streams(&mut self) -> Result<()> {
        for (name, kind, arrival) in self.finder.find(&mut self.warnings)? {
            if !self.selection.takes(&name, kind) {
                continue;
            }
            if let Some(&index) = self.known.get(&(name.clone(), kind)) {
                self.slots[index].is_found = true;
                continue;
            }
            if self.takes_only_tables && kind != StreamKind::Table {
                let kind = kind.name();
                self.warnings.once(format_args!(
                    "the {kind} {name:?} is not recorded, as CSV holds only tables; record as .mcap"
                ));
                continue;
            }
            self.open(name, kind, arrival, true);
        }
        self.finder.do_chores(&mut self.warnings);
        Ok(())
    }

    /// Gives each stream a turn of up to `batch` messages.
    fn take_round(&mut self, batch: u64, polls: bool) -> Result<()> {
        let clock = self.collector.follow_clock();
        self.find_streams()?;
        self.is_simulated = clock.is_simulated;
        self.round_ns = self.collector.clock.at(clock.steady_ns);
        self.is_behind = false;
        for slot in self.slots.iter_mut().filter(|slot| polls || !slot.is_polled) {
            let limit = self.max_messages.min(slot.input.count.saturating_add(batch));
            let mut bytes = 0;
            while slot.input.count < limit && self.collector.has_room() {
                match slot.input.take(&mut self.collector, self.round_ns) {
                    Ok(Some(size)) => bytes += size,
                    Ok(None) => break,
                    Err(error) if is_fatal(&error) => return Err(error),
                    Err(error) => {
                        report_trouble(&mut self.warnings, slot, &error);
                        break;
                    }
                }
            }
            self.is_behind |= slot.input.count == limit && limit < self.max_messages;
            slot.is_polled &= bytes < BUSY_TABLE_BYTES || slot.input.count == 1;
            if bytes > 0 && !slot.is_found {
                slot.is_found = true;
                // This marks its patterns as matched.
                self.selection.takes(&slot.input.track.name, slot.input.track.kind);
            }
        }
        if polls {
            self.polled_at = Some(Instant::now());
            self.collector.release(self.round_ns);
        }
        Ok(())
    }

    fn time_to_poll(&self) -> Duration {
        let waits = !(self.is_behind || self.is_simulated);
        let since = self.polled_at.filter(|_| waits).map_or(Duration::MAX, |at| at.elapsed());
        POLL_INTERVAL.saturating_sub(since)
    }

    /// Takes what is new.
    pub fn take(&mut self) -> Result<()> {
        self.take_round(BATCH, self.time_to_poll().is_zero())
    }

    /// Waits until there may be something new, for a few milliseconds at the most.
    pub fn wait(&mut self) -> Result<()> {
        if !self.collector.has_room() {
            std::thread::sleep(Duration::from_millis(1));
            return Ok(());
        }
        // A simulation may run at any speed and overrun a log between polls, so all are waited for.
        let timeout =
            if self.is_simulated && !self.is_behind { POLL_INTERVAL } else { self.time_to_poll() };
        let is_awaited = |slot: &&mut Slot| {
            (self.is_simulated || !slot.is_polled) && slot.input.count < self.max_messages
        };
        let inputs =
            self.slots.iter_mut().filter(is_awaited).filter_map(|slot| slot.input.source());
        let mut sources: Vec<_> = inputs.chain(self.finder.sources()).collect();
        match self.waiter.wait(&mut sources, timeout) {
            Ok(_) | Err(Error::TimedOut) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Whether every stream has had its most messages, or the files cannot be written.
    pub fn is_done(&self) -> bool {
        let is_full = |slot: &Slot| !slot.is_found || slot.input.count >= self.max_messages;
        let has_begun = || self.slots.iter().any(|slot| slot.input.count > 0);
        self.collector.has_failed()
            || (self.slots.iter().all(is_full) && has_begun() && self.unmatched().next().is_none())
    }

    /// The patterns that have matched nothing so far.
    pub fn unmatched(&self) -> impl Iterator<Item = &Pattern> {
        self.selection.unmatched()
    }

    /// The exclusions that have left out nothing so far.
    pub fn unmatched_exclusions(&self) -> impl Iterator<Item = &Pattern> {
        self.selection.unmatched_exclusions()
    }

    /// Has the ring written to a new file, with all up to now. The outcome comes when that is done.
    pub fn dump(&mut self) -> Receiver<DumpOutcome> {
        // What cannot be read now is reported by the next `take`.
        let _ = self.take_round(LAST_BATCH, true);
        let (sender, outcome) = mpsc::channel();
        self.collector.dump(sender);
        outcome
    }

    /// What it has done so far.
    pub fn report(&self) -> Report {
        Report {
            taken: self.collector.taken,
            saved: Counts::default(),
            missed: self.collector.missed,
            streams: self.slots.iter().filter(|slot| slot.input.count > 0).count(),
        }
    }

    /// Takes all that has been committed or published so far, waiting for the disk if it must.
    pub fn take_rest(&mut self) -> Result<()> {
        // What the sources hold is bounded, so a few rounds have it all, unless they go on.
        for _ in 0..16 {
            while !self.collector.has_room() && !self.collector.has_failed() {
                self.collector.release(i64::MAX);
                std::thread::sleep(Duration::from_millis(1));
            }
            self.take_round(LAST_BATCH, true)?;
            if self.collector.has_room() {
                break;
            }
        }
        Ok(())
    }

    /// Completes the files. The report holds also if that has failed.
    pub fn finish(self) -> (Report, Result<()>) {
        let report = self.report();
        drop(self.slots);
        let (saved, finished) = self.collector.finish();
        (Report { saved, ..report }, finished)
    }
}

fn report_trouble(warnings: &mut Warnings, slot: &Slot, error: &anyhow::Error) {
    let name = &slot.input.track.name;
    match error.downcast_ref() {
        // The name may be a topic's. If it is nothing's, its pattern is reported.
        Some(Error::Refused { .. }) if !slot.is_found => {}
        Some(Error::WriterGone { .. }) => tracing::warn!("{error}"),
        Some(Error::Refused { .. } | Error::NotMirrored { .. }) => warnings.once(error),
        _ => warnings.once_about(name, format_args!("reading {name:?}: {error}")),
    }
}

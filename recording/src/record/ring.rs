//! A black box: keeps the last stretch in memory, and writes it out when asked.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;

use super::numbered::NumberedFiles;
use crate::duration::saturating_ns;
use crate::entry::{Counts, Entry};
use crate::mcap::{McapWriter, Profile};
use crate::output::{DumpOutcome, Output};
use crate::stream::{ClockStep, StreamKind};
use crate::warnings::Warnings;

/// What a ring holds. A clone shares the entries.
#[derive(Debug, Clone, Default)]
struct Stretch {
    start_ns: i64,
    /// The last entry before the start, of each table and parameter.
    earlier: BTreeMap<usize, Arc<Entry>>,
    entries: VecDeque<Arc<Entry>>,
    /// The first is the one that holds at the start.
    clock_steps: VecDeque<ClockStep>,
}

impl Stretch {
    fn write(self, file: File, path: &Path, profile: Profile) -> (Counts, Result<()>) {
        let mut writer = match McapWriter::new(file, path, profile, self.start_ns) {
            Ok(writer) => writer,
            Err(error) => return (Counts::default(), Err(error)),
        };
        self.clock_steps.into_iter().for_each(|step| writer.set_clock(step));
        let earlier = self.earlier.values().try_for_each(|entry| writer.add_earlier(entry));
        // Each is freed once it is written, unless the ring still has it.
        let written =
            earlier.and_then(|()| self.entries.into_iter().try_for_each(|it| writer.add(&it)));
        let finished = writer.finish();
        (writer.saved(), written.and(finished))
    }
}

/// A file that a thread is writing, while the ring goes on.
struct Dump {
    path: PathBuf,
    thread: JoinHandle<(Counts, Result<()>)>,
    waiting: Vec<Sender<DumpOutcome>>,
}

pub struct Ring {
    span_ns: i64,
    max_bytes: u64,
    stretch: Stretch,
    bytes: u64,
    /// How many of the oldest entries are known to be no frames.
    frameless: usize,
    files: NumberedFiles,
    profile: Profile,
    /// Whether the file with no number may be replaced. None once there has been a dump.
    overwrites_first: Option<bool>,
    dump: Option<Dump>,
    /// The stretch that was asked for during that dump, and who asked.
    next_dump: Option<(Stretch, Vec<Sender<DumpOutcome>>)>,
    saved: Counts,
    warnings: Warnings,
}

impl Ring {
    pub fn new(
        files: NumberedFiles,
        overwrites: bool,
        profile: Profile,
        (span, max_bytes): (Duration, u64),
        start_ns: i64,
    ) -> Self {
        Self {
            span_ns: saturating_ns(span),
            max_bytes,
            stretch: Stretch { start_ns, ..Stretch::default() },
            bytes: 0,
            frameless: 0,
            files,
            profile,
            overwrites_first: Some(overwrites),
            dump: None,
            next_dump: None,
            saved: Counts::default(),
            warnings: Warnings::default(),
        }
    }

    /// Forgets what is older than this time, apart from the values that are still in force.
    fn move_start(&mut self, start_ns: i64) {
        let stretch = &mut self.stretch;
        stretch.start_ns = stretch.start_ns.max(start_ns);
        while stretch.entries.front().is_some_and(|entry| entry.log_ns < stretch.start_ns)
            && let Some(entry) = stretch.entries.pop_front()
        {
            self.bytes -= entry.size() as u64;
            self.frameless = self.frameless.saturating_sub(1);
            if entry.is_state() {
                stretch.earlier.insert(entry.track.id, entry);
            }
        }
        while stretch.clock_steps.get(1).is_some_and(|step| step.log_ns <= stretch.start_ns) {
            stretch.clock_steps.pop_front();
        }
    }

    /// Gives up the oldest frame, which is marked as lost. Returns whether there was one.
    fn drop_frame(&mut self) -> bool {
        while let Some(entry) = self.stretch.entries.get_mut(self.frameless) {
            self.frameless += 1;
            if entry.track.kind == StreamKind::Bulk {
                let loss = entry.to_loss();
                self.bytes -= (entry.size() - loss.size()) as u64;
                *entry = loss.into();
                return true;
            }
        }
        false
    }

    /// Frames go first, so that a camera does not cost the tables their past.
    fn keep_within_memory(&mut self) {
        while self.bytes > self.max_bytes {
            let outcome = if self.drop_frame() {
                "its oldest frames are dropped"
            } else {
                self.move_start(self.stretch.entries[0].log_ns + 1);
                "it holds less"
            };
            let warning = format_args!("the ring is full, so {outcome}; give a larger --ring-size");
            self.warnings.once_about(outcome, warning);
        }
    }

    fn spawn_dump(&mut self, stretch: Stretch) -> Result<Dump> {
        let (file, path) = match self.overwrites_first.take() {
            Some(overwrites) => self.files.create_first(overwrites)?,
            None => self.files.create_next()?,
        };
        let (profile, own_path) = (self.profile, path.clone());
        let thread =
            std::thread::Builder::new().spawn(move || stretch.write(file, &own_path, profile))?;
        Ok(Dump { path, thread, waiting: Vec::new() })
    }

    /// Reports a dump that has ended, and starts the next. A failed dump does not end the ring.
    fn tend_dumps(&mut self, waits: bool) {
        if let Some(dump) = self.dump.take_if(|dump| waits || dump.thread.is_finished()) {
            let joined = dump.thread.join();
            let (saved, written) = joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            self.saved += saved;
            let bytes = dump.path.metadata().map_or(0, |status| status.len());
            // The dump at the end must not push out the one of the crash before it.
            if written.is_ok() {
                for path in self.files.make_room(bytes, 1) {
                    tracing::warn!("removed {path:?}, to stay within --max-total");
                }
                self.files.add_complete(dump.path.clone(), bytes);
            }
            report(dump.waiting, written.map(|()| dump.path));
        }
        if let Some((stretch, waiting)) = self.next_dump.take_if(|_| self.dump.is_none()) {
            match self.spawn_dump(stretch) {
                Ok(dump) => self.dump = Some(Dump { waiting, ..dump }),
                Err(error) => report(waiting, Err(error)),
            }
        }
    }
}

fn report(waiting: Vec<Sender<DumpOutcome>>, outcome: Result<PathBuf>) {
    let outcome = outcome.map_err(|error| format!("{error:#}"));
    waiting.into_iter().for_each(|sender| _ = sender.send(outcome.clone()));
}

impl Output for Ring {
    fn write(&mut self, mut entry: Entry) -> Result<()> {
        if !entry.is_state() {
            entry.log_ns = entry.log_ns.max(self.stretch.start_ns);
        }
        let start_ns = entry.log_ns.saturating_sub(self.span_ns);
        self.bytes += entry.size() as u64;
        self.stretch.entries.push_back(entry.into());
        self.move_start(start_ns);
        self.keep_within_memory();
        Ok(())
    }

    fn set_clock(&mut self, step: ClockStep) {
        self.stretch.clock_steps.push_back(step);
    }

    fn dump(&mut self, log_ns: i64, outcome: Sender<DumpOutcome>) {
        self.move_start(log_ns.saturating_sub(self.span_ns));
        // Requests that come during one dump share the next, so that memory stays bounded.
        let mut waiting = self.next_dump.take().map(|next| next.1).unwrap_or_default();
        waiting.push(outcome);
        self.next_dump = Some((self.stretch.clone(), waiting));
        self.tend_dumps(false);
    }

    fn flush(&mut self) -> Result<()> {
        self.tend_dumps(false);
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        while self.dump.is_some() {
            self.tend_dumps(true);
        }
        Ok(())
    }

    fn saved(&self) -> Counts {
        self.saved
    }
}

//! Several files of any formats as one recording, on one timeline.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::parts::{self, Part};
use crate::stream::{ClockStep, Message, Need, Stream};
use crate::text::{Hints, Needs};

/// What was last given of one stream.
#[derive(Debug, Clone, Copy)]
struct Last {
    log_ns: i64,
    time_ns: i64,
    /// The index of the part that it came from, unless a seek has found it.
    part: Option<usize>,
}

/// Files that have been checked, and can be read from any time on.
#[derive(Debug)]
pub struct Recording {
    /// By their starts.
    parts: Vec<Part>,
    blank_files: Vec<PathBuf>,
    streams: Vec<Stream>,
    clock_steps: Vec<ClockStep>,
    needs: Vec<Need>,
    /// How many of the parts have been started since the last seek.
    started: usize,
    /// The next message of each of those that has one, by its time and the part's index.
    next: BTreeMap<(i64, usize), Message>,
    last: Vec<Option<Last>>,
}

impl Recording {
    /// Checks files, or the folders of ROS 2 bags. `hints` and `needs` apply only to text.
    pub fn open(paths: &[PathBuf], hints: &Hints, needs: Needs) -> Result<Self> {
        let (mut parts, blank_files) = parts::open(paths, hints, needs)?;
        let streams = parts::join_streams(&mut parts)?;
        let mut clock_steps = Vec::new();
        for summary in parts.iter().map(|part| &part.file.summary) {
            let offset_ns = summary.clock_steps.first().map_or(0, |step| step.offset_ns);
            clock_steps.push(ClockStep { log_ns: summary.start_ns, offset_ns });
            clock_steps
                .extend(summary.clock_steps.iter().filter(|it| it.log_ns >= summary.start_ns));
        }
        clock_steps.sort_by_key(|step| step.log_ns);
        let (needs, next, last) = Default::default();
        Ok(Self {
            started: parts.len(),
            parts,
            blank_files,
            streams,
            clock_steps,
            needs,
            next,
            last,
        })
    }

    /// Its files in the order of their starts, each with the name of its format.
    pub fn files(&self) -> impl ExactSizeIterator<Item = (&Path, &'static str)> {
        self.parts.iter().map(|part| (&*part.path, part.file.summary.format))
    }

    /// What was skipped or assumed, for the user to read, each with its file.
    pub fn notices(&self) -> impl Iterator<Item = (&Path, &str)> {
        let blank = "it has nothing in it, as after a full disk or a power cut, and is left out";
        let of_parts = self.parts.iter().flat_map(|part| {
            part.file.summary.notices.iter().map(|notice| (&*part.path, &**notice))
        });
        self.blank_files.iter().map(move |path| (&**path, blank)).chain(of_parts)
    }

    /// Its tables, topics, parameters and events.
    pub fn streams(&self) -> &[Stream] {
        &self.streams
    }

    /// The parts that have something to play, or all if none has.
    fn filled_parts(&self) -> impl Iterator<Item = &Part> {
        let is_filled = |part: &Part| part.file.summary.streams.iter().any(|it| it.messages > 0);
        let are_all_empty = !self.parts.iter().any(is_filled);
        self.parts.iter().filter(move |part| are_all_empty || is_filled(part))
    }

    /// When it starts, on the clock of [`Message::log_ns`].
    pub fn start_ns(&self) -> i64 {
        self.filled_parts().map(|part| part.file.summary.start_ns).min().unwrap_or(0)
    }

    /// When its last message was recorded.
    pub fn end_ns(&self) -> i64 {
        self.filled_parts().map(|part| part.file.summary.end_ns).max().unwrap_or(0)
    }

    /// How far the hive's clock was ahead of the messages' clock at this time.
    pub fn clock_offset_ns(&self, log_ns: i64) -> i64 {
        let following = self.clock_steps.partition_point(|step| step.log_ns <= log_ns);
        self.clock_steps[following.saturating_sub(1)].offset_ns
    }

    /// Makes [`Recording::next_message`] go on at `log_ns`, with what `needs` lists for each stream.
    /// Returns the last messages before that time which are needed, the oldest first.
    pub fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<Vec<Message>> {
        self.needs = needs.into();
        for (_, index) in std::mem::take(&mut self.next).into_keys() {
            self.parts[index].rest()?;
        }
        self.started = self.parts.partition_point(|part| part.file.summary.start_ns <= log_ns);
        let mut last: Vec<Option<Message>> = vec![None; needs.len()];
        for index in (0..self.started).rev() {
            let part = &mut self.parts[index];
            let end_ns = part.file.summary.end_ns;
            let mut needs = needs.to_vec();
            if end_ns < log_ns {
                // It is over, and matters only if it may have a newer value than is known.
                for (need, last) in needs.iter_mut().zip(&last) {
                    let is_known = last.as_ref().is_some_and(|last| last.log_ns >= end_ns);
                    if is_known || *need == Need::Following {
                        *need = Need::Nothing;
                    }
                }
            }
            if part.streams.iter().all(|&stream| needs[stream] == Need::Nothing) {
                continue;
            }
            part.seek(log_ns, &needs)?;
            while let Some(message) = part.next()? {
                if message.log_ns >= log_ns {
                    self.next.insert((message.log_ns, index), message);
                    break;
                }
                let known = &mut last[message.stream];
                if needs[message.stream] == Need::LastAndFollowing
                    && known.as_ref().is_none_or(|known| known.log_ns <= message.log_ns)
                {
                    *known = Some(message);
                }
            }
        }
        let found = |it: &Message| Last { log_ns: it.log_ns, time_ns: it.time_ns, part: None };
        self.last = last.iter().map(|message| message.as_ref().map(found)).collect();
        let mut last: Vec<_> = last.into_iter().flatten().collect();
        last.sort_by_key(|message| message.log_ns);
        Ok(last)
    }

    fn read_ahead(&mut self, index: usize) -> Result<()> {
        let part = &mut self.parts[index];
        let start_ns = part.file.summary.start_ns;
        while let Some(mut message) = part.next()? {
            // Each file of a split recording starts with the values that the last one ended with.
            let is_known =
                self.last[message.stream].is_some_and(|it| it.time_ns == message.time_ns);
            if message.log_ns < start_ns && is_known {
                continue;
            }
            message.log_ns = message.log_ns.max(start_ns);
            self.next.insert((message.log_ns, index), message);
            break;
        }
        Ok(())
    }

    /// Starts the parts that may have the next message.
    fn start_parts(&mut self) -> Result<()> {
        while let Some(part) = self.parts.get_mut(self.started) {
            let start_ns = part.file.summary.start_ns;
            if self.next.first_key_value().is_some_and(|(next, _)| next.0 <= start_ns) {
                break;
            }
            part.seek(start_ns, &self.needs)?;
            self.started += 1;
            self.read_ahead(self.started - 1)?;
        }
        Ok(())
    }

    /// The next message since the last seek. Their `log_ns` never falls.
    pub fn next_message(&mut self) -> Result<Option<Message>> {
        loop {
            self.start_parts()?;
            let Some(((log_ns, index), message)) = self.next.pop_first() else { return Ok(None) };
            // Of two files that overlap, the first gives all that a stream has at one time.
            let last = &mut self.last[message.stream];
            let giver = last.filter(|last| last.log_ns == log_ns).and_then(|last| last.part);
            let is_copy =
                giver.is_some_and(|it| it != index && self.parts[it].overlaps(&self.parts[index]));
            if !is_copy {
                *last = Some(Last { log_ns, time_ns: message.time_ns, part: Some(index) });
            }
            self.read_ahead(index)?;
            if !is_copy {
                return Ok(Some(message));
            }
        }
    }
}

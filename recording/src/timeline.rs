//! Several files of any formats as one recording, on one timeline.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::format::{self, OpenFile};
use crate::signature::Format;
use crate::stream::{ClockStep, Message, Need, Stream, StreamKind};
use crate::text::{Hints, Needs};

/// The most files of one recording.
pub const MAX_FILES: usize = 4096;

/// The files of a folder that are played.
const EXTENSIONS: [&str; 4] = ["mcap", "db3", "ulg", "zstd"];

#[derive(Debug)]
struct Part {
    path: PathBuf,
    file: OpenFile,
    /// The place of each of its streams among those of the recording.
    streams: Vec<usize>,
}

impl Part {
    fn failure(&self) -> String {
        format!("cannot read {:?}", self.path)
    }

    fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<()> {
        let own: Vec<_> = self.streams.iter().map(|&stream| needs[stream]).collect();
        self.file.reader.seek(log_ns, &own).with_context(|| self.failure())
    }

    fn next(&mut self) -> Result<Option<Message>> {
        let message = self.file.reader.next().with_context(|| self.failure())?;
        Ok(message.map(|message| Message { stream: self.streams[message.stream], ..message }))
    }
}

/// Files that have been checked, and can be read from any time on.
#[derive(Debug)]
pub struct Recording {
    /// By their starts.
    parts: Vec<Part>,
    streams: Vec<Stream>,
    clock_steps: Vec<ClockStep>,
    needs: Vec<Need>,
    /// How many of the parts have been started since the last seek.
    started: usize,
    /// The next message of each of those that has one, by its time and the part's index.
    next: BTreeMap<(i64, usize), Message>,
    /// The source time of each stream's last message.
    last_times: Vec<Option<i64>>,
}

/// The file itself, or the recordings in a folder.
fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    let is_bag_index = path.file_name().is_some_and(|name| name == "metadata.yaml");
    let folder = if is_bag_index { crate::new_file::directory_of(path) } else { path };
    if !folder.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut files = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let is_hidden = path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
        if !is_hidden
            && path.extension().is_some_and(|it| EXTENSIONS.iter().any(|known| it == *known))
        {
            files.push(path);
        }
    }
    ensure!(
        !files.is_empty(),
        "the folder has no .mcap, .db3 or .ulg file; give the files themselves"
    );
    files.sort();
    Ok(files)
}

impl Recording {
    /// Checks files, or the folders of ROS 2 bags. `hints` and `needs` apply only to text.
    pub fn open(paths: &[PathBuf], hints: &Hints, needs: Needs) -> Result<Self> {
        let mut files = Vec::new();
        for path in paths {
            files.extend(files_at(path).with_context(|| format!("cannot read {path:?}"))?);
        }
        ensure!(
            (1..=MAX_FILES).contains(&files.len()),
            "{} files are given, and from 1 to {MAX_FILES} can be played at once",
            files.len()
        );
        let mut parts = Vec::new();
        let mut real_paths = HashMap::new();
        for path in files {
            if let Ok(real) = path.canonicalize()
                && let Some(first) = real_paths.insert(real, path.clone())
            {
                anyhow::bail!("{path:?} is the same file as {first:?}; give it once");
            }
            let file = format::open(&path, hints, needs)
                .with_context(|| format!("cannot read {path:?}"))?;
            parts.push(Part { path, file, streams: Vec::new() });
        }
        ensure!(
            *hints == Hints::default() || parts.iter().any(|it| it.file.format == Format::Text),
            "{}: it is {}, and the flags for text do not apply",
            parts[0].failure(),
            parts[0].file.summary.format
        );
        parts.sort_by_key(|part| part.file.summary.start_ns);
        let streams = join_streams(&mut parts);
        let mut clock_steps = Vec::new();
        for summary in parts.iter().map(|part| &part.file.summary) {
            let offset_ns = summary.clock_steps.first().map_or(0, |step| step.offset_ns);
            clock_steps.push(ClockStep { log_ns: summary.start_ns, offset_ns });
            clock_steps
                .extend(summary.clock_steps.iter().filter(|it| it.log_ns >= summary.start_ns));
        }
        clock_steps.sort_by_key(|step| step.log_ns);
        let (needs, next, last_times) = Default::default();
        Ok(Self { started: parts.len(), parts, streams, clock_steps, needs, next, last_times })
    }

    /// Its files in the order of their starts, each with the name of its format.
    pub fn files(&self) -> impl ExactSizeIterator<Item = (&Path, &'static str)> {
        self.parts.iter().map(|part| (&*part.path, part.file.summary.format))
    }

    /// What was skipped or assumed, for the user to read, each with its file.
    pub fn notices(&self) -> impl Iterator<Item = (&Path, &str)> {
        self.parts
            .iter()
            .flat_map(|part| part.file.summary.notices.iter().map(|it| (&*part.path, &**it)))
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
        self.next.clear();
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
        self.last_times =
            last.iter().map(|it| it.as_ref().map(|message| message.time_ns)).collect();
        let mut last: Vec<_> = last.into_iter().flatten().collect();
        last.sort_by_key(|message| message.log_ns);
        Ok(last)
    }

    fn read_ahead(&mut self, index: usize) -> Result<()> {
        let part = &mut self.parts[index];
        let start_ns = part.file.summary.start_ns;
        while let Some(mut message) = part.next()? {
            // Each file of a split recording starts with the values that the last one ended with.
            if message.log_ns < start_ns && self.last_times[message.stream] == Some(message.time_ns)
            {
                continue;
            }
            message.log_ns = message.log_ns.max(start_ns);
            self.next.insert((message.log_ns, index), message);
            break;
        }
        Ok(())
    }

    /// The next message since the last seek. Their `log_ns` never falls.
    pub fn next_message(&mut self) -> Result<Option<Message>> {
        while let Some(part) = self.parts.get_mut(self.started) {
            let start_ns = part.file.summary.start_ns;
            if self.next.first_key_value().is_some_and(|(next, _)| next.0 <= start_ns) {
                break;
            }
            part.seek(start_ns, &self.needs)?;
            self.started += 1;
            self.read_ahead(self.started - 1)?;
        }
        let Some(((_, index), message)) = self.next.pop_first() else { return Ok(None) };
        self.last_times[message.stream] = Some(message.time_ns);
        self.read_ahead(index)?;
        Ok(Some(message))
    }
}

/// The streams of all parts. A topic that has large messages in one part is bulk in all.
fn join_streams(parts: &mut [Part]) -> Vec<Stream> {
    let mut streams: Vec<Stream> = Vec::new();
    let mut places = HashMap::new();
    for part in parts {
        for own in &part.file.summary.streams {
            let other_kind = match own.kind {
                StreamKind::Topic => StreamKind::Bulk,
                StreamKind::Bulk => StreamKind::Topic,
                kind => kind,
            };
            let find = |kind| places.get(&(own.name.clone(), kind)).copied();
            // A hive can have a topic and a bulk topic of one name, and then one file has both.
            let is_alone = || {
                !part
                    .file
                    .summary
                    .streams
                    .iter()
                    .any(|it| it.name == own.name && it.kind == other_kind)
            };
            let Some(place) = find(own.kind).or_else(|| find(other_kind).filter(|_| is_alone()))
            else {
                places.insert((own.name.clone(), own.kind), streams.len());
                part.streams.push(streams.len());
                streams.push(own.clone());
                continue;
            };
            let stream: &mut Stream = &mut streams[place];
            if stream.messages == 0 {
                stream.content = own.content.clone();
            }
            stream.kind = stream.kind.max(own.kind);
            stream.messages = stream.messages.saturating_add(own.messages);
            stream.missed = stream.missed.saturating_add(own.missed);
            part.streams.push(place);
        }
    }
    streams
}

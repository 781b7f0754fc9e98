//! The files of one recording, and the streams that they have in common.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::format::{self, OpenFile};
use crate::signature::{Format, SIGNATURE_BYTES};
use crate::stream::{Message, Need, Stream, StreamKind, Summary};
use crate::text::{Hints, Needs};

/// The most files of one recording.
pub const MAX_FILES: usize = 4096;

/// The files of a folder that are played.
const EXTENSIONS: [&str; 4] = ["mcap", "db3", "ulg", "zstd"];

#[derive(Debug)]
pub(crate) struct Part {
    pub path: PathBuf,
    pub file: OpenFile,
    /// The place of each of its streams among those of the recording.
    pub streams: Vec<usize>,
}

impl Part {
    fn failure(&self) -> String {
        format!("cannot read {:?}", self.path)
    }

    pub fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<()> {
        let own: Vec<_> = self.streams.iter().map(|&stream| needs[stream]).collect();
        self.file.reader.seek(log_ns, &own).with_context(|| self.failure())
    }

    pub fn next(&mut self) -> Result<Option<Message>> {
        let message = self.file.reader.next().with_context(|| self.failure())?;
        Ok(message.map(|message| Message { stream: self.streams[message.stream], ..message }))
    }

    /// Frees what it has read ahead.
    pub fn rest(&mut self) -> Result<()> {
        let needs = vec![Need::Nothing; self.streams.len()];
        self.file.reader.seek(i64::MAX, &needs).with_context(|| self.failure())
    }

    /// Whether `record` has written both, and they cover the same time, as two dumps of a ring may.
    pub fn overlaps(&self, other: &Self) -> bool {
        let (own, other) = (&self.file.summary, &other.file.summary);
        let are_ours = !own.clock_steps.is_empty() && !other.clock_steps.is_empty();
        are_ours && own.start_ns < other.end_ns && other.start_ns < own.end_ns
    }

    /// Which of its streams start with a value from before its start.
    fn earlier_values(&mut self) -> Result<Vec<bool>> {
        let Summary { streams, start_ns, clock_steps, .. } = &self.file.summary;
        let mut has_value = vec![false; streams.len()];
        if clock_steps.is_empty() {
            return Ok(has_value);
        }
        let need =
            |it: &Stream| if it.kind.is_state() { Need::LastAndFollowing } else { Need::Nothing };
        let needs: Vec<_> = streams.iter().map(need).collect();
        self.file.reader.seek(*start_ns, &needs)?;
        while let Some(message) = self.file.reader.next()?.filter(|it| it.log_ns < *start_ns) {
            has_value[message.stream] = true;
        }
        self.rest().map(|()| has_value)
    }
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

/// Whether it is empty or starts with only zeros, as a full disk or a power cut may leave a file.
fn is_blank(path: &Path) -> bool {
    let mut start = Vec::new();
    let mut read = || File::open(path)?.take(SIGNATURE_BYTES).read_to_end(&mut start);
    path.is_file() && read().is_ok() && start.iter().all(|&byte| byte == 0)
}

/// The parts by their starts, and the files that are left out since they are blank.
pub(crate) fn open(
    paths: &[PathBuf],
    hints: &Hints,
    needs: Needs,
) -> Result<(Vec<Part>, Vec<PathBuf>)> {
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
    let mut blank_files: Vec<_> = files.extract_if(.., |path| is_blank(path)).collect();
    if files.is_empty() {
        // Opening one says what is wrong with it.
        files.append(&mut blank_files);
    }
    let mut real_paths = HashMap::new();
    for path in files {
        if let Ok(real) = path.canonicalize()
            && let Some(first) = real_paths.insert(real, path.clone())
        {
            anyhow::bail!("{path:?} is the same file as {first:?}; give it once");
        }
        let file =
            format::open(&path, hints, needs).with_context(|| format!("cannot read {path:?}"))?;
        parts.push(Part { path, file, streams: Vec::new() });
    }
    ensure!(
        *hints == Hints::default() || parts.iter().any(|it| it.file.format == Format::Text),
        "{}: it is {}, and the flags for text do not apply",
        parts[0].failure(),
        parts[0].file.summary.format
    );
    parts.sort_by_key(|part| part.file.summary.start_ns);
    for index in 1..parts.len() {
        if parts[index].overlaps(&parts[index - 1]) {
            let notice =
                "it overlaps the file before it; what both have is counted twice, and played once";
            parts[index].file.summary.notices.push(notice.into());
        }
    }
    Ok((parts, blank_files))
}

/// The streams of all parts. A topic that has large messages in one part is bulk in all.
pub(crate) fn join_streams(parts: &mut [Part]) -> Result<Vec<Stream>> {
    let mut streams: Vec<Stream> = Vec::new();
    let mut places = HashMap::new();
    for part in parts {
        // A value that is carried from one file of a split recording into the next counts once.
        let carried = match streams.is_empty() {
            true => Vec::new(),
            false => part.earlier_values().with_context(|| part.failure())?,
        };
        for (index, own) in part.file.summary.streams.iter().enumerate() {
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
            let new = own.messages.saturating_sub(u64::from(carried.get(index) == Some(&true)));
            stream.messages = stream.messages.saturating_add(new);
            stream.missed = stream.missed.saturating_add(own.missed);
            part.streams.push(place);
        }
    }
    Ok(streams)
}

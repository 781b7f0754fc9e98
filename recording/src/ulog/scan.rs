//! The first pass over a log, which learns its streams and notes where a seek can start.

use anyhow::{Result, bail};
use hivesync::Value;

use super::catalog::{Catalog, FIRST_TOPIC, PARAMETERS, STRINGS};
use super::findings::Findings;
use super::log_file::{HEADER_BYTES, LogFile};
use super::log_line::LogEncoder;
use super::record::Record;
use super::timeline::{Detail, Entry, Placed, Timeline, ns_of};
use super::walker::{self, Found, Step};
use crate::ros_names::DistinctNames;
use crate::stream::{Content, Stream, StreamKind, Summary};

/// When there are this many checkpoints, every second one goes, and the spacing doubles.
const MAX_CHECKPOINTS: usize = 128;
const FIRST_SPACING_BYTES: u64 = 256 << 10;

/// All that is needed to read on from some offset.
#[derive(Debug, Clone)]
pub(super) struct Checkpoint {
    pub offset: u64,
    pub timeline: Timeline,
    /// The parameters' values after the messages that the timeline has placed.
    pub parameters: Vec<Value>,
}

/// What a reader needs from the scan.
#[derive(Debug)]
pub(super) struct Index {
    pub catalog: Catalog,
    pub log_encoder: LogEncoder,
    /// In the order of the file. The first is where the definitions end.
    pub checkpoints: Vec<Checkpoint>,
    /// The stream of each source that has a message.
    pub streams: Vec<Option<usize>>,
}

struct Scan {
    catalog: Catalog,
    findings: Findings,
    position: Checkpoint,
    checkpoints: Vec<Checkpoint>,
    spacing_bytes: u64,
    /// How many messages each source has.
    counts: Vec<u64>,
    /// How many parameters the first row of their table has.
    first_parameter_count: usize,
    first_ns: i64,
}

pub(super) fn scan(file: &mut LogFile) -> Result<(Summary, Index)> {
    let timeline = Timeline::new(ns_of(file.start_us));
    let mut scan = Scan {
        catalog: Catalog::default(),
        findings: Findings::default(),
        position: Checkpoint { offset: HEADER_BYTES, timeline, parameters: Vec::new() },
        checkpoints: Vec::new(),
        spacing_bytes: FIRST_SPACING_BYTES,
        counts: vec![0; FIRST_TOPIC],
        first_parameter_count: 0,
        first_ns: i64::MAX,
    };
    scan.findings.version = file.version;
    let file_len = file.len;
    while scan.position.offset < file_len {
        let step = walker::step(file, &scan.catalog, scan.position.offset)?;
        match step.found {
            Found::Record(record) => scan.take_record(record, step)?,
            Found::Damage => {
                scan.findings.damaged_stretches += 1;
                scan.findings.damaged_bytes += step.end - step.offset;
                scan.findings.first_damage_offset.get_or_insert(step.offset);
            }
            // Data is appended to a log that may have stopped anywhere, so that is no news.
            Found::Unfinished => scan.findings.is_cut_short = step.end == file_len,
        }
        scan.position.offset = step.end;
        scan.checkpoint_if_due();
    }
    while let Some(placed) = scan.position.timeline.place_next() {
        scan.count(placed);
    }
    scan.finish()
}

impl Scan {
    fn is_in_definitions(&self) -> bool {
        self.checkpoints.is_empty()
    }

    fn take_record(&mut self, record: Record<'_>, step: Step<'_>) -> Result<()> {
        let starts_data = matches!(record, Record::Subscription { .. } | Record::Text(_));
        if starts_data && self.is_in_definitions() {
            self.end_definitions();
        }
        let is_known = match record {
            Record::Data { id, .. } => self.catalog.source_of(id, step.offset).is_some(),
            Record::Parameter { name, value } => {
                self.catalog.declare_parameter(name, value)?;
                self.catalog.parameter_index(name, value).is_some()
            }
            Record::Unknown => false,
            _ => true,
        };
        self.findings.unknown_records += u64::from(!is_known);
        match record {
            Record::Format { name, fields } => self.catalog.formats.define(name, fields)?,
            Record::Subscription { id, topic, instance } => {
                self.catalog.subscribe(id, topic, instance, step.offset)?;
                self.counts.resize(self.catalog.source_count(), 0);
            }
            Record::Dropout { duration_ms } => {
                self.findings.dropouts += 1;
                self.findings.dropout_ms += u64::from(duration_ms);
            }
            _ => {}
        }
        match Entry::of(step, &self.catalog) {
            Some(entry) if self.is_in_definitions() => entry.update(&mut self.position.parameters),
            Some(entry) => self.push(entry),
            None => {}
        }
        Ok(())
    }

    fn end_definitions(&mut self) {
        if !self.position.parameters.is_empty() {
            let detail = Detail::InitialParameters;
            self.push(Entry { source: PARAMETERS, offset: 0, size: 0, detail });
        }
        self.checkpoints.push(self.position.clone());
    }

    fn push(&mut self, entry: Entry) {
        if let Some(placed) = self.position.timeline.push(entry) {
            self.count(placed);
        }
    }

    fn count(&mut self, placed: Placed) {
        let source = placed.entry.source;
        placed.entry.update(&mut self.position.parameters);
        if source == PARAMETERS && self.counts[source] == 0 {
            self.first_parameter_count = self.position.parameters.len();
        }
        self.counts[source] += 1;
        self.first_ns = self.first_ns.min(placed.log_ns);
        self.findings.note_time(placed, self.position.timeline.start_ns);
    }

    fn checkpoint_if_due(&mut self) {
        let Some(last) = self.checkpoints.last() else { return };
        if self.position.offset - last.offset < self.spacing_bytes {
            return;
        }
        if self.checkpoints.len() == MAX_CHECKPOINTS {
            self.checkpoints = self.checkpoints.drain(..).step_by(2).collect();
            self.spacing_bytes *= 2;
        }
        self.checkpoints.push(self.position.clone());
    }

    /// The stream of a source, under its name in the log. None if it has no message.
    fn stream(&self, source: usize, log_encoder: &LogEncoder) -> Option<Stream> {
        let messages = Some(self.counts[source]).filter(|&count| count > 0)?;
        let (name, content) = match source {
            PARAMETERS => {
                let fields = &self.catalog.parameters[..self.first_parameter_count];
                ("parameters".into(), Content::Rows(fields.into()))
            }
            STRINGS => ("log".into(), Content::Bytes(Some(log_encoder.schema()))),
            _ => {
                let topic = &self.catalog.topics[source - FIRST_TOPIC];
                let name = match topic.instance {
                    0 => topic.name.clone(),
                    instance => format!("{}/{instance}", topic.name),
                };
                (name, Content::Rows(self.catalog.layout(source)?.fields.clone()))
            }
        };
        let kind = if source == STRINGS { StreamKind::Topic } else { StreamKind::Table };
        Some(Stream { name, kind, content, messages, missed: 0 })
    }

    fn finish(self) -> Result<(Summary, Index)> {
        let notices = self.findings.notices(&self.catalog);
        if self.counts[STRINGS..].iter().all(|&count| count == 0) {
            let is_unreadable = self.findings.damaged_bytes > 0
                || self.catalog.topics.iter().any(|topic| topic.layout.is_err());
            if is_unreadable {
                bail!("it is a ULog with no message that can be played: {}", notices.join("; "));
            }
            bail!(
                "it is a ULog that is cut short before its first logged message; copy it from the \
                 vehicle again"
            );
        }
        let mut summary = Summary {
            format: "PX4 ULog",
            streams: Vec::new(),
            start_ns: self.first_ns,
            end_ns: self.position.timeline.clock_ns,
            notices,
            ..Summary::default()
        };
        let log_encoder = LogEncoder::new()?;
        let mut names = DistinctNames::default();
        let mut streams = vec![None; self.counts.len()];
        for (source, index) in streams.iter_mut().enumerate() {
            if let Some(stream) = self.stream(source, &log_encoder) {
                *index = Some(summary.streams.len());
                summary.streams.push(Stream { name: names.assign(&stream.name), ..stream });
            }
        }
        let Self { catalog, checkpoints, .. } = self;
        Ok((summary, Index { catalog, log_encoder, checkpoints, streams }))
    }
}

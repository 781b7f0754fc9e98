//! The metadata records in which `record` says when it began, what the hive's clock showed, and what
//! it has lost.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use mcap::records::Metadata;

use crate::stream::{ClockStep, StreamKind};

/// What the names of all those records start with.
pub const PREFIX: &str = "hivesync.";
const RECORDING: &str = "hivesync.recording";
const CLOCK: &str = "hivesync.clock";
const LOSS: &str = "hivesync.loss";

/// The most clock steps of one file, and the most streams with losses.
const MAX_MARKS: usize = 1 << 20;

fn mark<const N: usize>(name: &str, entries: [(&str, String); N]) -> Metadata {
    let metadata = entries.into_iter().map(|(key, value)| (key.into(), value)).collect();
    Metadata { name: name.into(), metadata }
}

pub fn start(start_ns: i64) -> Metadata {
    mark(RECORDING, [("start_ns", start_ns.to_string())])
}

pub fn clock(step: ClockStep) -> Metadata {
    mark(CLOCK, [("log_ns", step.log_ns.to_string()), ("offset_ns", step.offset_ns.to_string())])
}

/// The messages that one stream has lost between two flushes.
#[derive(Debug, Clone, Copy)]
pub struct Loss {
    pub missed: u64,
    /// When the first of them was noticed, and when the last.
    pub first_ns: i64,
    pub last_ns: i64,
}

pub fn loss(name: &str, kind: StreamKind, loss: Loss) -> Metadata {
    let entries = [
        ("name", name.into()),
        ("kind", kind.name().into()),
        ("missed", loss.missed.to_string()),
        ("first_ns", loss.first_ns.to_string()),
        ("last_ns", loss.last_ns.to_string()),
    ];
    mark(LOSS, entries)
}

/// What all the marks of a file say.
#[derive(Debug, Default)]
pub struct Marks {
    /// None in a file of another program, or of the first release.
    pub start_ns: Option<i64>,
    pub clock_steps: Vec<ClockStep>,
    pub missed: BTreeMap<(String, StreamKind), u64>,
}

impl Marks {
    /// Takes note of a record, if it is a mark.
    pub fn add(&mut self, record: &Metadata) -> Result<()> {
        let invalid = |key: &str| format!("its record {:?} has no valid {key:?}", record.name);
        let text = |key: &str| record.metadata.get(key).with_context(|| invalid(key));
        let time = |key: &str| text(key)?.parse::<i64>().with_context(|| invalid(key));
        match &*record.name {
            // A tool that merges files keeps the marks of each.
            RECORDING => {
                self.start_ns = Some(time("start_ns")?.min(self.start_ns.unwrap_or(i64::MAX)));
            }
            CLOCK => {
                let step = ClockStep { log_ns: time("log_ns")?, offset_ns: time("offset_ns")? };
                self.clock_steps.push(step);
            }
            LOSS => {
                let kind = StreamKind::named(text("kind")?).with_context(|| invalid("kind"))?;
                let missed = text("missed")?.parse().with_context(|| invalid("missed"))?;
                let name = text("name")?;
                ensure!(name.len() <= 2 * hivesync::limits::MAX_PATH_BYTES, invalid("name"));
                let total = self.missed.entry((name.clone(), kind)).or_default();
                *total = total.saturating_add(missed);
            }
            _ => {}
        }
        ensure!(
            self.clock_steps.len().max(self.missed.len()) <= MAX_MARKS,
            "it has more than {MAX_MARKS} records {:?}; cut it into smaller files",
            record.name
        );
        Ok(())
    }
}

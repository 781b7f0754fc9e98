//! What a recorder has read, on its way into a file.

use std::ops::AddAssign;
use std::sync::Arc;

use hivesync::data::Schema;
use hivesync::dynamic::Row;

use crate::stream::StreamKind;

/// One stream that is being recorded.
#[derive(Debug)]
pub struct Track {
    /// No other track of its recorder has it.
    pub id: usize,
    pub name: String,
    pub kind: StreamKind,
}

#[derive(Debug, Clone)]
pub enum Payload {
    Row(Row),
    Bytes {
        schema: Option<Arc<Schema>>,
        bytes: Vec<u8>,
    },
    /// Nothing: the entry only tells of messages that were missed.
    Lost,
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub track: Arc<Track>,
    /// When it was committed or published, on the wall clock. If that is before the recording's
    /// start, it is the value that a table or a parameter already had.
    pub log_ns: i64,
    /// Its source time.
    pub time_ns: i64,
    pub sequence: u64,
    /// How many messages of its stream were lost just before it.
    pub missed: u64,
    pub payload: Payload,
}

impl Entry {
    /// About how much memory it takes.
    pub fn size(&self) -> usize {
        const ALLOCATOR_BYTES: usize = 32;
        let payload = match &self.payload {
            Payload::Row(row) => size_of_val(row.as_words()),
            Payload::Bytes { bytes, .. } => bytes.len(),
            Payload::Lost => 0,
        };
        size_of::<Self>() + ALLOCATOR_BYTES + payload
    }

    /// Whether it stays in force until the next entry of its stream.
    pub fn is_state(&self) -> bool {
        self.track.kind.is_state() && !matches!(self.payload, Payload::Lost)
    }

    /// The entry that says that this one is lost.
    pub fn to_loss(&self) -> Self {
        let missed = self.missed.saturating_add(Counts::of(self).total());
        Self { track: self.track.clone(), missed, payload: Payload::Lost, ..*self }
    }
}

/// Numbers of messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    /// Ticks of tables.
    pub ticks: u64,
    /// Samples, frames, values of parameters and events.
    pub others: u64,
}

impl Counts {
    pub(crate) fn of(entry: &Entry) -> Self {
        match entry.payload {
            Payload::Row(_) => Self { ticks: 1, others: 0 },
            Payload::Bytes { .. } => Self { ticks: 0, others: 1 },
            Payload::Lost => Self::default(),
        }
    }

    /// Both together.
    pub fn total(self) -> u64 {
        self.ticks + self.others
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.ticks += more.ticks;
        self.others += more.others;
    }
}

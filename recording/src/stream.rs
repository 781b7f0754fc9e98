//! What a recording holds, whatever its format, and how one file of it is read.

use std::fmt::Debug;
use std::sync::Arc;

use anyhow::Result;
use hivesync::data::{Datum, Schema};
use hivesync::{FieldSpec, Value};

/// What a stream was in its hive, and becomes again in a replay.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum StreamKind {
    /// A table's ticks.
    Table,
    /// A topic's samples.
    Topic,
    /// A bulk topic's frames.
    Bulk,
    /// A parameter's values.
    Param,
    /// Signed events.
    Event,
}

impl StreamKind {
    /// Every kind.
    pub const ALL: [Self; 5] = [Self::Table, Self::Topic, Self::Bulk, Self::Param, Self::Event];

    /// The word for it: `table`, `topic`, `bulk`, `param` or `event`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Topic => "topic",
            Self::Bulk => "bulk",
            Self::Param => "param",
            Self::Event => "event",
        }
    }

    /// The kind that has this [name](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// Whether a message stays in force until the next one.
    pub fn is_state(self) -> bool {
        matches!(self, Self::Table | Self::Param)
    }
}

/// How a stream's messages are to be understood. Clones are cheap.
#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    /// They are rows with these fields.
    Rows(Arc<[FieldSpec]>),
    /// They are bytes, with this schema if they have one.
    Bytes(Option<Arc<Schema>>),
}

/// One table, topic or parameter of a recording.
#[derive(Debug, Clone)]
pub struct Stream {
    /// Its name in a hive. That of a text file's table is empty.
    pub name: String,
    /// What it is.
    pub kind: StreamKind,
    /// What its first message is.
    pub content: Content,
    /// How many messages it has.
    pub messages: u64,
    /// How many more its recorder has lost.
    pub missed: u64,
}

/// One tick of a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    /// The table's fields. Rows share the list for as long as it is unchanged.
    pub fields: Arc<[FieldSpec]>,
    /// The values of all fields that are [numbers](FieldSpec::is_numeric), in order.
    pub numbers: Vec<Value>,
    /// The value of each other field, in order.
    pub others: Vec<Datum>,
}

impl Row {
    /// The row in which each field has the value at its place.
    pub(crate) fn new(fields: Arc<[FieldSpec]>, values: impl IntoIterator<Item = Datum>) -> Self {
        let (mut numbers, mut others) = (Vec::new(), Vec::new());
        for (field, value) in fields.iter().zip(values) {
            if field.is_numeric() {
                value.each_scalar(&mut |number| numbers.push(number));
            } else {
                others.push(value);
            }
        }
        Self { fields, numbers, others }
    }
}

/// What a message carries.
#[derive(Debug, Clone, PartialEq)]
pub enum Body {
    /// A tick.
    Row(Row),
    /// A sample, a frame, a parameter's value or an event.
    Bytes {
        /// Messages share it for as long as it is unchanged.
        schema: Option<Arc<Schema>>,
        /// The bytes as they were published.
        bytes: Vec<u8>,
    },
}

/// One message of a recording.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    /// The index of its stream.
    pub stream: usize,
    /// When it was recorded, which decides when it is played.
    pub log_ns: i64,
    /// Its source time.
    pub time_ns: i64,
    /// What it carries.
    pub body: Body,
}

/// What a replay needs of one stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Nothing.
    Nothing,
    /// Its messages from a given time on.
    Following,
    /// Those, and also the last one before that time.
    LastAndFollowing,
}

/// What the hive's clock showed from one moment of a recording on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClockStep {
    /// That moment, on the clock of [`Message::log_ns`].
    pub log_ns: i64,
    /// How far the hive's clock was ahead of that clock.
    pub offset_ns: i64,
}

/// What is known of a file without playing it.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    /// The name of its format, for people.
    pub format: &'static str,
    /// Its streams. No two have the same name and kind, and each has a message or a loss.
    pub streams: Vec<Stream>,
    /// When it starts, on the clock of [`Message::log_ns`]. An earlier message is the value that a
    /// table or a parameter already had.
    pub start_ns: i64,
    /// When its last message was recorded.
    pub end_ns: i64,
    /// What the hive's clock showed, in order. Without any, it is the clock of the messages.
    pub clock_steps: Vec<ClockStep>,
    /// What was skipped or assumed, for the user to read.
    pub notices: Vec<String>,
}

/// Reads the messages of one file, in memory that does not grow with their number.
pub trait Reader: Debug {
    /// Makes [`Reader::next`] give what `needs` lists for each stream, as of `log_ns`. It may give
    /// further messages from before that time, but none of a stream that is not needed.
    fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<()>;

    /// The next message since the last seek. Their `log_ns` never falls.
    fn next(&mut self) -> Result<Option<Message>>;
}

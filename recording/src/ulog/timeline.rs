//! Gives each message the time at which it is played, which is its timestamp wherever that can be.
//!
//! A logger writes messages a little out of order, and begins with each topic's last message, which
//! may be far older than the log or come from an earlier boot. To sort them in bounded memory, the
//! messages are counted off in blocks, and none is played before the *floor*: the latest time that
//! the log had reached when the previous block began.

use std::collections::VecDeque;

use hivesync::Value;

use super::catalog::{Catalog, PARAMETERS, STRINGS};
use super::record::Record;
use super::walker::{Found, Step};

const BLOCK_MESSAGES: u32 = 16_384;
/// How many of the following messages decide whether a jump in time is real.
const LOOKAHEAD: usize = 256;
/// A smaller step forwards is always believed.
const MAX_STEP_NS: i64 = 1_000_000_000;
/// How long after the header's time the first message may come.
const MAX_START_DELAY_NS: i64 = 10_000_000_000;

pub(super) fn ns_of(time_us: u64) -> i64 {
    i64::try_from(time_us).unwrap_or(i64::MAX).saturating_mul(1000)
}

/// A message that has not been decoded yet.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub source: usize,
    /// Where its record is.
    pub offset: u64,
    pub size: usize,
    pub detail: Detail,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Detail {
    Stamped {
        time_ns: i64,
    },
    /// The parameters' values when logging started.
    InitialParameters,
    ParameterChange {
        index: usize,
        value: Value,
    },
}

impl Entry {
    /// None unless the step has found a message that is played.
    pub fn of(step: Step<'_>, catalog: &Catalog) -> Option<Self> {
        let Found::Record(record) = step.found else { return None };
        let (source, detail) = match record {
            Record::Data { id, bytes } => {
                let source = catalog.source_of(id, step.offset)?;
                let time_ns = ns_of(catalog.layout(source)?.timestamp_us(bytes)?);
                (source, Detail::Stamped { time_ns })
            }
            Record::Text(text) => (STRINGS, Detail::Stamped { time_ns: ns_of(text.timestamp_us) }),
            Record::Parameter { name, value } => {
                let index = catalog.parameter_index(name, value)?;
                (PARAMETERS, Detail::ParameterChange { index, value })
            }
            _ => return None,
        };
        Some(Self { source, offset: step.offset, size: (step.end - step.offset) as usize, detail })
    }

    pub fn time_ns(&self) -> Option<i64> {
        if let Detail::Stamped { time_ns } = self.detail { Some(time_ns) } else { None }
    }

    /// Brings the parameters' values up to this message.
    pub fn update(&self, parameters: &mut Vec<Value>) {
        if let Detail::ParameterChange { index, value } = self.detail {
            match parameters.get_mut(index) {
                Some(old) => *old = value,
                None => parameters.push(value),
            }
        }
    }
}

/// A message with the time at which it is played.
#[derive(Debug, Clone, Copy)]
pub(super) struct Placed {
    pub entry: Entry,
    pub log_ns: i64,
}

#[derive(Debug, Clone)]
pub(super) struct Timeline {
    /// The latest time of any message so far.
    pub clock_ns: i64,
    /// No message that is yet to be placed gets an earlier time.
    pub floor_ns: i64,
    /// When the log starts, once the first message has been placed.
    pub start_ns: Option<i64>,
    /// The last message of each source.
    pub latest: Vec<Option<Placed>>,
    block_start_ns: i64,
    placed_in_block: u32,
    waiting: VecDeque<Entry>,
}

impl Timeline {
    pub fn new(header_ns: i64) -> Self {
        Self {
            clock_ns: header_ns,
            floor_ns: i64::MIN,
            start_ns: None,
            latest: Vec::new(),
            block_start_ns: i64::MIN,
            placed_in_block: 0,
            waiting: VecDeque::new(),
        }
    }

    /// Takes the next message of the file, and places an earlier one once enough are waiting.
    pub fn push(&mut self, entry: Entry) -> Option<Placed> {
        self.waiting.push_back(entry);
        if self.waiting.len() > LOOKAHEAD { self.place_next() } else { None }
    }

    /// Places the first message that waits. At the end of the file, call it until it gives none.
    pub fn place_next(&mut self) -> Option<Placed> {
        if self.start_ns.is_none() {
            self.start();
        }
        let entry = self.waiting.pop_front()?;
        if self.latest.len() <= entry.source {
            self.latest.resize(entry.source + 1, None);
        }
        let previous = self.latest[entry.source];
        let believed_ns = entry.time_ns().filter(|&time_ns| !self.is_ahead(time_ns, previous));
        // A source's messages keep their order, even if its timestamps go back.
        let earliest_ns = previous.map_or(self.floor_ns, |it| it.log_ns.max(self.floor_ns));
        let log_ns = believed_ns.unwrap_or(self.clock_ns).max(earliest_ns);
        self.clock_ns = self.clock_ns.max(log_ns);

        self.placed_in_block += 1;
        if self.placed_in_block == BLOCK_MESSAGES {
            self.placed_in_block = 0;
            self.floor_ns = self.block_start_ns;
            self.block_start_ns = self.clock_ns;
        }
        self.latest[entry.source] = Some(Placed { entry, log_ns });
        self.latest[entry.source]
    }

    fn waiting_times(&self) -> impl Iterator<Item = i64> {
        self.waiting.iter().filter_map(Entry::time_ns)
    }

    /// Starts at the header's time, unless the first messages show that to be on another clock.
    fn start(&mut self) {
        let header_ns = self.clock_ns;
        // Zero is the timestamp of a message whose writer has set none.
        let times = || self.waiting_times().filter(|&time_ns| 0 < time_ns && time_ns < i64::MAX);
        let later = || times().filter(|&time_ns| time_ns >= header_ns);
        let follows_soon = later().any(|time_ns| time_ns - header_ns <= MAX_START_DELAY_NS);
        let is_believed = follows_soon && 4 * later().count() >= times().count();
        let start_ns = if is_believed { header_ns } else { times().min().unwrap_or(0) };
        self.start_ns = Some(start_ns);
        self.clock_ns = start_ns;
        self.floor_ns = start_ns;
        self.block_start_ns = start_ns;
    }

    /// Whether a timestamp is in the future, and not the first after a real pause in the log.
    fn is_ahead(&self, time_ns: i64, previous: Option<Placed>) -> bool {
        if time_ns - self.clock_ns <= MAX_STEP_NS {
            return false;
        }
        let stays_on_other_clock = previous.is_some_and(|previous| {
            previous.entry.time_ns().is_some_and(|it| previous.log_ns < it && it <= time_ns)
        });
        if stays_on_other_clock || time_ns == i64::MAX {
            return true;
        }
        // A few slow topics may still carry times from within a real pause.
        let newer = || self.waiting_times().filter(|&next_ns| next_ns > self.clock_ns);
        let before_jump = newer().filter(|&next_ns| next_ns < time_ns - MAX_STEP_NS);
        4 * before_jump.count() > newer().count()
    }
}

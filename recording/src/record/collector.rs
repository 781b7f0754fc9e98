//! Gives entries their times, puts them in order and counts them, on their way into the queue.

use std::sync::mpsc::Sender;
use std::time::SystemTime;

use anyhow::Result;
use hivesync::Node;
use hivesync::clock::ClockState;

use super::queue::{Job, Queue};
use crate::entry::{Counts, Entry, Payload};
use crate::output::DumpOutcome;
use crate::stream::ClockStep;

/// While this much waits for the disk, frames are dropped, so that the small streams stay whole.
const FRAME_BACKLOG_BYTES: usize = 96 << 20;
/// While this much waits, nothing is read. Each source then counts what its reader misses.
const MAX_BACKLOG_BYTES: usize = 120 << 20;

/// A smaller change of the clock's offset is the noise of reading two clocks.
const MIN_CLOCK_STEP_NS: u64 = 1_000_000;

/// The clock of a recording: the wall clock at its start, and from then on the hive's steady time.
/// So a step of the wall clock bends no plot, and a simulation is recorded at its own pace.
#[derive(Debug, Clone, Copy)]
pub struct LogClock {
    pub start_ns: i64,
    start_steady_ns: u64,
}

impl LogClock {
    pub fn start(node: &Node) -> Self {
        let start_ns = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64;
        Self { start_ns: start_ns.max(1), start_steady_ns: node.clock().steady_ns }
    }

    pub fn at(self, steady_ns: u64) -> i64 {
        self.start_ns.saturating_add(steady_ns.wrapping_sub(self.start_steady_ns) as i64)
    }
}

#[derive(Debug)]
pub struct Collector {
    node: Node,
    pub clock: LogClock,
    /// How far the hive's clock is ahead of that one.
    offset_ns: Option<i64>,
    /// Entries that another stream's may yet have to go before, and their size.
    unordered: Vec<Entry>,
    unordered_bytes: usize,
    queue: Queue,
    pub taken: Counts,
    pub missed: u64,
}

impl Collector {
    pub fn new(node: Node, clock: LogClock, queue: Queue) -> Self {
        let (unordered, taken) = Default::default();
        Self {
            node,
            clock,
            offset_ns: None,
            unordered,
            unordered_bytes: 0,
            queue,
            taken,
            missed: 0,
        }
    }

    pub fn now_ns(&self) -> i64 {
        self.clock.at(self.node.clock().steady_ns)
    }

    pub fn hive_now_ns(&self) -> i64 {
        self.node.now()
    }

    /// Reads the hive's clock, and notes it if it has jumped.
    pub fn follow_clock(&mut self) -> ClockState {
        let state = self.node.clock();
        let log_ns = self.clock.at(state.steady_ns);
        let offset_ns = state.now_ns.saturating_sub(log_ns);
        if self.offset_ns.is_none_or(|known| known.abs_diff(offset_ns) >= MIN_CLOCK_STEP_NS) {
            self.offset_ns = Some(offset_ns);
            self.queue.push(Job::SetClock(ClockStep { log_ns, offset_ns }));
        }
        state
    }

    /// When a sample was published, which its ring does not say. That was after `empty_ns`, when the
    /// ring was last found empty. A source time since then is the best guess, and by default it is
    /// that very time.
    pub fn publish_ns(&self, time_ns: Option<i64>, empty_ns: i64) -> i64 {
        let now_ns = self.now_ns();
        let stamp_ns =
            time_ns.zip(self.offset_ns).map(|(time, offset)| time.saturating_sub(offset));
        stamp_ns.filter(|stamp| (empty_ns..=now_ns).contains(stamp)).unwrap_or(now_ns)
    }

    fn backlog_bytes(&self) -> usize {
        self.queue.bytes() + self.unordered_bytes
    }

    pub fn has_room(&self) -> bool {
        self.backlog_bytes() < MAX_BACKLOG_BYTES
    }

    pub fn has_room_for_frame(&self, len: usize) -> bool {
        // A frame of any size is taken if the disk has caught up.
        let backlog = self.backlog_bytes();
        backlog + len <= FRAME_BACKLOG_BYTES || backlog < FRAME_BACKLOG_BYTES / 8
    }

    pub fn add(&mut self, entry: Entry) {
        if entry.missed == 0 && matches!(entry.payload, Payload::Lost) {
            return;
        }
        self.taken += Counts::of(&entry);
        self.missed = self.missed.saturating_add(entry.missed);
        self.unordered_bytes += entry.size();
        self.unordered.push(entry);
    }

    /// Queues the entries up to a time as of which every stream has been read.
    pub fn release(&mut self, up_to_ns: i64) {
        self.unordered.sort_by_key(|entry| entry.log_ns);
        let later =
            self.unordered.split_off(self.unordered.partition_point(|it| it.log_ns <= up_to_ns));
        let ready = std::mem::replace(&mut self.unordered, later);
        self.unordered_bytes = self.unordered.iter().map(Entry::size).sum();
        if !ready.is_empty() {
            self.queue.push(Job::Write(ready));
        }
    }

    pub fn dump(&mut self, outcome: Sender<DumpOutcome>) {
        self.release(i64::MAX);
        self.queue.push(Job::Dump(self.now_ns(), outcome));
    }

    pub fn has_failed(&self) -> bool {
        self.queue.has_failed()
    }

    /// Waits until all is written. Returns how much has reached a file.
    pub fn finish(mut self) -> (Counts, Result<()>) {
        self.release(i64::MAX);
        self.queue.finish()
    }
}

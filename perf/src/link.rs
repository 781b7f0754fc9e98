//! A path between the two processes, and how it is loaded.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use hivesync::{Hive, Node, WaitMode};

/// Which of the two processes this is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// It sends first, and keeps time. It opens each case before the other does.
    Ping,
    /// It answers.
    Echo,
}

/// How payloads are sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Load {
    /// Each is answered before the next goes.
    PingPong,
    /// This many go flat out, and the last is answered.
    Bursts(u64),
    /// One goes in each period, and none is answered. It is timed from when it was due, so a stall
    /// counts against every payload that it holds up.
    Paced {
        /// The time between payloads.
        period: Duration,
        /// How much other memory each side works through between payloads, as a robot's programs
        /// do. That pushes the engine's data out of the core's caches.
        sweep_bytes: usize,
    },
}

impl Load {
    /// One payload in each period, with no other work between them.
    pub const fn paced(period: Duration) -> Self {
        Self::Paced { period, sweep_bytes: 0 }
    }

    /// Whether the payload that stands for `sequence` gets an answer, which stands for the same.
    pub fn answers(self, sequence: u64) -> bool {
        match self {
            Self::PingPong => true,
            Self::Bursts(count) => (sequence + 1).is_multiple_of(count),
            Self::Paced { .. } => false,
        }
    }

    /// How many one-way trips one sample times.
    pub(crate) fn trips(self) -> f64 {
        match self {
            Self::PingPong => 2.0,
            Self::Bursts(count) => count as f64,
            Self::Paced { .. } => 1.0,
        }
    }
}

/// What a case needs to open its end.
#[derive(Debug, Clone)]
pub struct Setup {
    /// A hive that only this run uses.
    pub hive: Hive,
    /// The core of each [`Side`].
    pub cores: [usize; 2],
    /// This process.
    pub side: Side,
    /// The case's name.
    pub name: &'static str,
    /// The payload's size.
    pub bytes: usize,
    /// How to wait.
    pub wait: WaitMode,
    /// How payloads will be sent.
    pub load: Load,
}

impl Setup {
    /// A name for something of this side, and for its twin on the other.
    pub fn names(&self) -> (String, String) {
        let [ping, echo] = ["ping", "echo"].map(|side| format!("{}-{side}", self.name));
        if self.side == Side::Ping { (ping, echo) } else { (echo, ping) }
    }

    /// This side's node.
    pub fn join(&self) -> Result<Node> {
        Ok(Node::builder(&self.names().0).hive(&self.hive).wait_mode(self.wait).join()?)
    }
}

/// One end of a path between the two processes.
pub trait Link {
    /// Writes a whole payload that stands for `sequence`, and sends it.
    fn send(&mut self, sequence: u64) -> Result<()>;

    /// Waits for a payload, reads all of it, and returns whether it stands for `sequence`.
    fn receive(&mut self, sequence: u64) -> Result<bool>;

    /// The same for many in a row.
    #[inline(always)]
    fn receive_all(&mut self, mut sequences: Range<u64>) -> Result<bool> {
        sequences.try_fold(true, |right, sequence| Ok(self.receive(sequence)? && right))
    }

    /// Is called before each of its turns on the side that keeps time, and is not timed.
    fn begin_turn(&mut self) -> Result<()> {
        Ok(())
    }

    /// The same after it.
    fn end_turn(&mut self) -> Result<()> {
        Ok(())
    }

    /// When the last payload had been read, if that was on another thread before `receive` returned.
    #[inline(always)]
    fn read_at_ns(&self) -> Option<u64> {
        None
    }
}

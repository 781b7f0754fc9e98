//! One thing to measure, and the loops that run over it.

use std::fmt;
use std::ops::Range;

use anyhow::{Result, ensure};
use hivesync::{Hive, Node, WaitMode, now_ns};

/// Which of the two processes this is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// It sends first, and keeps time. It opens each case before the other does.
    Ping,
    /// It answers.
    Echo,
}

/// What a case needs to open its end.
#[derive(Debug, Clone)]
pub struct Setup {
    /// A hive that only this run uses.
    pub hive: Hive,
    /// This process.
    pub side: Side,
    /// The case's name.
    pub name: &'static str,
    /// The payload's size.
    pub bytes: usize,
    /// How to wait.
    pub wait: WaitMode,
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
}

/// The loops over a link, compiled for each so that no indirect call is timed.
pub(crate) trait Player {
    fn ping(&mut self, sequences: Range<u64>, round_trips_ns: &mut Vec<u64>) -> Result<()>;
    fn echo(&mut self, sequences: Range<u64>) -> Result<()>;
}

impl<L: Link> Player for L {
    fn ping(&mut self, sequences: Range<u64>, round_trips_ns: &mut Vec<u64>) -> Result<()> {
        let mut started = now_ns();
        for sequence in sequences {
            self.send(sequence)?;
            ensure!(self.receive(sequence)?, "answer {sequence} came back wrong");
            let now = now_ns();
            round_trips_ns.push(now - std::mem::replace(&mut started, now));
        }
        Ok(())
    }

    fn echo(&mut self, sequences: Range<u64>) -> Result<()> {
        for sequence in sequences {
            ensure!(self.receive(sequence)?, "payload {sequence} arrived wrong");
            self.send(sequence)?;
        }
        Ok(())
    }
}

type Open = dyn Fn(&Setup) -> Result<Box<dyn Player>>;

/// One row of a run.
pub struct Case {
    pub(crate) name: &'static str,
    pub(crate) bytes: usize,
    pub(crate) wait: WaitMode,
    /// How many messages a ping stands for, if the case measures a rate.
    pub(crate) burst: Option<u64>,
    pub(crate) open: Box<Open>,
}

impl Case {
    /// A case whose ends `open` makes, one in each process.
    pub fn new<L: Link + 'static>(
        name: &'static str,
        bytes: usize,
        wait: WaitMode,
        open: impl Fn(&Setup) -> Result<L> + 'static,
    ) -> Self {
        Self {
            name,
            bytes,
            wait,
            burst: None,
            open: Box::new(move |setup| Ok(Box::new(open(setup)?))),
        }
    }

    /// Says that each ping is `messages` one way, so that the case reports their rate.
    #[must_use]
    pub fn with_burst(self, messages: u64) -> Self {
        Self { burst: Some(messages), ..self }
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Case({})", self.name)
    }
}

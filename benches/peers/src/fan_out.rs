//! One sample to a crowd that sleeps, until the last has read it.

use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use hivesync_perf::links::{fill, stands_for};
use hivesync_perf::{Link, Setup};

use crate::crowd::{Board, Crowd};
use crate::paths::{Ends, Path, ReceivingEnd, SendingEnd, Shape};

/// It is out of sequence, and so tells the readers to leave.
const FAREWELL: u64 = 0;

pub fn contest(readers: usize) -> String {
    format!("sleeping-readers-{readers}")
}

pub struct FanOut<P: Path> {
    ends: Ends<P>,
    crowd: Crowd,
    bytes: usize,
}

impl<P: Path> FanOut<P> {
    pub fn open(setup: &Setup, readers: usize) -> Result<Self> {
        let ends = P::open(setup, Shape::one_way(setup.bytes, readers))?;
        Ok(Self {
            ends,
            crowd: Crowd::start(setup, &contest(readers), readers)?,
            bytes: setup.bytes,
        })
    }

    /// One of the crowd.
    pub fn read(setup: &Setup) -> Result<()> {
        let mut ends = P::open(setup, Shape::one_way(setup.bytes, 1))?;
        let board = Board::open(setup)?;
        board.register();
        let mut sequence = 1;
        while ends.receivers[0].receive(|payload| stands_for(payload, sequence))? {
            board.progress().fetch_add(1, Relaxed);
            sequence += 1;
        }
        Ok(())
    }
}

impl<P: Path> Link for FanOut<P> {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        self.ends.senders[0].send(self.bytes, |payload| fill(payload, sequence))
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        self.crowd.await_progress(sequence * self.crowd.len() as u64).map(|()| true)
    }
}

/// Killed readers would leave iceoryx2's files behind.
impl<P: Path> Drop for FanOut<P> {
    fn drop(&mut self) {
        if self.send(FAREWELL).is_ok() {
            self.crowd.await_end();
        }
    }
}

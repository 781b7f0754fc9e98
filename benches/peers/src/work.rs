//! The work that is done over a path. It is the same for every engine.

use std::hint::black_box;
use std::ops::Range;

use anyhow::Result;
use hivesync_perf::links::{Changes, fill, stands_for};
use hivesync_perf::{Link, Setup};
use zerocopy::IntoBytes;

use crate::paths::{Ends, Path, ReceivingEnd, SendingEnd, Shape};

/// Whole payloads, written and read. Senders take turns, and every reader reads each.
pub struct Payloads<P: Path> {
    ends: Ends<P>,
    bytes: usize,
    /// How many messages a payload takes.
    pieces: usize,
    turn: usize,
}

impl<P: Path> Payloads<P> {
    pub fn open(setup: &Setup, shape: Shape) -> Result<Self> {
        let pieces = setup.bytes / shape.bytes;
        Ok(Self { ends: P::open(setup, shape)?, bytes: shape.bytes, pieces, turn: 0 })
    }
}

impl<P: Path> Link for Payloads<P> {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        for _ in 0..self.pieces {
            self.ends.senders[self.turn].send(self.bytes, |payload| fill(payload, sequence))?;
        }
        self.turn = if self.turn + 1 == self.ends.senders.len() { 0 } else { self.turn + 1 };
        Ok(())
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let mut right = true;
        for receiver in &mut self.ends.receivers {
            let read = |payload: &[u8]| stands_for(payload, sequence);
            right &= match self.pieces {
                1 => receiver.receive(read)?,
                pieces => receiver.receive_many(pieces, read)?,
            };
        }
        Ok(right)
    }

    /// Only for one sender, one reader and payloads in one piece.
    #[inline(always)]
    fn receive_all(&mut self, mut sequences: Range<u64>) -> Result<bool> {
        let count = sequences.clone().count();
        self.ends.receivers[0].receive_many(count, |payload| {
            sequences.next().is_some_and(|it| stands_for(payload, it))
        })
    }
}

/// What a table is for an engine that has none: a counter and an array, all sent and all read at each tick.
pub struct WholeState<P: Path> {
    ends: Ends<P>,
    state: Vec<f32>,
    changes: Changes,
}

impl<P: Path> WholeState<P> {
    pub fn open(setup: &Setup, changed: usize) -> Result<Self> {
        let values = setup.bytes / 4;
        Ok(Self {
            ends: P::open(setup, Shape::single(setup.bytes))?,
            state: vec![0.0; values],
            changes: Changes::new(values - 1, changed - 1),
        })
    }
}

impl<P: Path> Link for WholeState<P> {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        self.state[0] = Changes::value(sequence);
        for &index in self.changes.indices(sequence) {
            self.state[1 + index] = Changes::value(sequence);
        }
        let state = self.state.as_bytes();
        self.ends.senders[0].send(state.len(), |payload| payload.copy_from_slice(state))
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        self.ends.receivers[0].receive(|state| {
            let values = state.as_chunks().0;
            black_box(values.iter().fold(0, |all, value| all ^ u32::from_ne_bytes(*value)));
            values.first() == Some(&Changes::value(sequence).to_ne_bytes())
        })
    }
}

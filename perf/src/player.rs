//! The loops over a link, compiled for each so that no indirect call is timed.

use std::cell::RefCell;
use std::hint::{black_box, spin_loop};
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use hivesync::now_ns;

use crate::{Link, Load};

/// For the other process to start its turn.
const LEAD_NS: u64 = 1_000_000;

pub(crate) trait Player {
    /// Gives how long each sample took or, if it is paced, when it was due.
    fn ping(&mut self, load: Load, samples: Range<u64>, times_ns: &mut Vec<u64>) -> Result<()>;

    /// Gives when each sample had been read, if it is paced.
    fn echo(&mut self, load: Load, samples: Range<u64>, times_ns: &mut Vec<u64>) -> Result<()>;
}

/// The second process, in a case that has no part for it.
pub(crate) struct Bystander;

impl Player for Bystander {
    fn ping(&mut self, _: Load, _: Range<u64>, _: &mut Vec<u64>) -> Result<()> {
        bail!("a bystander keeps no time")
    }

    fn echo(&mut self, _: Load, _: Range<u64>, _: &mut Vec<u64>) -> Result<()> {
        Ok(())
    }
}

#[inline(always)]
fn round_trips<L: Link>(
    link: &mut L,
    samples: Range<u64>,
    times_ns: &mut Vec<u64>,
    sequences_of: impl Fn(u64) -> Range<u64>,
) -> Result<()> {
    let mut started = now_ns();
    for sequences in samples.map(sequences_of) {
        let last = sequences.end - 1;
        sequences.into_iter().try_for_each(|sequence| link.send(sequence))?;
        ensure!(link.receive(last)?, "answer {last} came back wrong");
        let now = now_ns();
        times_ns.push(link.read_at_ns().unwrap_or(now) - std::mem::replace(&mut started, now));
    }
    Ok(())
}

/// Reads and writes each cache line of `bytes` of private memory.
fn sweep(bytes: usize) {
    thread_local! {
        static MEMORY: RefCell<Vec<[u64; 8]>> = const { RefCell::new(Vec::new()) };
    }
    MEMORY.with_borrow_mut(|lines| {
        lines.resize(bytes / 64, [0; 8]);
        black_box(lines).iter_mut().for_each(|line| line[0] += 1);
    });
}

fn burst(sample: u64, count: u64) -> Range<u64> {
    sample * count..(sample + 1) * count
}

impl<L: Link> Player for L {
    fn ping(&mut self, load: Load, samples: Range<u64>, times_ns: &mut Vec<u64>) -> Result<()> {
        self.begin_turn()?;
        match load {
            Load::PingPong => round_trips(self, samples, times_ns, |sample| sample..sample + 1),
            Load::Bursts(count) => round_trips(self, samples, times_ns, |it| burst(it, count)),
            Load::Paced { period, sweep_bytes } => {
                let dues = (now_ns() + LEAD_NS..).step_by(period.as_nanos() as usize);
                samples.zip(dues).try_for_each(|(sequence, due)| {
                    times_ns.push(due);
                    sweep(sweep_bytes);
                    while now_ns() < due {
                        spin_loop();
                    }
                    self.send(sequence)
                })
            }
        }?;
        self.end_turn()
    }

    fn echo(&mut self, load: Load, mut samples: Range<u64>, times_ns: &mut Vec<u64>) -> Result<()> {
        match load {
            Load::PingPong => samples.try_for_each(|sequence| {
                ensure!(self.receive(sequence)?, "payload {sequence} arrived wrong");
                self.send(sequence)
            }),
            Load::Bursts(count) => samples.try_for_each(|sample| {
                ensure!(self.receive_all(burst(sample, count))?, "burst {sample} arrived wrong");
                self.send(burst(sample, count).end - 1)
            }),
            Load::Paced { sweep_bytes, .. } => samples.try_for_each(|sequence| {
                sweep(sweep_bytes);
                ensure!(self.receive(sequence)?, "payload {sequence} arrived wrong");
                times_ns.push(self.read_at_ns().unwrap_or_else(now_ns));
                Ok(())
            }),
        }
    }
}

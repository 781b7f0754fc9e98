//! Each engine's way of moving bytes from one process to another, and back.

pub mod aeron;
pub mod bcast;
pub mod blackboard;
pub mod iceoryx;
pub mod ours;
pub mod rtipc;
pub mod shaq;
pub mod zenoh;

use std::hint::spin_loop;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use hivesync_perf::links::TIMEOUT;
use hivesync_perf::{Setup, Side, other_hives};

pub trait SendingEnd {
    /// Has `write` fill a payload, in place where the engine can, and sends it.
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()>;
}

pub trait ReceivingEnd {
    /// Waits for a payload, and returns what `read` says of it.
    fn receive(&mut self, read: impl FnMut(&[u8]) -> bool) -> Result<bool>;

    /// The same for `count` in a row.
    #[inline(always)]
    fn receive_many(&mut self, count: usize, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        let mut right = true;
        for _ in 0..count {
            right &= self.receive(&mut read)?;
        }
        Ok(right)
    }
}

/// What one direction of a path carries.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub bytes: usize,
    pub senders: usize,
    pub readers: usize,
    /// Whether there is a way back.
    pub is_answered: bool,
}

impl Shape {
    pub fn single(bytes: usize) -> Self {
        Self { bytes, senders: 1, readers: 1, is_answered: true }
    }

    pub fn one_way(bytes: usize, readers: usize) -> Self {
        Self { readers, is_answered: false, ..Self::single(bytes) }
    }

    /// What this side sends and what it receives, if this is the way out. The way back is single.
    pub fn seen_from(self, setup: &Setup) -> [Self; 2] {
        let ends = usize::from(self.is_answered);
        let back = Self { senders: ends, readers: ends, ..self };
        if setup.side == Side::Ping { [self, back] } else { [back, self] }
    }
}

/// One process's ends of a path.
pub struct Ends<P: Path> {
    pub senders: Vec<P::SendingEnd>,
    pub receivers: Vec<P::ReceivingEnd>,
    /// Last, since the others need it while they are dropped.
    pub _keep: P,
}

/// Its value is whatever must live as long as its ends.
pub trait Path: Sized + 'static {
    type SendingEnd: SendingEnd;
    type ReceivingEnd: ReceivingEnd;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>>;
}

/// Spins until `attempt` gives something.
#[inline(always)]
pub fn poll<T>(mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let mut looks = 0_u32;
    let mut started = None;
    loop {
        if let Some(found) = attempt()? {
            return Ok(found);
        }
        spin_loop();
        looks += 1;
        if looks.is_multiple_of(1 << 20) {
            ensure!(started.get_or_insert_with(Instant::now).elapsed() < TIMEOUT, "no answer");
        }
    }
}

fn several<T>(count: usize, make: impl FnMut(usize) -> Result<T>) -> Result<Vec<T>> {
    (0..count).map(make).collect()
}

/// Where an engine that is given files has this side's, and the other side's.
fn files(setup: &Setup) -> Result<[PathBuf; 2]> {
    let directory = other_hives(&setup.hive);
    std::fs::create_dir_all(&directory)?;
    let (own, other) = setup.names();
    Ok([own, other].map(|name| directory.join(name)))
}

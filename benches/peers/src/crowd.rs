//! Readers that are each a process. They share the second core.

use std::fs::File;
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use hivesync_perf::links::TIMEOUT;
use hivesync_perf::{Child, Setup};
use memmap2::MmapRaw;
use rustix::process::{Pid, Signal, kill_process};

use crate::paths::poll;

/// Two counts that a crowd shares with its sender, so that no engine's way back is timed.
pub struct Board(MmapRaw);

impl Board {
    pub fn open(setup: &Setup) -> Result<Self> {
        let path = setup.hive.path().join(format!("{}.board", setup.name));
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.set_len(4096)?;
        Ok(Self(MmapRaw::map_raw(&file)?))
    }

    fn counts(&self) -> &[AtomicU64; 2] {
        // SAFETY: the mapping is a whole page that lives as long as `self`, and is used only through these.
        unsafe { &*self.0.as_ptr().cast() }
    }

    /// A reader says that it has opened its end.
    pub fn register(&self) {
        self.counts()[0].fetch_add(1, Relaxed);
    }

    /// How far the readers have got. It guards no other memory.
    pub fn progress(&self) -> &AtomicU64 {
        &self.counts()[1]
    }
}

pub struct Crowd {
    readers: Vec<Child>,
    board: Board,
}

impl Crowd {
    /// Starts `count` processes that each play the reader of this case, and waits until all are ready.
    pub fn start(setup: &Setup, contest: &str, count: usize) -> Result<Self> {
        let board = Board::open(setup)?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args([contest, "--reader", setup.name, "--echo"]).arg(setup.hive.path());
        command.arg("--cores").args(setup.cores.map(|core| core.to_string()));
        let mut readers = Vec::new();
        let started = Instant::now();
        for _ in 0..count {
            readers.push(Child(command.spawn()?));
        }
        while board.counts()[0].load(Relaxed) < count as u64 {
            ensure!(started.elapsed() < TIMEOUT, "a reader has not started");
            sleep(Duration::from_millis(1));
        }
        Ok(Self { readers, board })
    }

    pub fn len(&self) -> usize {
        self.readers.len()
    }

    /// Signals the first `count`.
    pub fn signal(&mut self, count: usize, signal: Signal) -> Result<()> {
        self.readers[..count].iter_mut().try_for_each(|Child(reader)| {
            ensure!(reader.try_wait()?.is_none(), "a reader has failed");
            Ok(kill_process(Pid::from_child(reader), signal)?)
        })
    }

    #[inline(always)]
    pub fn await_progress(&self, least: u64) -> Result<()> {
        poll(|| Ok((self.board.progress().load(Relaxed) >= least).then_some(())))
    }

    /// Waits for readers that have been told to leave.
    pub fn await_end(&mut self) {
        self.readers.iter_mut().for_each(|Child(reader)| _ = reader.wait());
    }
}

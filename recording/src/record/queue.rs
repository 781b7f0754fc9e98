//! Hands entries to a thread that writes them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::entry::{Counts, Entry};
use crate::output::{DumpOutcome, Output};
use crate::stream::ClockStep;

/// What a kill can lose stays under a quarter of a second.
const FLUSH_INTERVAL: Duration = Duration::from_millis(240);

#[derive(Debug)]
pub enum Job {
    Write(Vec<Entry>),
    SetClock(ClockStep),
    Dump(i64, Sender<DumpOutcome>),
}

#[derive(Debug)]
pub struct Queue {
    jobs: Sender<Job>,
    /// The size of the entries that wait.
    bytes: Arc<AtomicUsize>,
    thread: JoinHandle<(Counts, Result<()>)>,
}

fn work(output: &mut dyn Output, jobs: &Receiver<Job>, bytes: &AtomicUsize) -> Result<()> {
    let mut flushed_at = Instant::now();
    loop {
        match jobs.recv_timeout(FLUSH_INTERVAL.saturating_sub(flushed_at.elapsed())) {
            Ok(Job::Write(entries)) => {
                for entry in entries {
                    let size = entry.size();
                    output.write(entry)?;
                    bytes.fetch_sub(size, Relaxed);
                }
            }
            Ok(Job::SetClock(step)) => output.set_clock(step),
            Ok(Job::Dump(log_ns, outcome)) => output.dump(log_ns, outcome),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
        if flushed_at.elapsed() >= FLUSH_INTERVAL {
            flushed_at = Instant::now();
            output.flush()?;
        }
    }
}

impl Queue {
    pub fn start(mut output: Box<dyn Output>) -> Result<Self> {
        let (jobs, receiver) = mpsc::channel();
        let bytes = Arc::new(AtomicUsize::new(0));
        let shared_bytes = bytes.clone();
        let thread = std::thread::Builder::new().name("record-writer".into()).spawn(move || {
            let worked = work(&mut *output, &receiver, &shared_bytes);
            let finished = output.finish();
            (output.saved(), worked.and(finished))
        })?;
        Ok(Self { jobs, bytes, thread })
    }

    pub fn push(&self, job: Job) {
        if let Job::Write(entries) = &job {
            self.bytes.fetch_add(entries.iter().map(Entry::size).sum(), Relaxed);
        }
        // If the thread has failed, `finish` says why.
        let _ = self.jobs.send(job);
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    pub fn has_failed(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits until all is written. Returns how much has reached a file.
    pub fn finish(self) -> (Counts, Result<()>) {
        drop(self.jobs);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

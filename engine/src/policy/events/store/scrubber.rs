//! The thread that verifies the stored events in the background, and reports the damaged ones.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::archive::Archive;
use super::schema::Directory;
use super::threads::{SharedState, lock, spawn};
use crate::Result;

/// How long it rests between two passes.
const PERIOD: Duration = Duration::from_secs(24 * 3600);
/// How many times as long as it has worked it then pauses: in a routine pass, and in one that a
/// reader has asked for.
const ROUTINE_PAUSE: u32 = 19;
const URGENT_PAUSE: u32 = 3;
/// How long it rests after a pass before it heeds a request.
const LEAST_REST: Duration = Duration::from_millis(100);
const MOST_REST: Duration = Duration::from_secs(600);

#[derive(Debug)]
pub(super) struct Scrubber {
    /// None once it is stopping.
    requests: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

struct Worker {
    directory: Directory,
    shared: Arc<Mutex<SharedState>>,
    requests: Receiver<()>,
    /// Whether a reader has met damage since this pass began.
    is_asked: bool,
    is_stopping: bool,
}

impl Worker {
    fn run(mut self) {
        while !self.is_stopping {
            let started = Instant::now();
            if let Err(error) = self.pass() {
                lock(&self.shared).report(format!("cannot look for damaged events: {error}"));
            }
            // So that readers cannot keep it busy all the time, as with an event that nobody can mend.
            self.pause(started.elapsed().clamp(LEAST_REST, MOST_REST));
            if !self.is_asked {
                self.await_request(PERIOD);
            }
        }
    }

    fn await_request(&mut self, timeout: Duration) {
        match self.requests.recv_timeout(timeout) {
            Ok(()) => self.is_asked = true,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => self.is_stopping = true,
        }
    }

    /// A request is noted, and does not shorten it.
    fn pause(&mut self, time: Duration) {
        let started = Instant::now();
        while !self.is_stopping && started.elapsed() < time {
            self.await_request(time.saturating_sub(started.elapsed()));
        }
    }

    fn pass(&mut self) -> Result<()> {
        let is_urgent = std::mem::take(&mut self.is_asked);
        let archive = Archive::open(self.directory.path())?;
        let newest = archive.newest()?;
        let mut after = 0;
        while after < newest && !self.is_stopping {
            let started = Instant::now();
            let findings = archive.find_damage(after, newest)?;
            after = findings.reach;
            let mut shared = lock(&self.shared);
            shared.note_damage(findings.damaged);
            if let Some(error) = findings.unreadable {
                shared.report(format!("an event cannot be read or mended: {error}"));
            }
            drop(shared);
            let factor = if is_urgent || self.is_asked { URGENT_PAUSE } else { ROUTINE_PAUSE };
            self.pause(started.elapsed() * factor);
        }
        Ok(())
    }
}

impl Scrubber {
    /// Begins the first pass at once.
    pub fn start(directory: Directory, shared: Arc<Mutex<SharedState>>) -> Result<Self> {
        let (asker, requests) = bounded(1);
        let worker = Worker { directory, shared, requests, is_asked: false, is_stopping: false };
        Ok(Self { requests: Some(asker), thread: Some(spawn("scrub", move || worker.run())?) })
    }

    /// Has it make a quick pass soon.
    pub fn ask(&self) {
        self.requests.iter().for_each(|requests| _ = requests.try_send(()));
    }
}

impl Drop for Scrubber {
    fn drop(&mut self) {
        self.requests = None;
        self.thread.take().map(JoinHandle::join);
    }
}

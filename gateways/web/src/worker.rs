//! Does a client's slow requests in order, on a thread of their own, so that its streams go on.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde_json::Value as Json;

use crate::failure::{Code, Result};
use crate::limits::{MAX_QUEUED_REQUESTS, MAX_WAIT};
use crate::outbox::Outbox;
use crate::request::Request;

type Job = Box<dyn FnOnce() + Send>;

/// Dropping it discards the jobs that have not begun, and waits for the one that has.
#[derive(Debug)]
pub struct Worker {
    outbox: Outbox,
    has_ended: Arc<AtomicBool>,
    /// The thread starts with the first job.
    thread: Option<(SyncSender<Job>, JoinHandle<()>)>,
}

impl Worker {
    pub fn new(outbox: &Outbox) -> Self {
        Self { outbox: outbox.clone(), has_ended: Arc::default(), thread: None }
    }

    fn start(&self) -> Result<(SyncSender<Job>, JoinHandle<()>)> {
        let (sender, jobs) = sync_channel::<Job>(MAX_QUEUED_REQUESTS);
        let has_ended = self.has_ended.clone();
        let work =
            move || jobs.iter().take_while(|_| !has_ended.load(Relaxed)).for_each(|job| job());
        match thread::Builder::new().name("web-worker".into()).spawn(work) {
            Ok(thread) => Ok((sender, thread)),
            Err(error) => Err(Code::Busy.because(format!("cannot start a thread: {error}"))),
        }
    }

    /// Replies to `request` with what `work` gives. That is told how long it may wait.
    pub fn run(
        &mut self,
        request: &Request<'_>,
        work: impl FnOnce(Duration) -> Result<Json> + Send + 'static,
    ) -> Result<()> {
        let outbox = self.outbox.clone();
        let id = request.id;
        let deadline = request.deadline();
        let job = Box::new(move || {
            outbox.reply(id, deadline.time_left().and_then(|left| work(left.min(MAX_WAIT))));
        });
        let (jobs, _) = match &self.thread {
            Some(thread) => thread,
            None => self.thread.insert(self.start()?),
        };
        jobs.try_send(job).map_err(|_| {
            Code::Busy.because(format!("{MAX_QUEUED_REQUESTS} requests wait; await their replies"))
        })
    }

    /// Lets no further job begin.
    pub fn end(&self) {
        self.has_ended.store(true, Relaxed);
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.end();
        if let Some((jobs, thread)) = self.thread.take() {
            drop(jobs);
            let _ = thread.join();
        }
    }
}

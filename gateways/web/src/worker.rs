//! Does a client's slow requests in order, on a thread of their own, so that its streams go on.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use serde_json::Value as Json;

use crate::failure::{Code, Result};
use crate::outbox::Outbox;
use crate::request::Request;

/// Few, because each may hold a whole message.
const MAX_JOBS: usize = 256;

type Job = Box<dyn FnOnce() + Send>;

#[derive(Debug)]
pub struct Worker {
    outbox: Outbox,
    /// The thread starts with the first job, and ends when this is dropped.
    jobs: Option<SyncSender<Job>>,
}

impl Worker {
    pub fn new(outbox: &Outbox) -> Self {
        Self { outbox: outbox.clone(), jobs: None }
    }

    fn jobs(&mut self) -> Result<&SyncSender<Job>> {
        if let Some(jobs) = self.jobs.take() {
            return Ok(self.jobs.insert(jobs));
        }
        let (sender, receiver) = sync_channel::<Job>(MAX_JOBS);
        let thread = std::thread::Builder::new().name("web-worker".into());
        let started = thread.spawn(move || receiver.into_iter().for_each(|job| job()));
        started.map_err(|error| Code::Busy.because(format!("cannot start a thread: {error}")))?;
        Ok(self.jobs.insert(sender))
    }

    /// Replies to `request` with what `work` gives. That is told how much time it has left.
    pub fn run(
        &mut self,
        request: &Request<'_>,
        work: impl FnOnce(Duration) -> Result<Json> + Send + 'static,
    ) -> Result<()> {
        let outbox = self.outbox.clone();
        let id = request.id;
        let deadline = request.deadline();
        let job = Box::new(move || outbox.reply(id, deadline.time_left().and_then(work)));
        self.jobs()?.try_send(job).map_err(|_| {
            Code::Busy.because(format!("{MAX_JOBS} requests are waiting; await their replies"))
        })
    }
}

//! A part of `serve` that may fail, and is then started again, while the other parts go on.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use crate::log::log;

const RETRY_INTERVAL: Duration = Duration::from_secs(2);

type Start<T> = Arc<dyn Fn() -> Result<T> + Send + Sync>;

enum State<T> {
    Running(T),
    /// It is tried again at this time.
    Failed(Instant),
    /// On a thread of its own, since a slow disk must not hold up the bridge.
    Starting(JoinHandle<Result<T>>),
}

pub struct Service<T> {
    name: &'static str,
    start: Start<T>,
    state: State<T>,
    /// The last failure that was told of.
    told: String,
}

impl<T: Send + 'static> Service<T> {
    /// Starts the service on this thread. A failure is returned with it, and has not been logged
    /// yet.
    pub fn start(
        name: &'static str,
        start: impl Fn() -> Result<T> + Send + Sync + 'static,
    ) -> (Self, Option<anyhow::Error>) {
        let (state, failure) = match start() {
            Ok(running) => (State::Running(running), None),
            Err(error) => (State::Failed(Instant::now() + RETRY_INTERVAL), Some(error)),
        };
        (Self { name, start: Arc::new(start), state, told: String::new() }, failure)
    }

    pub fn running(&mut self) -> Option<&mut T> {
        if let State::Running(running) = &mut self.state { Some(running) } else { None }
    }

    /// Ends the service, and logs the cause unless it is the same as last time.
    pub fn fail(&mut self, error: &anyhow::Error) {
        self.state = State::Failed(Instant::now() + RETRY_INTERVAL);
        let problem = format!("{error:#}");
        if problem != self.told {
            log!(warn, "going on without {}, and trying it again: {problem}", self.name);
            self.told = problem;
        }
    }

    /// Starts it again if it is time to, and returns it if it has just come up.
    pub fn keep_running(&mut self) -> Option<&mut T> {
        let now = Instant::now();
        match &self.state {
            State::Failed(retry_at) if now >= *retry_at => {
                let start = self.start.clone();
                match thread::Builder::new().spawn(move || start()) {
                    Ok(thread) => self.state = State::Starting(thread),
                    Err(cause) => self.fail(&cause.into()),
                }
                None
            }
            State::Starting(thread) if thread.is_finished() => self.finish_starting(),
            _ => None,
        }
    }

    fn finish_starting(&mut self) -> Option<&mut T> {
        let State::Starting(thread) =
            std::mem::replace(&mut self.state, State::Failed(Instant::now()))
        else {
            return None;
        };
        match thread.join().unwrap_or_else(|_| Err(anyhow!("it has crashed"))) {
            Ok(running) => (self.state, self.told) = (State::Running(running), String::new()),
            Err(error) => self.fail(&error),
        }
        self.running()
    }
}

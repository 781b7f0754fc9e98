//! The threads of the routes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Wake, Waker};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::MAX_ROUTES;
use crate::status::{Problem, RouteStatus};

/// How long a route outlives its source. It takes the last messages meanwhile, and a source that
/// restarts finds it in place.
const LINGER: Duration = Duration::from_secs(2);
const RETRY_PERIOD: Duration = Duration::from_secs(1);

/// What a route's thread is told.
#[derive(Debug, Default)]
pub struct Signals {
    is_stopped: AtomicBool,
    wants_repeat: AtomicBool,
}

impl Signals {
    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    /// Whether someone has asked for a latched topic's last messages since the last call.
    pub fn take_repeat(&self) -> bool {
        self.wants_repeat.swap(false, Relaxed)
    }
}

struct Unparker(Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.0.unpark();
    }
}

/// A waker that unparks this thread.
pub fn thread_waker() -> Waker {
    Arc::new(Unparker(thread::current())).into()
}

#[derive(Debug)]
struct Worker {
    signals: Arc<Signals>,
    thread: JoinHandle<()>,
    wanted_at: Instant,
}

impl Worker {
    fn stop(&self) {
        self.signals.is_stopped.store(true, Relaxed);
        self.thread.thread().unpark();
    }
}

/// Threads by key. Dropping it ends them all.
#[derive(Debug)]
pub struct Workers<K> {
    running: BTreeMap<K, Worker>,
    has_warned: bool,
}

impl<K> Default for Workers<K> {
    fn default() -> Self {
        Self { running: BTreeMap::new(), has_warned: false }
    }
}

impl<K: Ord> Workers<K> {
    /// Notes that a route is still wanted. Returns false if it has no thread.
    pub fn keep(&mut self, key: &K) -> bool {
        self.running.get_mut(key).map(|worker| worker.wanted_at = Instant::now()).is_some()
    }

    /// Starts a thread that calls `work` until it is stopped, and reports each error.
    pub fn start(
        &mut self,
        key: K,
        status: Arc<RouteStatus>,
        mut work: impl FnMut(&Signals, &RouteStatus) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        if self.running.len() >= MAX_ROUTES {
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!(
                    "leaving out the topics past the limit of {MAX_ROUTES}; narrow the patterns"
                );
            }
            return Ok(());
        }
        let signals = Arc::new(Signals::default());
        let told = signals.clone();
        let thread = thread::Builder::new().name("ros2 route".into()).spawn(move || {
            while !told.is_stopped() {
                if let Err(error) = work(&told, &status) {
                    status.set_state("failed");
                    status.report(Problem::Setup, error);
                    thread::park_timeout(RETRY_PERIOD);
                }
            }
        })?;
        self.running.insert(key, Worker { signals, thread, wanted_at: Instant::now() });
        Ok(())
    }

    /// Stops the threads that have not been wanted for a while, unless they are `spared`.
    pub fn stop_unwanted(&mut self, is_spared: impl Fn(&K) -> bool) {
        for (key, worker) in &mut self.running {
            if is_spared(key) {
                worker.wanted_at = Instant::now();
            } else if worker.wanted_at.elapsed() > LINGER {
                worker.stop();
            }
        }
        self.running.retain(|_, worker| !worker.thread.is_finished());
    }

    /// Has each thread look at the graph now.
    pub fn wake_all(&self) {
        self.running.values().for_each(|worker| worker.thread.thread().unpark());
    }

    pub fn ask_to_repeat(&self, key: &K) {
        if let Some(worker) = self.running.get(key) {
            worker.signals.wants_repeat.store(true, Relaxed);
            worker.thread.thread().unpark();
        }
    }
}

impl<K> Drop for Workers<K> {
    fn drop(&mut self) {
        self.running.values().for_each(Worker::stop);
        for worker in std::mem::take(&mut self.running).into_values() {
            let _ = worker.thread.join();
        }
    }
}

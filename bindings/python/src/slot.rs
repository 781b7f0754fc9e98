//! Sharing one of the engine's handles among Python's threads.
//!
//! No Python code runs while a slot is locked, and nobody waits for the lock with the GIL. So neither
//! a finalizer nor a signal handler can deadlock on it.

use std::fmt::Debug;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use hivesync::Error;
use parking_lot::{Mutex, MutexGuard};
use pyo3::prelude::*;

use crate::errors::{Failure, Outcome, invalid, raise};
use crate::log;

/// The longest that Ctrl-C goes unanswered.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);
/// The longest that a waiting thread keeps a handle that others use in between.
const SHARED_TURN: Duration = Duration::from_millis(1);

/// Seconds, or None for ever.
pub fn duration(timeout: Option<f64>) -> PyResult<Duration> {
    match timeout {
        None => Ok(Duration::MAX),
        Some(seconds) if seconds.is_nan() => Err(invalid("a time-out is seconds or None, not NaN")),
        // What is left until a deadline may well be negative.
        Some(seconds) => Ok(Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX)),
    }
}

/// A length of time that is no time-out, such as a period.
pub fn span(seconds: f64) -> PyResult<Duration> {
    if seconds.is_nan() {
        return Err(invalid("a length of time is seconds, not NaN"));
    }
    duration(Some(seconds))
}

/// None in place of a time-out.
pub fn unless_timed_out<R>(result: hivesync::Result<R>) -> hivesync::Result<Option<R>> {
    match result {
        Err(Error::TimedOut) => Ok(None),
        result => result.map(Some),
    }
}

/// Repeats `attempt`, without the GIL and for at most `turn` each time, until it gives something or time is up.
pub fn wait_in_steps<R: Send>(
    py: Python<'_>,
    timeout: Duration,
    turn: Duration,
    mut attempt: impl FnMut(Duration) -> Outcome<Option<R>> + Send,
) -> PyResult<Option<R>> {
    let started = Instant::now();
    let mut waited = Duration::ZERO;
    loop {
        let until = timeout.min(waited + SIGNAL_PERIOD);
        let found = py.detach(|| {
            loop {
                if let found @ (Ok(Some(_)) | Err(_)) =
                    attempt(turn.min(until.saturating_sub(waited)))
                {
                    return found;
                }
                waited = started.elapsed();
                if waited >= until {
                    return Ok(None);
                }
            }
        })?;
        if found.is_some() || waited >= timeout {
            return Ok(found);
        }
        py.check_signals()?;
    }
}

pub fn in_time<R>(found: Option<R>) -> PyResult<R> {
    found.ok_or_else(|| raise(Error::TimedOut))
}

pub trait Close: Debug + Send + Sync {
    fn close(&self);
    fn is_closed(&self) -> bool;
}

#[derive(Debug)]
pub struct Slot<T> {
    value: Mutex<Option<T>>,
    is_closed: AtomicBool,
    turn: Duration,
    /// What closing does before it drops the value, and garbage collection does not.
    on_close: fn(&mut T),
}

impl<T: Debug + Send> Close for Slot<T> {
    fn close(&self) {
        self.is_closed.store(true, SeqCst);
        // Only an `on_thread` call that Ctrl-C has left running holds the lock for longer, and it
        // closes the handle when done.
        if let Some(mut value) = self.value.try_lock_for(20 * SIGNAL_PERIOD) {
            value.take().iter_mut().for_each(self.on_close);
        }
    }

    fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }
}

impl<T: Debug + Send + 'static> Slot<T> {
    fn build(value: T, turn: Duration, on_close: fn(&mut T)) -> Arc<Self> {
        Arc::new(Self {
            value: Mutex::new(Some(value)),
            is_closed: AtomicBool::new(false),
            turn,
            on_close,
        })
    }

    pub fn new(value: T) -> Arc<Self> {
        Self::build(value, SIGNAL_PERIOD, |_| {})
    }

    pub fn with_on_close(value: T, on_close: fn(&mut T)) -> Arc<Self> {
        Self::build(value, SIGNAL_PERIOD, on_close)
    }

    /// For a handle that one thread uses while another waits on it.
    pub fn shared(value: T) -> Arc<Self> {
        Self::build(value, SHARED_TURN, |_| {})
    }

    fn run<R>(
        &self,
        mut guard: MutexGuard<'_, Option<T>>,
        work: impl FnOnce(&mut T) -> Outcome<R>,
    ) -> Outcome<R> {
        let outcome =
            guard.as_mut().filter(|_| !self.is_closed()).ok_or(Failure::Closed).and_then(work);
        if self.is_closed() {
            *guard = None;
        }
        MutexGuard::unlock_fair(guard);
        outcome
    }

    /// Only without the GIL.
    pub fn locked<R>(&self, work: impl FnOnce(&mut T) -> Outcome<R>) -> Outcome<R> {
        self.run(self.value.lock(), work)
    }

    /// Runs brief work, unless another thread has the handle.
    pub fn unless_busy<R>(&self, work: impl FnOnce(&mut T) -> Outcome<R>) -> Outcome<Option<R>> {
        self.value.try_lock().map(|guard| self.run(guard, work)).transpose()
    }

    /// Runs work that takes less time than releasing and taking the GIL would.
    pub fn quickly<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T) -> hivesync::Result<R> + Send,
    ) -> PyResult<R> {
        match self.value.try_lock() {
            Some(guard) => {
                let outcome = self.run(guard, |it| Ok(work(it)?));
                log::flush(py);
                Ok(outcome?)
            }
            None => self.detached(py, work),
        }
    }

    /// Work that may touch files.
    pub fn detached<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T) -> hivesync::Result<R> + Send,
    ) -> PyResult<R> {
        let outcome = py.detach(|| self.locked(|it| Ok(work(it)?)));
        log::flush(py);
        Ok(outcome?)
    }

    /// Work that waits, and can be tried again when its time is up.
    pub fn wait<R: Send>(
        &self,
        py: Python<'_>,
        timeout: Option<f64>,
        work: impl FnMut(&mut T, Duration) -> hivesync::Result<R> + Send,
    ) -> PyResult<R> {
        let outcome = self.wait_unless_late(py, timeout, work);
        log::flush(py);
        in_time(outcome?)
    }

    pub fn wait_unless_late<R: Send>(
        &self,
        py: Python<'_>,
        timeout: Option<f64>,
        mut work: impl FnMut(&mut T, Duration) -> hivesync::Result<R> + Send,
    ) -> PyResult<Option<R>> {
        let timeout = duration(timeout)?;
        let mut attempt = |it: &mut T, turn| Ok(unless_timed_out(work(it, turn))?);
        if let Some(guard) = self.value.try_lock() {
            let found = self.run(guard, |it| attempt(it, Duration::ZERO))?;
            if found.is_some() || timeout.is_zero() {
                return Ok(found);
            }
        }
        wait_in_steps(py, timeout, self.turn, |turn| self.locked(|it| attempt(it, turn)))
    }

    /// Runs work that waits and cannot be split into steps. It gets a thread, and runs to its end
    /// even after Ctrl-C.
    pub fn on_thread<R: Send + 'static>(
        self: &Arc<Self>,
        py: Python<'_>,
        work: impl FnOnce(&mut T) -> hivesync::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        let slot = self.clone();
        let (done, outcome) = mpsc::channel();
        let run = move || drop(done.send(slot.locked(|it| Ok(work(it)?))));
        thread::Builder::new().name("hivesync-call".into()).spawn(run)?;
        let outcome = wait_in_steps(py, Duration::MAX, SIGNAL_PERIOD, move |turn| {
            match outcome.recv_timeout(turn) {
                Ok(outcome) => outcome.map(Some),
                Err(mpsc::RecvTimeoutError::Timeout) => Ok(None),
                Err(mpsc::RecvTimeoutError::Disconnected) => panic!("a call's thread has panicked"),
            }
        });
        in_time(outcome?)
    }
}

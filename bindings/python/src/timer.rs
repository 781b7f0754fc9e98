//! Waiting for a time on the hive's clock.

use std::io::{ErrorKind, Read};
use std::net::Shutdown;
use std::os::fd::{IntoRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;

use crate::handle::Handle;
use crate::slot::{Slot, unless_timed_out};
use crate::source::delegate;

/// The longest that an alarm's thread outlasts the task that has set it.
const ALARM_TURN: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub struct Pacing {
    timer: hivesync::clock::Timer,
    /// What an alarm has found. It stays here until a caller takes it, so a cancelled task loses no cycle.
    due: Option<u64>,
}

impl Pacing {
    pub fn new(timer: hivesync::clock::Timer) -> Self {
        Self { timer, due: None }
    }

    pub fn wait(&mut self, timeout: Duration) -> hivesync::Result<u64> {
        self.due.take().map_or_else(|| self.timer.wait_timeout(timeout), Ok)
    }

    fn becomes_due(&mut self, timeout: Duration) -> hivesync::Result<bool> {
        self.due = unless_timed_out(self.wait(timeout))?;
        Ok(self.due.is_some())
    }
}

/// Shuts `socket` down once a cycle is due, or the timer fails. It gives up if the other end closes.
fn run_alarm(slot: &Slot<Pacing>, mut socket: UnixStream) {
    while socket.read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        && matches!(slot.locked(|it| Ok(it.becomes_due(ALARM_TURN)?)), Ok(false))
    {}
    // Closing it would not do, since a forked child may have a copy.
    let _ = socket.shutdown(Shutdown::Both);
}

/// Paces a loop at a fixed rate on the hive's clock.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct Timer(pub Arc<Slot<Pacing>>);

#[pymethods]
impl Timer {
    #[pyo3(signature = (timeout = None))]
    fn wait(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<u64> {
        self.0.wait(py, timeout, Pacing::wait)
    }

    #[pyo3(signature = (timeout = None))]
    fn wait_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "next_cycle", (this, timeout))
    }

    fn __iter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "cycles", (this,))
    }

    fn __aiter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "cycles_async", (this,))
    }

    /// Takes a cycle that is due. It does not wait even for an alarm that has the timer.
    fn _try_wait(&self) -> PyResult<Option<u64>> {
        let found = self.0.unless_busy(|it| Ok(unless_timed_out(it.wait(Duration::ZERO))?))?;
        Ok(found.flatten())
    }

    /// A socket, which the caller must close, that becomes readable when a cycle may be due. An event
    /// loop cannot time that itself, since a simulated clock may stop or leap at any moment.
    fn _alarm(&self) -> PyResult<RawFd> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        let slot = self.0.clone();
        thread::Builder::new()
            .name("hivesync-timer".into())
            .spawn(move || run_alarm(&slot, ours))?;
        Ok(theirs.into_raw_fd())
    }
}

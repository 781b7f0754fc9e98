//! Driving the hive's clock.

use std::sync::Arc;
use std::time::Duration;

use hivesync::clock::SimulatedClock as Driver;
use pyo3::prelude::*;

use crate::errors::timed_out;
use crate::handle::Handle;
use crate::slot::Slot;

/// Drives the clock of every node in the hive, until it is closed.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct SimulatedClock(pub Arc<Slot<Driver>>);

impl SimulatedClock {
    /// As [`Slot::wait`], but a time-out names the consumer that is to blame.
    fn wait_for_consumers(
        &self,
        py: Python<'_>,
        timeout: Option<f64>,
        work: impl FnMut(&mut Driver, Duration) -> hivesync::Result<()> + Send,
    ) -> PyResult<()> {
        if self.0.wait_unless_late(py, timeout, work)?.is_some() {
            return Ok(());
        }
        let consumer = self.awaited(py)?.unwrap_or_default();
        Err(timed_out(&format!("timed out waiting for node {consumer:?} to join or to finish")))
    }
}

#[pymethods]
impl SimulatedClock {
    fn now(&self, py: Python<'_>) -> PyResult<i64> {
        self.0.quickly(py, |clock| Ok(clock.now()))
    }

    #[pyo3(signature = (time_ns, timeout = None))]
    fn advance_to(&self, py: Python<'_>, time_ns: i64, timeout: Option<f64>) -> PyResult<()> {
        self.wait_for_consumers(py, timeout, |clock, turn| clock.advance_to(time_ns, turn))
    }

    #[pyo3(signature = (speed = 1.0, *, from_ns = None, until_ns = None))]
    fn run(
        &self,
        py: Python<'_>,
        speed: f64,
        from_ns: Option<i64>,
        until_ns: Option<i64>,
    ) -> PyResult<()> {
        self.0.quickly(py, |clock| {
            clock.run(from_ns.unwrap_or(i64::MIN), until_ns.unwrap_or(i64::MAX), speed)
        })
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        self.0.quickly(py, |clock| {
            clock.stop();
            Ok(())
        })
    }

    fn jump_to(&self, py: Python<'_>, time_ns: i64) -> PyResult<()> {
        self.0.quickly(py, |clock| clock.jump_to(time_ns))
    }

    fn lock_step(&self, py: Python<'_>, consumer: &str) -> PyResult<()> {
        self.0.quickly(py, |clock| clock.lock_step(consumer))
    }

    #[pyo3(signature = (timeout = None))]
    fn settle(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        self.wait_for_consumers(py, timeout, Driver::settle)
    }

    #[getter]
    fn awaited(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.0.quickly(py, |clock| Ok(clock.awaited().map(String::from)))
    }
}

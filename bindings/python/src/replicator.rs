//! Copies of large tables, by hello.

use std::sync::Arc;
use std::time::Instant;

use hivesync::Error;
use hivesync::policy::hello::{self, DEFAULT_DELAY};
use pyo3::prelude::*;

use crate::handle::Handle;
use crate::log;
use crate::record::python_record;
use crate::slot::{Slot, duration, span};
use crate::source::delegate;
use crate::values::names;

/// Shares tables with other nodes, and keeps copies of theirs.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct TableReplicator(pub Arc<Slot<hello::TableReplicator>>);

#[pymethods]
impl TableReplicator {
    fn share(&self, py: Python<'_>, table: &str) -> PyResult<()> {
        self.0.detached(py, |it| it.share(table))
    }

    #[pyo3(signature = (table, sources = None, *, into = None, delay = None))]
    fn copy(
        &self,
        py: Python<'_>,
        table: &str,
        sources: Option<&Bound<'_, PyAny>>,
        into: Option<&str>,
        delay: Option<f64>,
    ) -> PyResult<()> {
        let (sources, delay) = (names(sources)?, delay.map_or(Ok(DEFAULT_DELAY), span)?);
        self.0.detached(py, |it| it.copy(table, into.unwrap_or(table), sources, delay))
    }

    fn remove(&self, py: Python<'_>, table: &str) -> PyResult<()> {
        self.0.detached(py, |it| it.remove(table))
    }

    #[pyo3(signature = (table, node, *, delay = None))]
    fn notify(&self, py: Python<'_>, table: &str, node: &str, delay: Option<f64>) -> PyResult<()> {
        let delay = delay.map_or(Ok(DEFAULT_DELAY), span)?;
        self.0.quickly(py, |it| it.notify(table, node, delay))
    }

    fn stop_notifying(&self, py: Python<'_>, table: &str, node: &str) -> PyResult<()> {
        self.0.quickly(py, |it| it.stop_notifying(table, node))
    }

    fn head<'py>(&self, py: Python<'py>, table: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        let head = self.0.quickly(py, |it| Ok(it.head(table)))?;
        head.map(|it| python_record(py, "Head", (it.epoch, it.tick, it.checksum))).transpose()
    }

    #[pyo3(signature = (seconds = None))]
    fn run(&self, py: Python<'_>, seconds: Option<f64>) -> PyResult<()> {
        let started = Instant::now();
        let limit = duration(seconds)?;
        let mut last_problem = String::new();
        loop {
            let left = limit.saturating_sub(started.elapsed());
            // It stops for a new problem, so that the log has it while it matters.
            let problem = self.0.wait_unless_late(py, Some(left.as_secs_f64()), |it, turn| {
                it.run(turn)?;
                let problem = it.next_problem().map(|error| error.to_string());
                problem.filter(|problem| *problem != last_problem).ok_or(Error::TimedOut)
            })?;
            let Some(problem) = problem else { return Ok(()) };
            tracing::warn!("replicating a table: {problem}");
            log::flush(py);
            last_problem = problem;
        }
    }

    #[pyo3(signature = (seconds = None))]
    fn run_async<'py>(
        this: &Bound<'py, Self>,
        seconds: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "replicate", (this, seconds))
    }
}

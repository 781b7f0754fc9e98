//! Reading a table.

use std::sync::Arc;

use pyo3::prelude::*;

use crate::slot::{Slot, duration};
use crate::source::{Readable, Source, delegate};
use crate::tick::{Shape, Tick};

/// Copies ticks of one kind of read, and their catalog only when it has changed.
#[derive(Debug)]
struct Copier {
    table: String,
    lists_changes: bool,
    shape: Option<Arc<Shape>>,
}

impl Copier {
    fn copy(&mut self, tick: hivesync::Tick<'_>) -> Tick {
        if tick.fields_changed() {
            self.shape = None;
        }
        let fresh = || Arc::new(Shape { table: self.table.clone(), catalog: tick.raw().0.clone() });
        let shape = self.shape.get_or_insert_with(fresh).clone();
        Tick::copy(&tick, shape, self.lists_changes.then(|| tick.changed().collect()))
    }
}

#[derive(Debug)]
pub struct Reading {
    reader: hivesync::TableReader,
    newest: Copier,
    every: Copier,
}

impl Reading {
    pub fn new(reader: hivesync::TableReader) -> Self {
        let copier =
            |lists_changes| Copier { table: reader.name().into(), lists_changes, shape: None };
        Self { newest: copier(false), every: copier(true), reader }
    }
}

impl Readable for Reading {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        &mut self.reader
    }
}

/// Reads a table's newest tick, or every tick.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct TableReader(pub Arc<Slot<Reading>>);

#[pymethods]
impl TableReader {
    #[pyo3(signature = (max_age = None))]
    fn latest(&self, py: Python<'_>, max_age: Option<f64>) -> PyResult<Tick> {
        let max_age = max_age.map(|seconds| duration(Some(seconds))).transpose()?;
        self.0.quickly(py, |it| {
            let tick = match max_age {
                Some(max_age) => it.reader.snapshot_within(max_age),
                None => it.reader.snapshot(),
            };
            Ok(it.newest.copy(tick?))
        })
    }

    #[pyo3(signature = (timeout = None))]
    fn wait(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        self.0.wait(py, timeout, |it, turn| it.reader.wait(turn))
    }

    #[pyo3(signature = (timeout = None))]
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Tick> {
        self.0.wait(py, timeout, |it, turn| Ok(it.every.copy(it.reader.next(turn)?)))
    }

    fn try_next(&self, py: Python<'_>) -> PyResult<Option<Tick>> {
        self.0.quickly(py, |it| Ok(it.reader.try_next()?.map(|tick| it.every.copy(tick))))
    }

    #[pyo3(signature = (timeout = None))]
    fn next_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }

    #[getter]
    fn name(&self, py: Python<'_>) -> PyResult<String> {
        self.0.quickly(py, |it| Ok(it.reader.name().into()))
    }

    #[getter]
    fn missed(&self, py: Python<'_>) -> PyResult<u64> {
        self.0.quickly(py, |it| Ok(it.reader.missed()))
    }

    #[getter]
    fn writer_alive(&self, py: Python<'_>) -> PyResult<bool> {
        self.0.quickly(py, |it| Ok(it.reader.writer_alive()))
    }
}

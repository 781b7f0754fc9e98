//! Reading a table.

use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;
use std::time::Duration;

use hivesync::dynamic::{Description, Entry, EntryKind, Fields};
use pyo3::prelude::*;

use crate::declared::Declared;
use crate::history::History;
use crate::slot::{Slot, duration};
use crate::source::{Readable, Source, delegate};
use crate::tick::{Shape, Tick};
use crate::ticks::Ticks;

/// Copies the ticks of one kind of read. They share their fields for as long as those stay the same.
#[derive(Debug)]
struct Copier {
    lists_changes: bool,
    declared: Option<Arc<Declared>>,
    shape: Arc<Shape>,
}

impl Copier {
    fn copy(&mut self, tick: hivesync::Tick<'_>) -> hivesync::Result<Tick> {
        let row = tick.to_row_sharing(&self.shape.fields);
        let fields = row.fields();
        if *fields != self.shape.fields || tick.fields_changed() {
            let plan = |declared: &Arc<Declared>| {
                fields.plan_for(declared.data_type()).map(|plan| (declared.clone(), plan))
            };
            let typed = self.declared.as_ref().map(plan).transpose()?;
            self.shape =
                Arc::new(Shape { typed, ..Shape::untyped(&self.shape.table, fields.clone()) });
        }
        let changed = self.lists_changes.then(|| tick.changed().collect());
        Ok(Tick::copy(&tick, self.shape.clone(), row, changed))
    }
}

#[derive(Debug)]
pub struct Reading {
    reader: hivesync::TableReader,
    newest: Copier,
    every: Copier,
    past: Copier,
}

impl Reading {
    /// It fails if the table is here already, and does not match the declared type.
    pub fn open(
        node: &hivesync::Node,
        table: &str,
        declared: Option<Arc<Declared>>,
        history: History,
    ) -> hivesync::Result<Self> {
        let mut reader = node.watch(table)?;
        history.ask_of_mirror(&mut reader)?;
        if let Some(declared) = declared.as_ref().filter(|_| !table.contains(':'))
            && let Ok(Description::Table(fields)) =
                node.describe(&Entry::new(EntryKind::Table, table), Duration::ZERO)
        {
            fields.plan_for(declared.data_type())?;
        }
        let shape = Arc::new(Shape::untyped(table, Fields::default()));
        let copier = |lists_changes| Copier {
            lists_changes,
            declared: declared.clone(),
            shape: shape.clone(),
        };
        Ok(Self { newest: copier(false), every: copier(true), past: copier(false), reader })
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
            it.newest.copy(tick?)
        })
    }

    #[pyo3(signature = (timeout = None))]
    fn wait(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        self.0.wait(py, timeout, |it, turn| it.reader.wait(turn))
    }

    #[pyo3(signature = (timeout = None))]
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Tick> {
        self.0.wait(py, timeout, |it, turn| it.every.copy(it.reader.next(turn)?))
    }

    fn try_next(&self, py: Python<'_>) -> PyResult<Option<Tick>> {
        self.0.quickly(py, |it| it.reader.try_next()?.map(|tick| it.every.copy(tick)).transpose())
    }

    #[pyo3(signature = (timeout = None))]
    fn next_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }

    #[pyo3(signature = (time_ns, *, interpolate = false))]
    fn at(&self, py: Python<'_>, time_ns: i64, interpolate: bool) -> PyResult<Tick> {
        self.0.quickly(py, |it| {
            let tick = match interpolate {
                true => it.reader.interpolated_at(time_ns),
                false => it.reader.at(time_ns),
            };
            it.past.copy(tick?)
        })
    }

    #[pyo3(signature = (since_ns = None, until_ns = None))]
    fn range(
        &self,
        py: Python<'_>,
        since_ns: Option<i64>,
        until_ns: Option<i64>,
    ) -> PyResult<Ticks> {
        let times = (since_ns.map_or(Unbounded, Included), until_ns.map_or(Unbounded, Included));
        self.0.detached(py, |it| {
            let found = it.reader.range(times)?;
            let fields = Fields::new(found.fields().iter().cloned())?;
            let ticks = found.iter().map(|tick| it.past.copy(tick)).collect::<Result<_, _>>()?;
            Ok(Ticks { shape: Shape::untyped(it.reader.name(), fields), ticks })
        })
    }

    fn kept_times(&self, py: Python<'_>) -> PyResult<(i64, i64)> {
        self.0.quickly(py, |it| Ok(it.reader.kept_times()?.into_inner()))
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

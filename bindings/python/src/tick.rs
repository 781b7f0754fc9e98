//! One tick of a table, as a mapping.

use std::sync::Arc;

use hivesync::clock::CommitTime;
use hivesync::data::{Datum, Plan};
use hivesync::dynamic::{Fields, Row};
use hivesync::{Value, uptime_ns};
use numpy::{PyArray1, PyUntypedArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator, PyList, PyType};

use crate::declared::Declared;
use crate::errors::{invalid, raise, unknown_field};
use crate::fields::{Field, listed};
use crate::values::to_python;

/// What all ticks share until the fields change.
#[derive(Debug)]
pub struct Shape {
    pub table: String,
    pub fields: Fields,
    /// The reader's own type, and the plan for reading these fields as that.
    pub typed: Option<(Arc<Declared>, Plan)>,
}

impl Shape {
    pub fn untyped(table: &str, fields: Fields) -> Self {
        Self { table: table.into(), fields, typed: None }
    }

    pub fn index_of(&self, name: &str) -> PyResult<usize> {
        self.fields.index_of(name).ok_or_else(|| unknown_field(&self.table, name))
    }

    /// None also for what is not text, as in any mapping.
    pub fn find(&self, name: &Bound<'_, PyAny>) -> Option<usize> {
        self.fields.index_of(name.extract().ok()?)
    }

    pub fn names<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.fields.iter().map(|field| field.name()))?.try_iter()
    }
}

/// Every value of one tick. It is a copy, to be kept for as long as you like.
#[pyclass(module = "hivesync", frozen, mapping, generic)]
#[derive(Debug, Clone)]
pub struct Tick {
    shape: Arc<Shape>,
    pub row: Row,
    /// None for all.
    changed: Option<Vec<usize>>,
    #[pyo3(get)]
    pub tick: u64,
    #[pyo3(get)]
    pub time_ns: i64,
    #[pyo3(get)]
    committed_ns: u64,
    commit_time: CommitTime,
    #[pyo3(get)]
    pub missed: u64,
    #[pyo3(get)]
    writer_alive: bool,
    #[pyo3(get)]
    is_exact: bool,
}

/// A tick as a dict of plain values.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
struct Pickled {
    table: String,
    fields: Vec<Py<Field>>,
    image: Vec<u32>,
    changed: Option<Vec<usize>>,
    tick: u64,
    time_ns: i64,
    committed_ns: u64,
    committed_uptime_ns: u64,
    missed: u64,
    writer_alive: bool,
    /// The first release did not have this.
    #[pyo3(default = true)]
    is_exact: bool,
}

impl Tick {
    /// Whether both are one tick of one table, however each was read.
    fn is_same(&self, other: &Self) -> bool {
        self.shape.table == other.shape.table
            && (self.tick, self.time_ns) == (other.tick, other.time_ns)
            && self.row.as_words() == other.row.as_words()
            && self.fields() == other.fields()
    }

    fn has_values(&self, values: &Bound<'_, PyDict>) -> PyResult<bool> {
        // An array's `==` gives an array.
        fn plain(value: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
            if value.is_instance_of::<PyUntypedArray>() {
                value.call_method0("tolist")
            } else {
                Ok(value)
            }
        }
        let fields = self.row.fields();
        for (index, field) in fields.iter().enumerate() {
            let Some(theirs) = values.get_item(field.name())? else { return Ok(false) };
            if !plain(self.field(values.py(), index)?)?.eq(plain(theirs)?)? {
                return Ok(false);
            }
        }
        Ok(values.len() == fields.len())
    }

    pub fn copy(
        tick: &hivesync::Tick<'_>,
        shape: Arc<Shape>,
        row: Row,
        changed: Option<Vec<usize>>,
    ) -> Self {
        Self {
            shape,
            row,
            changed,
            tick: tick.tick(),
            time_ns: tick.time_ns(),
            committed_ns: tick.committed_ns(),
            commit_time: tick.commit_time(),
            missed: tick.missed(),
            writer_alive: tick.writer_alive(),
            is_exact: tick.is_exact(),
        }
    }

    fn field<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyAny>> {
        to_python(py, self.row.value(index))
    }
}

#[pymethods]
impl Tick {
    fn __getitem__<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        self.field(py, self.shape.index_of(name)?)
    }

    fn __len__(&self) -> usize {
        self.row.fields().len()
    }

    fn __contains__(&self, name: &Bound<'_, PyAny>) -> bool {
        self.shape.find(name).is_some()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.shape.names(py)
    }

    #[pyo3(signature = (key, default = None, /))]
    fn get<'py>(
        &self,
        key: &Bound<'py, PyAny>,
        default: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.shape.find(key).map_or(Ok(default), |index| self.field(key.py(), index).map(Some))
    }

    fn to_numpy<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let mut values = Vec::with_capacity(self.row.fields().value_count());
        values.extend(self.row.iter().flat_map(|field| field.values()).map(Value::to_f64));
        PyArray1::from_vec(py, values)
    }

    #[getter]
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let Some((declared, plan)) = &self.shape.typed else {
            let values = PyDict::new(py);
            for (index, field) in self.row.fields().iter().enumerate() {
                values.set_item(field.name(), self.field(py, index)?)?;
            }
            return Ok(values.into_any());
        };
        let mut datum = Datum::default();
        self.row.decode(&mut datum, plan).map_err(raise)?;
        declared.build(py, &datum)
    }

    #[getter]
    fn fields(&self) -> Vec<Field> {
        listed(self.row.fields())
    }

    #[getter]
    fn changed(&self) -> Vec<&str> {
        let fields = self.row.fields();
        match &self.changed {
            Some(indexes) => indexes.iter().map(|&index| fields[index].name()).collect(),
            None => fields.iter().map(|field| field.name()).collect(),
        }
    }

    #[getter]
    fn age(&self) -> f64 {
        self.commit_time.age().as_nanos() as f64 / 1e9
    }

    fn __eq__<'py>(&self, other: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = other.py();
        match (other.cast::<Self>(), other.cast::<PyDict>()) {
            (Ok(tick), _) => self.is_same(tick.get()).into_bound_py_any(py),
            (_, Ok(values)) => self.has_values(values)?.into_bound_py_any(py),
            _ => Ok(py.NotImplemented().into_bound(py)),
        }
    }

    fn __hash__(&self) -> u64 {
        self.tick ^ self.time_ns as u64
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<(Bound<'py, PyAny>, (Pickled,))> {
        let tick = this.get();
        // A pickle has no hive, so it ages in real time from here on.
        let age_ns = tick.commit_time.age().as_nanos() as u64;
        let pickled = Pickled {
            table: tick.shape.table.clone(),
            fields: tick
                .fields()
                .into_iter()
                .map(|it| Py::new(this.py(), it))
                .collect::<PyResult<_>>()?,
            image: tick.row.as_words().to_vec(),
            changed: tick.changed.clone(),
            tick: tick.tick,
            time_ns: tick.time_ns,
            committed_ns: tick.committed_ns,
            committed_uptime_ns: uptime_ns().wrapping_sub(age_ns),
            missed: tick.missed,
            writer_alive: tick.writer_alive,
            is_exact: tick.is_exact,
        };
        Ok((this.get_type().getattr("_unpickle")?, (pickled,)))
    }

    #[classmethod]
    fn _unpickle(_class: &Bound<'_, PyType>, pickled: Pickled) -> PyResult<Self> {
        let specs = pickled.fields.iter().map(|field| field.get().0.clone());
        let fields = Fields::new(specs).map_err(raise)?;
        let has_valid_changes = pickled.changed.iter().flatten().all(|&index| index < fields.len());
        let row = Row::from_words(fields.clone(), pickled.image).ok().filter(|_| has_valid_changes);
        Ok(Self {
            row: row.ok_or_else(|| invalid("the pickled tick is damaged"))?,
            shape: Arc::new(Shape::untyped(&pickled.table, fields)),
            changed: pickled.changed,
            tick: pickled.tick,
            time_ns: pickled.time_ns,
            committed_ns: pickled.committed_ns,
            commit_time: CommitTime::from_uptime(pickled.committed_uptime_ns),
            missed: pickled.missed,
            writer_alive: pickled.writer_alive,
            is_exact: pickled.is_exact,
        })
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        const SHOWN: usize = 20;
        let values = PyDict::new(py);
        for (index, field) in self.row.fields().iter().enumerate().take(SHOWN) {
            values.set_item(field.name(), self.field(py, index)?)?;
        }
        let more = if self.__len__() > SHOWN { " and more" } else { "" };
        Ok(format!("<Tick {} of {:?}: {}{more}>", self.tick, self.shape.table, values.repr()?))
    }
}

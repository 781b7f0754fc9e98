//! One tick of a table, as a mapping.

use std::sync::Arc;

use hivesync::{Value, now_ns};
use hivesync_codec::table::Catalog;
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator, PyList};

use crate::errors::unknown_field;
use crate::fields::{Field, listed};
use crate::values::to_python;

/// What all ticks share until the fields change.
#[derive(Debug)]
pub struct Shape {
    pub table: String,
    pub catalog: Catalog,
}

impl Shape {
    pub fn index_of(&self, name: &str) -> PyResult<usize> {
        self.catalog.index_of(name).ok_or_else(|| unknown_field(&self.table, name))
    }

    /// None also for what is not text, as in any mapping.
    pub fn find(&self, name: &Bound<'_, PyAny>) -> Option<usize> {
        self.catalog.index_of(name.extract().ok()?)
    }

    pub fn names<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.catalog.fields().iter().map(|field| field.name()))?.try_iter()
    }
}

/// One of `collections.abc`'s views of a mapping.
pub fn view<'py>(mapping: &Bound<'py, PyAny>, class: &str) -> PyResult<Bound<'py, PyAny>> {
    mapping.py().import("collections.abc")?.getattr(class)?.call1((mapping,))
}

/// Every value of one tick. It is a copy, to be kept for as long as you like.
#[pyclass(module = "hivesync", frozen, mapping)]
#[derive(Debug)]
pub struct Tick {
    shape: Arc<Shape>,
    image: Vec<u32>,
    /// None for all.
    changed: Option<Vec<usize>>,
    #[pyo3(get)]
    tick: u64,
    #[pyo3(get)]
    time_ns: i64,
    #[pyo3(get)]
    committed_ns: u64,
    #[pyo3(get)]
    missed: u64,
    #[pyo3(get)]
    writer_alive: bool,
}

impl Tick {
    pub fn copy(tick: &hivesync::Tick<'_>, shape: Arc<Shape>, changed: Option<Vec<usize>>) -> Self {
        Self {
            shape,
            image: tick.raw().1.to_vec(),
            changed,
            tick: tick.tick(),
            time_ns: tick.time_ns(),
            committed_ns: tick.committed_ns(),
            missed: tick.missed(),
            writer_alive: tick.writer_alive(),
        }
    }

    fn value<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyAny>> {
        let catalog = &self.shape.catalog;
        to_python(py, &catalog.fields()[index], &self.image[catalog.words_of(index)])
    }
}

#[pymethods]
impl Tick {
    fn __getitem__<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        self.value(py, self.shape.index_of(name)?)
    }

    fn __len__(&self) -> usize {
        self.shape.catalog.fields().len()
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
        self.shape.find(key).map_or(Ok(default), |index| self.value(key.py(), index).map(Some))
    }

    fn keys<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        view(this, "KeysView")
    }

    fn values<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        view(this, "ValuesView")
    }

    fn items<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        view(this, "ItemsView")
    }

    fn to_numpy<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let catalog = &self.shape.catalog;
        let mut values = Vec::with_capacity(catalog.value_count());
        for (index, field) in catalog.fields().iter().enumerate() {
            let words = catalog.words_of(index).step_by(field.field_type().words());
            values.extend(
                words.map(|word| Value::load(field.field_type(), &self.image, word).to_f64()),
            );
        }
        PyArray1::from_vec(py, values)
    }

    #[getter]
    fn fields(&self) -> Vec<Field> {
        listed(self.shape.catalog.fields())
    }

    #[getter]
    fn changed(&self) -> Vec<&str> {
        let fields = self.shape.catalog.fields();
        match &self.changed {
            Some(indexes) => indexes.iter().map(|&index| fields[index].name()).collect(),
            None => fields.iter().map(|field| field.name()).collect(),
        }
    }

    #[getter]
    fn age(&self) -> f64 {
        now_ns().saturating_sub(self.committed_ns) as f64 / 1e9
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        const SHOWN: usize = 20;
        let values = PyDict::new(py);
        for (index, field) in self.shape.catalog.fields().iter().enumerate().take(SHOWN) {
            values.set_item(field.name(), self.value(py, index)?)?;
        }
        let more = if self.__len__() > SHOWN { " and more" } else { "" };
        Ok(format!("<Tick {} of {:?}: {}{more}>", self.tick, self.shape.table, values.repr()?))
    }
}

//! A stretch of a table's history, by tick or by field.

use hivesync::dynamic::Row;
use hivesync::{FieldSpec, Scalar};
use numpy::{Element, PyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyIterator, PyList};

use crate::errors::wrong_type;
use crate::fields::{Field, listed};
use crate::tick::{Shape, Tick};
use crate::values::to_python;

/// The ticks between two source times. As in a structured NumPy array, a name gives a column and a
/// number gives a row.
#[pyclass(module = "hivesync", frozen, generic)]
#[derive(Debug)]
pub struct Ticks {
    pub shape: Shape,
    pub ticks: Vec<Tick>,
}

impl Ticks {
    fn rows(&self) -> impl Iterator<Item = &Row> {
        self.ticks.iter().map(|tick| &tick.row)
    }

    /// The numbers of the field at `index` in every tick, one after another, if their type is `T`.
    fn numbers<'py, T: Scalar + Element>(
        &self,
        py: Python<'py>,
        index: usize,
    ) -> Option<Bound<'py, PyAny>> {
        (self.shape.fields[index].field_type() == T::TYPE).then(|| {
            let numbers = self.rows().filter_map(|row| row.value(index).elements::<T>()).flatten();
            PyArray1::from_iter(py, numbers).into_any()
        })
    }

    fn column<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyAny>> {
        let field: &FieldSpec = &self.shape.fields[index];
        if !field.is_numeric() {
            let objects = self.rows().map(|row| Ok(to_python(py, row.value(index))?.unbind()));
            return Ok(PyArray1::from_vec(py, objects.collect::<PyResult<_>>()?).into_any());
        }
        let converters = [
            Self::numbers::<f64>,
            Self::numbers::<f32>,
            Self::numbers::<i64>,
            Self::numbers::<u64>,
            Self::numbers::<bool>,
            Self::numbers::<i8>,
            Self::numbers::<u8>,
            Self::numbers::<i16>,
            Self::numbers::<u16>,
            Self::numbers::<i32>,
            Self::numbers::<u32>,
        ];
        let numbers = converters.into_iter().find_map(|convert| convert(self, py, index));
        let numbers = numbers.ok_or_else(|| wrong_type("NumPy has no such type"))?;
        match field.array_len() {
            Some(len) => numbers.call_method1("reshape", (self.ticks.len(), len)),
            None => Ok(numbers),
        }
    }

    fn each<'py, T: Element>(
        &self,
        py: Python<'py>,
        member: impl Fn(&Tick) -> T,
    ) -> Bound<'py, PyArray1<T>> {
        PyArray1::from_iter(py, self.ticks.iter().map(member))
    }
}

#[pymethods]
impl Ticks {
    fn __getitem__<'py>(&self, key: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = key.py();
        if let Ok(name) = key.extract() {
            return self.column(py, self.shape.index_of(name)?);
        }
        let index: isize = key.extract()?;
        let start = if index < 0 { self.ticks.len() } else { 0 };
        let tick = start.checked_add_signed(index).and_then(|index| self.ticks.get(index));
        let tick = tick.ok_or_else(|| PyIndexError::new_err("the range has no such tick"))?;
        Ok(Bound::new(py, tick.clone())?.into_any())
    }

    fn __len__(&self) -> usize {
        self.ticks.len()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.ticks.iter().cloned())?.try_iter()
    }

    fn keys(&self) -> Vec<&str> {
        self.shape.fields.iter().map(FieldSpec::name).collect()
    }

    #[getter]
    fn fields(&self) -> Vec<Field> {
        listed(&self.shape.fields)
    }

    #[getter]
    fn time_ns<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        self.each(py, |tick| tick.time_ns)
    }

    #[getter]
    fn tick<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u64>> {
        self.each(py, |tick| tick.tick)
    }

    #[getter]
    fn missed<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u64>> {
        self.each(py, |tick| tick.missed)
    }

    fn __repr__(&self) -> String {
        format!("<Ticks: {} of {:?}>", self.ticks.len(), self.shape.table)
    }
}

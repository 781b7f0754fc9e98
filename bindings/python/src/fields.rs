//! Describing a table's fields.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use hivesync::{FieldSpec, FieldType};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::errors::invalid;
use crate::record::{self, Reduced};
use crate::values::each;

/// A table's field: one value, or an array of them.
#[pyclass(module = "hivesync", name = "FieldSpec", frozen, eq)]
#[derive(Debug, PartialEq)]
pub struct Field(pub FieldSpec);

impl Field {
    const FIELDS: &[&str] = &["name", "field_type", "array_len", "resolution", "trajectory"];
}

#[pymethods]
impl Field {
    #[new]
    #[pyo3(signature = (name, field_type = "f64", array_len = None, *, resolution = None, trajectory = false))]
    fn new(
        name: &str,
        field_type: &str,
        array_len: Option<usize>,
        resolution: Option<f64>,
        trajectory: bool,
    ) -> PyResult<Self> {
        let unknown =
            || invalid(format!("{field_type:?} is no type; use f32, f64, i64, u64 or bool"));
        let field_type =
            FieldType::ALL.iter().find(|it| it.name() == field_type).ok_or_else(unknown)?;
        let mut spec = FieldSpec::new(name, *field_type);
        if let Some(len) = array_len {
            spec = spec.array(len);
        }
        if let Some(resolution) = resolution {
            spec = spec.with_resolution(resolution);
        }
        Ok(Self(if trajectory { spec.trajectory() } else { spec }))
    }

    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    #[getter]
    fn field_type(&self) -> &'static str {
        self.0.field_type().name()
    }

    #[getter]
    fn array_len(&self) -> Option<usize> {
        self.0.array_len()
    }

    #[getter]
    fn resolution(&self) -> Option<f64> {
        self.0.resolution()
    }

    #[getter]
    fn trajectory(&self) -> bool {
        self.0.is_trajectory()
    }

    fn __hash__(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::new().hash_one(self.0.name())
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

/// Fields, where a bare name is an exact `f64`.
pub fn specs(fields: &Bound<'_, PyAny>) -> PyResult<Vec<FieldSpec>> {
    each(fields, |field| match (field.cast::<Field>(), field.extract::<&str>()) {
        (Ok(field), _) => Ok(field.get().0.clone()),
        (_, Ok(name)) => Ok(name.into()),
        _ => Err(PyTypeError::new_err("a field is a name or a FieldSpec")),
    })
}

pub fn listed(fields: &[FieldSpec]) -> Vec<Field> {
    fields.iter().cloned().map(Field).collect()
}

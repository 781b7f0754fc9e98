//! Describing a table's fields.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use hivesync::data::{DataType, FieldSpec};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::errors::invalid;
use crate::record::{self, Reduced};
use crate::values::each;

/// A table's field: its name, its type, and perhaps its unit, description and resolution.
#[pyclass(module = "hivesync", name = "FieldSpec", frozen, eq)]
#[derive(Debug)]
pub struct Field(pub FieldSpec);

/// Compares what Python can see, which is all that a pickle keeps.
impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        (self.name(), self.0.to_string()) == (other.name(), other.0.to_string())
            && (self.resolution(), self.trajectory()) == (other.resolution(), other.trajectory())
            && (self.unit(), self.description()) == (other.unit(), other.description())
    }
}

impl Field {
    const FIELDS: &[&str] =
        &["name", "field_type", "array_len", "resolution", "trajectory", "unit", "description"];
}

#[pymethods]
impl Field {
    #[new]
    #[pyo3(signature = (name, field_type = "f64", array_len = None, *, resolution = None, trajectory = false, unit = None, description = None))]
    fn new(
        name: &str,
        field_type: &str,
        array_len: Option<usize>,
        resolution: Option<f64>,
        trajectory: bool,
        unit: Option<&str>,
        description: Option<&str>,
    ) -> PyResult<Self> {
        let element = field_type.parse::<DataType>().map_err(|_| {
            invalid(format!(
                "{field_type:?} is no type; use f32, f64, bool, i8 to i64, u8 to u64, or one such as \
                 text(64), bytes(16), enum(A|B), f32[..8] or {{x: f32, y: f32}}"
            ))
        })?;
        let mut spec = FieldSpec::of(name, array_len.into_iter().fold(element, DataType::array))
            .with_unit(unit.unwrap_or_default())
            .with_description(description.unwrap_or_default());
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
    fn field_type(&self) -> String {
        let data_type = self.0.data_type();
        self.0.array_len().and(data_type.element()).unwrap_or(data_type).to_string()
    }

    #[getter]
    fn unit(&self) -> Option<&str> {
        self.0.unit()
    }

    #[getter]
    fn description(&self) -> Option<&str> {
        self.0.description()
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

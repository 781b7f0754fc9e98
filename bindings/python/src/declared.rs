//! The types that a Python program declares. `hivesync._types` reads them from annotations.

use std::sync::Arc;

use hivesync::FieldSpec;
use hivesync::data::{DataType, Datum, StructType};
use pyo3::prelude::*;

use crate::datum::from_datum;
use crate::errors::raise;
use crate::fields::Field;

/// A type, for `hivesync._types` to build others from.
#[pyclass(module = "hivesync", name = "_DataType", frozen)]
#[derive(Debug)]
pub struct Type(DataType);

#[pymethods]
impl Type {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        text.parse().map(Self).map_err(raise)
    }

    #[staticmethod]
    fn structure(name: &str, members: Vec<PyRef<'_, Field>>) -> Self {
        Self(StructType::new(name, members.iter().map(|member| member.0.clone())).into())
    }

    fn array(&self, len: usize) -> Self {
        Self(self.0.clone().array(len))
    }

    fn list(&self, max_len: Option<usize>) -> Self {
        Self(self.0.clone().list(max_len))
    }

    fn field(
        &self,
        name: &str,
        unit: &str,
        description: &str,
        resolution: f64,
        optional: bool,
    ) -> Field {
        let field =
            FieldSpec::of(name, self.0.clone()).with_unit(unit).with_description(description);
        let field = field.with_resolution(resolution);
        Field(if optional { field.optional() } else { field })
    }
}

/// A type, and the function that turns its plain values into the program's own classes.
#[derive(Debug)]
pub struct Declared {
    pub spec: FieldSpec,
    build: Py<PyAny>,
}

impl Declared {
    /// The field `name`, with the type that an annotation stands for.
    pub fn of(name: &str, annotation: &Bound<'_, PyAny>) -> PyResult<Arc<Self>> {
        let declare = annotation.py().import("hivesync._types")?.getattr("declare")?;
        let (field, build): (Bound<'_, Field>, _) = declare.call1((name, annotation))?.extract()?;
        Ok(Arc::new(Self { spec: field.get().0.clone(), build }))
    }

    /// The type of a table or a topic, if one is given.
    pub fn optional(annotation: Option<&Bound<'_, PyAny>>) -> PyResult<Option<Arc<Self>>> {
        annotation.map(|annotation| Self::of("value", annotation)).transpose()
    }

    pub fn data_type(&self) -> &DataType {
        self.spec.data_type()
    }

    pub fn build_from_plain<'py>(&self, plain: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        self.build.bind(plain.py()).call1((plain,))
    }

    pub fn build<'py>(&self, py: Python<'py>, datum: &Datum) -> PyResult<Bound<'py, PyAny>> {
        self.build_from_plain(from_datum(py, datum)?)
    }
}

//! Secret keys. Public ones are text.

use std::path::PathBuf;

use hivesync::KeyFormat;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::errors::raise;

/// An Ed25519 key that a node joins with, or signs events with.
#[pyclass(module = "hivesync", frozen)]
#[derive(Debug)]
pub struct SecretKey(pub hivesync::SecretKey);

#[pymethods]
impl SecretKey {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        text.parse().map(Self).map_err(raise)
    }

    #[staticmethod]
    fn generate() -> PyResult<Self> {
        hivesync::SecretKey::generate().map(Self).map_err(raise)
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        hivesync::SecretKey::load(path).map(Self).map_err(raise)
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(raise)
    }

    #[getter]
    fn public(&self) -> String {
        self.0.public().to_string()
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.0.public() == other.0.public()
    }

    fn __hash__(&self) -> u64 {
        u64::from_le_bytes(self.0.public().as_bytes().as_chunks().0[0])
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> (Bound<'py, PyType>, (String,)) {
        (this.get_type(), (this.get().0.export(KeyFormat::Hex),))
    }

    fn __repr__(&self) -> String {
        format!("<SecretKey of {}>", self.public())
    }
}

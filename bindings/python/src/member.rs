//! What is known of a live node.

use pyo3::prelude::*;

use crate::record::{self, Reduced};

/// A live node, of this hive or of a peer.
#[pyclass(module = "hivesync", frozen, get_all, eq, hash)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub name: String,
    pub key: String,
    pub capabilities: Vec<String>,
    pub takes_requests: bool,
}

impl Member {
    const FIELDS: &[&str] = &["name", "key", "capabilities", "takes_requests"];
}

#[pymethods]
impl Member {
    #[new]
    fn new(name: String, key: String, capabilities: Vec<String>, takes_requests: bool) -> Self {
        Self { name, key, capabilities, takes_requests }
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

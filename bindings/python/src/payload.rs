//! Payloads, which are anything that has the buffer protocol.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyMemoryView, PyString};

/// The bytes of anything that has the buffer protocol, in C order.
pub fn bytes_of<'py>(payload: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    match payload.cast::<PyBytes>() {
        Ok(bytes) => Ok(bytes.clone()),
        Err(_) => Ok(view_of(payload)?.call_method0("tobytes")?.cast_into()?),
    }
}

pub fn view_of<'py>(payload: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyMemoryView>> {
    if payload.is_instance_of::<PyString>() {
        return Err(PyTypeError::new_err("a payload is bytes, not str; use .encode()"));
    }
    PyMemoryView::from(payload)
}

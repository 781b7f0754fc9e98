//! What makes a class with a few named fields behave as a dataclass does.

use pyo3::prelude::*;
use pyo3::types::PyDict;

/// A longer value is cut in a `repr`.
const SHOWN_CHARACTERS: usize = 80;

/// A function and its arguments, which `pickle` and `copy` call to make the object again.
pub type Reduced<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>);

/// For `__reduce__`. The class's constructor takes these fields by keyword.
pub fn reduce<'py>(this: &Bound<'py, PyAny>, fields: &[&str]) -> PyResult<Reduced<'py>> {
    let py = this.py();
    let keywords = PyDict::new(py);
    for field in fields {
        keywords.set_item(field, this.getattr(*field)?)?;
    }
    let arguments = (this.get_type(), pyo3::types::PyTuple::empty(py), keywords);
    let construct = py.import("copyreg")?.getattr("__newobj_ex__")?;
    Ok((construct, arguments.into_pyobject(py)?.into_any()))
}

/// For `__repr__`. It leaves out the fields that are None.
pub fn repr(this: &Bound<'_, PyAny>, fields: &[&str]) -> PyResult<String> {
    let mut shown = Vec::new();
    for field in fields {
        let value = this.getattr(*field)?;
        if value.is_none() {
            continue;
        }
        let mut text = value.repr()?.to_string();
        if let Some((end, _)) = text.char_indices().nth(SHOWN_CHARACTERS) {
            text.replace_range(end.., "...");
        }
        shown.push(format!("{field}={text}"));
    }
    Ok(format!("{}({})", this.get_type().name()?, shown.join(", ")))
}

/// Makes one of the dataclasses of `hivesync._records`.
pub fn python_record<'py>(
    py: Python<'py>,
    class: &str,
    members: impl pyo3::call::PyCallArgs<'py>,
) -> PyResult<Bound<'py, PyAny>> {
    py.import("hivesync._records")?.getattr(class)?.call1(members)
}

//! Values of any type between Python and the engine. Python's objects are converted first, and then
//! written, so that no Python code runs while a handle is locked.

use hivesync::Value;
use hivesync::data::Datum;
use hivesync::limits::{MAX_DECODED_VALUES, MAX_DEPTH};
use numpy::{PyArrayDyn, PyUntypedArray};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyDict, PyFloat, PyInt, PyList, PyMapping};
use pyo3::types::{PyMemoryView, PyString};
use pyo3::{IntoPyObjectExt, intern};

use crate::errors::invalid;
use crate::payload::bytes_of;

fn is_bytes(value: &Bound<'_, PyAny>) -> bool {
    value.is_instance_of::<PyBytes>()
        || value.is_instance_of::<PyByteArray>()
        || value.is_instance_of::<PyMemoryView>()
        || value.cast::<PyArrayDyn<u8>>().is_ok()
}

fn integer(value: &Bound<'_, PyAny>) -> PyResult<Datum> {
    let signed = value.extract::<i64>().map(Datum::from);
    signed
        .or_else(|_| value.extract::<u64>().map(Datum::from))
        .or_else(|_| value.extract::<f64>().map(Datum::from))
}

type Members<'py> = Vec<(String, Bound<'py, PyAny>)>;

/// A dataclass's or a mapping's members, each with its name. None for anything else.
pub fn members_of<'py>(value: &Bound<'py, PyAny>) -> PyResult<Option<Members<'py>>> {
    if let Ok(mapping) = value.cast::<PyMapping>() {
        return mapping.items()?.extract().map(Some);
    }
    let py = value.py();
    let Some(fields) = value.getattr_opt(intern!(py, "__dataclass_fields__"))? else {
        return Ok(None);
    };
    let mut members = Vec::new();
    for (name, field) in fields.cast::<PyDict>()? {
        // A `ClassVar` or an `InitVar` is listed too, and is no field.
        if field.getattr(intern!(py, "_field_type"))?.getattr(intern!(py, "name"))?.eq("_FIELD")? {
            let name = name.cast_into::<PyString>()?;
            members.push((name.to_string(), value.getattr(name)?));
        }
    }
    Ok(Some(members))
}

fn convert(value: &Bound<'_, PyAny>, depth: usize) -> PyResult<Datum> {
    let py = value.py();
    if depth > MAX_DEPTH {
        return Err(invalid(format!("the value is nested past the limit of {MAX_DEPTH} levels")));
    }
    if value.is_instance_of::<PyFloat>() {
        return Ok(value.extract::<f64>()?.into());
    }
    if value.is_instance_of::<PyBool>() {
        return Ok(value.extract::<bool>()?.into());
    }
    if value.is_exact_instance_of::<PyInt>() {
        return integer(value);
    }
    // Before text and integers, since an enum may be either as well.
    if let Some(name) = value.getattr_opt(intern!(py, "_name_"))? {
        return Ok(Datum::Enum(name.extract::<&str>()?.into()));
    }
    if let Ok(text) = value.cast::<PyString>() {
        return Ok(text.to_str()?.into());
    }
    if is_bytes(value) {
        return Ok(Datum::Bytes(bytes_of(value)?.as_bytes().into()));
    }
    if value.is_instance_of::<PyUntypedArray>() || value.hasattr(intern!(py, "dtype"))? {
        return convert(&value.call_method0(intern!(py, "tolist"))?, depth + 1);
    }
    if let Some(members) = members_of(value)? {
        let member =
            |(name, value): &(String, _)| Ok((name.as_str().into(), convert(value, depth + 1)?));
        return members.iter().map(member).collect::<PyResult<_>>().map(Datum::Struct);
    }
    let Ok(items) = value.try_iter() else {
        let name = value.get_type().name()?;
        return integer(value)
            .map_err(|_| PyTypeError::new_err(format!("hivesync cannot store a {name}")));
    };
    // An endless iterator must not take all memory first.
    let items = items.take(MAX_DECODED_VALUES / 16).map(|item| convert(&item?, depth + 1));
    let items = items.collect::<PyResult<Vec<_>>>()?;
    if items.len() == MAX_DECODED_VALUES / 16 {
        return Err(invalid("a list has over a million elements; give them as bytes"));
    }
    Ok(Datum::List(items))
}

/// The value as it is. Writing it then converts it to its field's type, or refuses it.
pub fn to_datum(value: &Bound<'_, PyAny>) -> PyResult<Datum> {
    convert(value, 0)
}

pub fn number_to_python(py: Python<'_>, value: Value) -> PyResult<Bound<'_, PyAny>> {
    match (value, value.to_integer()) {
        (Value::Bool(flag), _) => flag.into_bound_py_any(py),
        (Value::U64(number), _) => number.into_bound_py_any(py),
        (_, Some(whole)) => (whole as i64).into_bound_py_any(py),
        _ => value.to_f64().into_bound_py_any(py),
    }
}

/// Plain values: a struct is a dict, a list is a list, and a variant is its name.
pub fn from_datum<'py>(py: Python<'py>, datum: &Datum) -> PyResult<Bound<'py, PyAny>> {
    match datum {
        Datum::Scalar(value) => number_to_python(py, *value),
        Datum::Bytes(bytes) => Ok(PyBytes::new(py, bytes).into_any()),
        Datum::List(items) => {
            let items = items.iter().map(|item| from_datum(py, item));
            Ok(PyList::new(py, items.collect::<PyResult<Vec<_>>>()?)?.into_any())
        }
        Datum::Struct(members) => {
            let dict = PyDict::new(py);
            for (name, value) in members {
                dict.set_item(&**name, from_datum(py, value)?)?;
            }
            Ok(dict.into_any())
        }
        other => other.as_str().into_bound_py_any(py),
    }
}

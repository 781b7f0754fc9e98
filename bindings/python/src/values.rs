//! Values between Python and a table's image.

use hivesync::data::Datum;
use hivesync::dynamic::FieldValue;
use hivesync::limits::MAX_VALUES;
use hivesync::{FieldSpec, FieldType, Scalar, Value};
use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::datum::{from_datum, number_to_python, to_datum};
use crate::errors::{invalid, raise, wrong_type};

/// Has NumPy imported now, and not by a first array: see `hivesync/__init__.py`.
pub fn load_numpy(py: Python<'_>) -> PyResult<()> {
    py.import("numpy")?;
    PyArray1::<f64>::from_vec(py, Vec::new()).readwrite().make_nonwriteable();
    Ok(())
}

/// Converts each item of an iterable. Text is refused, as its letters are never what was meant.
pub fn each<'py, T>(
    items: &Bound<'py, PyAny>,
    mut convert: impl FnMut(&Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<Vec<T>> {
    if items.is_instance_of::<PyString>() {
        return Err(PyTypeError::new_err("a list is wanted here, not one str"));
    }
    // The engine refuses one too many; an endless iterator must not take all memory first.
    items.try_iter()?.take(MAX_VALUES + 1).map(|item| convert(&item?)).collect()
}

pub fn names(items: Option<&Bound<'_, PyAny>>) -> PyResult<Vec<String>> {
    items.map_or(Ok(Vec::new()), |items| each(items, |item| item.extract()))
}

pub fn narrow(value: f64) -> PyResult<Value> {
    if value.is_finite() && (value as f32).is_infinite() {
        return Err(PyOverflowError::new_err(format!("{value:e} is too large for an f32")));
    }
    Ok(Value::F32(value as f32))
}

fn scalar(field_type: FieldType, value: &Bound<'_, PyAny>) -> PyResult<Value> {
    Ok(match field_type {
        FieldType::F32 => narrow(value.extract()?)?,
        FieldType::I8 => Value::I8(value.extract()?),
        FieldType::U8 => Value::U8(value.extract()?),
        FieldType::I16 => Value::I16(value.extract()?),
        FieldType::U16 => Value::U16(value.extract()?),
        FieldType::I32 => Value::I32(value.extract()?),
        FieldType::U32 => Value::U32(value.extract()?),
        FieldType::I64 => Value::I64(value.extract()?),
        FieldType::U64 => Value::U64(value.extract()?),
        FieldType::Bool => Value::Bool(value.extract()?),
        _ => Value::F64(value.extract()?),
    })
}

/// The elements of an array of `T`, if they lie in order.
fn elements<T: Element + Copy>(
    array: &Bound<'_, PyAny>,
    convert: impl Fn(T) -> PyResult<Value>,
) -> Option<PyResult<Vec<Value>>> {
    let array = array.cast::<PyArrayDyn<T>>().ok().filter(|it| it.is_c_contiguous())?;
    Some(array.to_vec().ok()?.into_iter().map(convert).collect())
}

fn array_values(field_type: FieldType, value: &Bound<'_, PyAny>) -> PyResult<Vec<Value>> {
    let Ok(array) = value.cast::<PyUntypedArray>() else {
        return each(value, |item| scalar(field_type, item));
    };
    if array.len() > MAX_VALUES {
        return Err(invalid(format!("no field has as many as {} values", array.len())));
    }
    let direct = match field_type {
        FieldType::F32 => {
            elements(value, |it| Ok(Value::F32(it))).or_else(|| elements(value, narrow))
        }
        FieldType::F64 => elements(value, |it| Ok(Value::F64(it))),
        FieldType::I64 => elements(value, |it| Ok(Value::I64(it))),
        FieldType::U64 => elements(value, |it| Ok(Value::U64(it))),
        _ => None,
    };
    direct.unwrap_or_else(|| {
        each(&value.call_method0("ravel")?.call_method0("tolist")?, |it| scalar(field_type, it))
    })
}

/// A value that is known to fit its field.
#[derive(Debug)]
pub enum Checked {
    Numbers(Vec<Value>),
    Other(Datum),
}

/// Python 3.10 has no notes, so there it goes into the message of a failed conversion.
fn with_note(py: Python<'_>, error: PyErr, note: String) -> PyErr {
    let has_note = error.value(py).call_method1("add_note", (&note,)).is_ok();
    let class = error.get_type(py);
    let is_conversion =
        class.is(py.get_type::<PyTypeError>()) || class.is(py.get_type::<PyOverflowError>());
    if has_note || !is_conversion {
        return error;
    }
    PyErr::from_type(class, format!("{}; {note}", error.value(py)))
}

/// Nothing is cut or wrapped to fit.
pub fn from_python(field: &FieldSpec, value: &Bound<'_, PyAny>) -> PyResult<Checked> {
    if !field.is_numeric() {
        return to_datum(value)?.convert(field).map(Checked::Other).map_err(raise);
    }
    let values = match field.array_len() {
        None => scalar(field.field_type(), value).map(|value| vec![value]),
        Some(_) => array_values(field.field_type(), value),
    };
    let name = field.name();
    let values = values
        .map_err(|error| with_note(value.py(), error, format!("field {name:?} is {field}")))?;
    if values.len() != field.value_count() {
        let given = values.len();
        return Err(wrong_type(&format!("field {name:?} is {field}, but got {given} values")));
    }
    Ok(Checked::Numbers(values))
}

/// The field as an array, if its type is `T`. The array is a copy, so it is made read-only:
/// writing to it would change nothing in the table.
fn array<'py, T: Scalar + Element>(
    py: Python<'py>,
    field: FieldValue<'_>,
) -> Option<Bound<'py, PyAny>> {
    let array = PyArray1::from_iter(py, field.elements::<T>()?);
    array.readwrite().make_nonwriteable();
    Some(array.into_any())
}

/// A field's value as a number, a NumPy array, or else a plain value.
pub fn to_python<'py>(py: Python<'py>, field: FieldValue<'_>) -> PyResult<Bound<'py, PyAny>> {
    if !field.spec().is_numeric() {
        return from_datum(py, &field.to_datum().map_err(raise)?);
    }
    if field.spec().array_len().is_some() {
        let converters = [
            array::<f64>,
            array::<f32>,
            array::<i64>,
            array::<u64>,
            array::<bool>,
            array::<i8>,
            array::<u8>,
            array::<i16>,
            array::<u16>,
            array::<i32>,
            array::<u32>,
        ];
        let array = converters.into_iter().find_map(|convert| convert(py, field));
        return array.ok_or_else(|| wrong_type("NumPy has no such type"));
    }
    number_to_python(py, field.values().next().unwrap_or(Value::F64(0.0)))
}

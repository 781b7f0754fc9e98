//! Writing a table.

use std::sync::Arc;

use hivesync::data::Datum;
use hivesync::{Error, FieldType, Value};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator};

use crate::datum::to_datum;
use crate::errors::invalid;
use crate::fields::{Field, listed, specs};
use crate::handle::Handle;
use crate::slot::Slot;
use crate::tick::Shape;
use crate::values::{Checked, from_python, names, narrow, to_python};

#[derive(Debug)]
pub struct Writing {
    writer: hivesync::TableWriter,
    /// A copy, so that Python's values are converted while the writer is not locked.
    shape: Arc<Shape>,
}

fn shape_of(writer: &hivesync::TableWriter) -> Arc<Shape> {
    Arc::new(Shape::untyped(writer.name(), writer.to_fields()))
}

impl Writing {
    pub fn new(writer: hivesync::TableWriter) -> Self {
        Self { shape: shape_of(&writer), writer }
    }
}

/// The one writer of a table: a mapping of the next tick's values.
#[pyclass(module = "hivesync", frozen, mapping, extends = Handle)]
#[derive(Debug)]
pub struct TableWriter(pub Arc<Slot<Writing>>);

impl TableWriter {
    fn shape(&self, py: Python<'_>) -> PyResult<Arc<Shape>> {
        self.0.quickly(py, |it| Ok(it.shape.clone()))
    }

    fn set<'a>(
        &self,
        py: Python<'_>,
        fields: impl IntoIterator<Item = (&'a str, Checked)> + Send,
    ) -> PyResult<()> {
        self.0.quickly(py, |it| {
            fields.into_iter().try_for_each(|(name, value)| match value {
                Checked::Numbers(values) => it.writer.set_values(name, &values),
                Checked::Other(datum) => it.writer.set_datum(name, &datum),
            })
        })
    }

    fn reshape(
        &self,
        py: Python<'_>,
        change: impl FnOnce(&mut hivesync::TableWriter) -> Result<(), Error> + Send,
    ) -> PyResult<()> {
        self.0.detached(py, |it| change(&mut it.writer).map(|()| it.shape = shape_of(&it.writer)))
    }
}

#[pymethods]
impl TableWriter {
    fn __setitem__(&self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let shape = self.shape(value.py())?;
        let values = from_python(&shape.fields[shape.index_of(name)?], value)?;
        self.set(value.py(), [(name, values)])
    }

    fn __delitem__(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        self.reshape(py, |writer| writer.remove_fields([name]))
    }

    fn __getitem__<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        self.shape(py)?.index_of(name)?;
        let copy = self.0.quickly(py, |it| Ok(it.writer.get(name).map(|field| field.to_row())))?;
        let copy = copy.ok_or_else(|| invalid(format!("field {name:?} has just been removed")))?;
        to_python(py, copy.value(0))
    }

    fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
        Ok(self.shape(py)?.fields.len())
    }

    fn __contains__(&self, name: &Bound<'_, PyAny>) -> PyResult<bool> {
        Ok(self.shape(name.py())?.find(name).is_some())
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.shape(py)?.names(py)
    }

    #[pyo3(signature = (values = None, /, **named))]
    fn update(
        &self,
        py: Python<'_>,
        values: Option<&Bound<'_, PyAny>>,
        named: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<()> {
        let shape = self.shape(py)?;
        let all = PyDict::new(py);
        for more in values.into_iter().chain(named.map(Bound::as_any)) {
            all.call_method1("update", (more,))?;
        }
        let mut converted = Vec::with_capacity(all.len());
        for (name, value) in all {
            let field = &shape.fields[shape.index_of(name.extract()?)?];
            converted.push((field.name(), from_python(field, &value)?));
        }
        self.set(py, converted)
    }

    fn set_numpy(&self, py: Python<'_>, values: &Bound<'_, PyAny>) -> PyResult<()> {
        let shape = self.shape(py)?;
        let fields = &shape.fields;
        let numpy = py.import("numpy")?;
        let flat = numpy.call_method1("array", (values, "f8"))?.call_method0("ravel")?;
        let numbers = flat.cast_into::<PyArray1<f64>>()?.to_vec()?;
        if numbers.len() != fields.value_count() {
            let wanted = fields.value_count();
            let given = numbers.len();
            return Err(invalid(format!("the table has {wanted} values, but got {given}")));
        }
        let mut values = Vec::with_capacity(numbers.len());
        for (index, field) in fields.iter().enumerate() {
            for &number in &numbers[fields.positions_of(index)] {
                values.push(match field.field_type() {
                    FieldType::F32 if field.is_numeric() => narrow(number)?,
                    FieldType::F64 if field.is_numeric() => Value::F64(number),
                    _ => {
                        let name = field.name();
                        return Err(invalid(format!("field {name:?} is no float; use update()")));
                    }
                });
            }
        }
        self.set(
            py,
            fields.iter().enumerate().map(|(index, it)| {
                (it.name(), Checked::Numbers(values[fields.positions_of(index)].into()))
            }),
        )
    }

    #[pyo3(signature = (time_ns = None))]
    fn commit(&self, py: Python<'_>, time_ns: Option<i64>) -> PyResult<u64> {
        self.0.quickly(py, |it| match time_ns {
            Some(time_ns) => it.writer.commit_at(time_ns),
            None => it.writer.commit(),
        })
    }

    fn add_fields(&self, fields: &Bound<'_, PyAny>) -> PyResult<()> {
        let specs = specs(fields)?;
        self.reshape(fields.py(), |writer| writer.add_fields(specs))
    }

    fn remove_fields(&self, fields: &Bound<'_, PyAny>) -> PyResult<()> {
        let names = names(Some(fields))?;
        self.reshape(fields.py(), |writer| writer.remove_fields(names))
    }

    #[getter]
    fn name(&self, py: Python<'_>) -> PyResult<String> {
        Ok(self.shape(py)?.table.clone())
    }

    #[getter]
    fn fields(&self, py: Python<'_>) -> PyResult<Vec<Field>> {
        Ok(listed(&self.shape(py)?.fields))
    }

    #[getter]
    fn tick(&self, py: Python<'_>) -> PyResult<u64> {
        self.0.quickly(py, |it| Ok(it.writer.tick()))
    }

    #[getter]
    fn readers(&self, py: Python<'_>) -> PyResult<usize> {
        self.0.quickly(py, |it| Ok(it.writer.readers()))
    }
}

/// The one writer of a table whose fields are those of a dataclass.
#[pyclass(module = "hivesync", frozen, generic, extends = Handle)]
#[derive(Debug)]
pub struct TypedWriter(pub Arc<Slot<hivesync::TypedWriter<Datum>>>);

#[pymethods]
impl TypedWriter {
    #[pyo3(signature = (value, time_ns = None))]
    fn write(&self, value: &Bound<'_, PyAny>, time_ns: Option<i64>) -> PyResult<u64> {
        let datum = to_datum(value)?;
        self.0.quickly(value.py(), |writer| writer.write_any(&datum, time_ns))
    }

    #[getter]
    fn fields(&self, py: Python<'_>) -> PyResult<Vec<Field>> {
        self.0.quickly(py, |writer| Ok(listed(writer.table().fields())))
    }

    #[getter]
    fn readers(&self, py: Python<'_>) -> PyResult<usize> {
        self.0.quickly(py, |writer| Ok(writer.table().readers()))
    }
}

//! Parameters: a node's own, and those of others.

use std::sync::Arc;

use hivesync::Value;
use hivesync::data::Datum;
use hivesync::params::{ParamBuilder, ParamInfo};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::datum::{from_datum, number_to_python, to_datum};
use crate::declared::Declared;
use crate::errors::raise;
use crate::fields::Field;
use crate::handle::Handle;
use crate::record::python_record;
use crate::slot::{Slot, duration};
use crate::source::{Readable, Source, delegate};

/// What `Node.param` is given besides the name and the default.
pub struct Options<'py> {
    pub min: Option<Bound<'py, PyAny>>,
    pub max: Option<Bound<'py, PyAny>>,
    pub unit: Option<String>,
    pub description: Option<String>,
    pub persist: bool,
    pub validate: Option<Py<PyAny>>,
}

fn limit(value: &Bound<'_, PyAny>) -> PyResult<Value> {
    match to_datum(value)? {
        Datum::Scalar(number) => Ok(number),
        _ => Err(PyTypeError::new_err("a parameter's limit is a number")),
    }
}

/// An exception refuses the value with its text, and so does `False`.
fn run_validator(validate: &Py<PyAny>, declared: &Declared, datum: &Datum) -> Result<(), String> {
    let outcome = Python::try_attach(|py| {
        match declared.build(py, datum).and_then(|value| validate.bind(py).call1((value,))) {
            Ok(verdict) if verdict.extract().is_ok_and(|passes: bool| !passes) => {
                Err("its owner's check has failed".into())
            }
            Ok(_) => Ok(()),
            Err(error) => Err(error.value(py).to_string()),
        }
    });
    outcome.unwrap_or_else(|| Err("its owner is exiting".into()))
}

impl Options<'_> {
    pub fn apply(
        self,
        mut builder: ParamBuilder<Datum>,
        declared: &Arc<Declared>,
    ) -> PyResult<ParamBuilder<Datum>> {
        if let Some(min) = &self.min {
            builder = builder.min(limit(min)?);
        }
        if let Some(max) = &self.max {
            builder = builder.max(limit(max)?);
        }
        builder = self.unit.as_deref().into_iter().fold(builder, ParamBuilder::unit);
        builder = self.description.as_deref().into_iter().fold(builder, ParamBuilder::description);
        if let Some(validate) = self.validate {
            let declared = declared.clone();
            builder = builder.validate(move |datum| run_validator(&validate, &declared, datum));
        }
        Ok(if self.persist { builder.persist() } else { builder })
    }
}

/// Dropping a parameter waits for the thread that runs validators, which may be waiting for the GIL.
#[derive(Debug)]
pub struct Owned(pub Option<hivesync::params::Param<Datum>>);

impl Drop for Owned {
    fn drop(&mut self) {
        let param = self.0.take();
        Python::try_attach(|py| py.detach(move || drop(param)));
    }
}

/// A parameter of this node.
#[pyclass(module = "hivesync", frozen, generic, extends = Handle)]
#[derive(Debug)]
pub struct Param {
    pub slot: Arc<Slot<Owned>>,
    pub declared: Arc<Declared>,
}

impl Param {
    fn with<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut hivesync::params::Param<Datum>) -> R + Send,
    ) -> PyResult<R> {
        self.slot
            .quickly(py, |it| Ok(work(it.0.as_mut().expect("it is there until it is dropped"))))
    }
}

#[pymethods]
impl Param {
    #[getter]
    fn name(&self) -> &str {
        self.declared.spec.name()
    }

    #[getter]
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match self.with(py, |param| param.get())? {
            Datum::Scalar(number) => number_to_python(py, number),
            other => self.declared.build(py, &other),
        }
    }

    #[setter]
    fn set_value(&self, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let datum = to_datum(value)?;
        // On a clone, since the validator may read this handle.
        let param = self.with(value.py(), |param| param.clone())?;
        value.py().detach(move || param.set(datum)).map_err(raise)
    }

    fn together<'py>(&self, read: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let version = || self.with(read.py(), |param| param.version());
        loop {
            let before = version()?;
            let values = read.call0()?;
            if version()? == before {
                return Ok(values);
            }
        }
    }
}

pub fn info_to_python<'py>(py: Python<'py>, info: &ParamInfo) -> PyResult<Bound<'py, PyAny>> {
    let limit = |limit: Option<Value>| limit.map(|it| number_to_python(py, it)).transpose();
    let members = (
        info.name(),
        from_datum(py, &info.value)?,
        from_datum(py, &info.default)?,
        Field(info.spec.clone()),
        limit(info.min)?,
        limit(info.max)?,
        info.persists,
        &info.problem,
    );
    python_record(py, "ParamInfo", members)
}

impl Readable for hivesync::params::Params {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        self
    }
}

/// The parameters of one node, here or at a peer.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Params(pub Arc<Slot<hivesync::params::Params>>);

#[pymethods]
impl Params {
    #[pyo3(signature = (timeout = Some(10.0)))]
    fn list<'py>(&self, py: Python<'py>, timeout: Option<f64>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let params = self.0.wait(py, timeout, |params, turn| params.list(turn))?;
        params.iter().map(|info| info_to_python(py, info)).collect()
    }

    #[pyo3(signature = (name, timeout = Some(10.0)))]
    fn get<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        from_datum(py, &self.0.wait(py, timeout, |params, turn| params.get(name, turn))?.value)
    }

    #[pyo3(signature = (name, value, timeout = Some(10.0)))]
    fn set(&self, name: &str, value: &Bound<'_, PyAny>, timeout: Option<f64>) -> PyResult<()> {
        let values = PyDict::new(value.py());
        values.set_item(name, value)?;
        self.set_all(&values, timeout)
    }

    #[pyo3(signature = (values, timeout = Some(10.0)))]
    fn set_all(&self, values: &Bound<'_, PyAny>, timeout: Option<f64>) -> PyResult<()> {
        let Datum::Struct(members) = to_datum(values)? else {
            return Err(PyTypeError::new_err("give the values as a mapping from their names"));
        };
        let timeout = duration(timeout)?;
        let members = members.into_iter().map(|(name, value)| (name.to_string(), value));
        self.0.on_thread(values.py(), move |params| params.set_all(members, timeout))
    }

    #[pyo3(signature = (*names, timeout = Some(10.0)))]
    fn reset(&self, names: &Bound<'_, PyTuple>, timeout: Option<f64>) -> PyResult<()> {
        let timeout = duration(timeout)?;
        let listed: Vec<String> = names.extract()?;
        self.0.on_thread(names.py(), move |params| params.reset(listed, timeout))
    }

    #[pyo3(signature = (timeout = None))]
    fn next<'py>(&self, py: Python<'py>, timeout: Option<f64>) -> PyResult<Bound<'py, PyAny>> {
        info_to_python(py, &self.0.wait(py, timeout, |params, turn| params.next(turn))?)
    }

    fn try_next<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.0
            .quickly(py, |params| params.try_next())?
            .map(|info| info_to_python(py, &info))
            .transpose()
    }

    #[pyo3(signature = (timeout = None))]
    fn next_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}

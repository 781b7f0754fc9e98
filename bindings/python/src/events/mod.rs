//! Signed events, and what a subscription gives.

mod client;

use std::sync::Arc;

use hivesync::policy::events::{self, Delivery, Outcome};
use pyo3::prelude::*;
use pyo3::types::PyType;

pub use self::client::Events;
use crate::errors::raise;
use crate::log;
use crate::payload::bytes_of;
use crate::record::{self, Reduced};
use crate::slot::Slot;
use crate::source::{Readable, Source, delegate};

/// An event whose signature has been verified.
#[pyclass(module = "hivesync", frozen, eq)]
#[derive(Debug, PartialEq, Eq)]
pub struct Event(pub events::Event);

#[pymethods]
impl Event {
    #[new]
    fn new(data: &Bound<'_, PyAny>) -> PyResult<Self> {
        events::Event::from_bytes(bytes_of(data)?.as_bytes()).map(Self).map_err(raise)
    }

    fn __bytes__(&self) -> &[u8] {
        self.0.as_bytes()
    }

    #[getter]
    fn id(&self) -> String {
        self.0.id().to_string()
    }

    #[getter]
    fn author(&self) -> String {
        self.0.author().to_string()
    }

    #[getter]
    fn kind(&self) -> u16 {
        self.0.kind()
    }

    #[getter]
    fn created_at_ns(&self) -> u64 {
        self.0.created_at_ns()
    }

    #[getter]
    fn tags(&self) -> Vec<(&str, Vec<&str>)> {
        self.0.tags().map(|tag| (tag.key(), tag.values().collect())).collect()
    }

    fn tag(&self, key: &str) -> Option<&str> {
        self.0.tag(key)
    }

    #[getter]
    fn content(&self) -> &[u8] {
        self.0.content()
    }

    #[getter]
    fn urgent(&self) -> bool {
        self.0.is_urgent()
    }

    fn __hash__(&self) -> u64 {
        u64::from_le_bytes(self.0.id().as_bytes().as_chunks().0[1])
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        (this.get_type(), (this.get().0.as_bytes().into(),))
    }

    fn __repr__(&self) -> String {
        format!("<Event {} of kind {}>", self.id(), self.kind())
    }
}

/// What has become of an event that was published.
#[pyclass(module = "hivesync", frozen, get_all, eq, hash)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Receipt {
    id: String,
    outcome: String,
    stores: Vec<String>,
}

impl From<events::Receipt> for Receipt {
    fn from(receipt: events::Receipt) -> Self {
        let outcome = match receipt.outcome {
            Outcome::Duplicate => "duplicate",
            Outcome::Superseded => "superseded",
            Outcome::Sent => "sent",
            _ => "stored",
        };
        Self { id: receipt.id.to_string(), outcome: outcome.into(), stores: receipt.stores }
    }
}

impl Receipt {
    const FIELDS: &[&str] = &["id", "outcome", "stores"];
}

#[pymethods]
impl Receipt {
    #[new]
    fn new(id: String, outcome: String, stores: Vec<String>) -> Self {
        Self { id, outcome, stores }
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

/// What a subscription gives that is not an event.
#[pyclass(module = "hivesync", frozen, get_all, eq, hash)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Marker {
    name: String,
    missed: u64,
    problem: Option<String>,
}

impl Marker {
    const FIELDS: &[&str] = &["name", "missed", "problem"];
}

#[pymethods]
impl Marker {
    #[new]
    #[pyo3(signature = (name, missed = 0, problem = None))]
    fn new(name: String, missed: u64, problem: Option<String>) -> Self {
        Self { name, missed, problem }
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

#[derive(IntoPyObject)]
enum Delivered {
    Event(Event),
    Marker(Marker),
}

impl From<Delivery> for Delivered {
    fn from(delivery: Delivery) -> Self {
        let (name, missed, problem) = match delivery {
            Delivery::Event(event) => return Self::Event(Event(event)),
            Delivery::CaughtUp => ("caught_up", 0, None),
            Delivery::Restarted => ("restarted", 0, None),
            Delivery::Missed(missed) => ("missed", missed, None),
            Delivery::Dropped(error) => ("dropped", 0, Some(error.to_string())),
            _ => ("store_away", 0, None),
        };
        Self::Marker(Marker { name: name.into(), missed, problem })
    }
}

impl Readable for events::Subscription {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        self
    }
}

/// The stored events that match, a marker, and then the live ones.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Subscription(Arc<Slot<events::Subscription>>);

#[pymethods]
impl Subscription {
    #[pyo3(signature = (timeout = None))]
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Delivered> {
        let delivery = self.0.wait(py, timeout, events::Subscription::next)?;
        log::flush(py);
        Ok(delivery.into())
    }

    fn try_next(&self, py: Python<'_>) -> PyResult<Option<Delivered>> {
        let delivery = self.0.detached(py, events::Subscription::try_next)?;
        log::flush(py);
        Ok(delivery.map(Delivered::from))
    }

    #[pyo3(signature = (timeout = None))]
    fn next_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}

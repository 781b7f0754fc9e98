//! Messages.

use std::sync::Arc;

use hivesync::Key;
use pyo3::prelude::*;

use crate::errors::raise;
use crate::record::{self, Reduced};
use crate::slot::Slot;
use crate::source::{Readable, Source, delegate};

/// A message is in its receiver's lane, or on its way to a link.
#[pyclass(module = "hivesync", frozen, get_all, eq, hash)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Delivered {
    pub unread: u64,
    pub pending: bool,
}

impl Delivered {
    const FIELDS: &[&str] = &["unread", "pending"];
}

#[pymethods]
impl Delivered {
    #[new]
    fn new(unread: u64, pending: bool) -> Self {
        Self { unread, pending }
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

/// A message, and who has sent it.
#[pyclass(module = "hivesync", frozen, eq, hash)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Message {
    #[pyo3(get)]
    payload: Vec<u8>,
    #[pyo3(get)]
    sender_name: String,
    sender: Key,
}

impl From<hivesync::Message<'_>> for Message {
    fn from(it: hivesync::Message<'_>) -> Self {
        Self { payload: it.to_vec(), sender_name: it.sender_name().into(), sender: it.sender() }
    }
}

impl Message {
    const FIELDS: &[&str] = &["payload", "sender", "sender_name"];
}

#[pymethods]
impl Message {
    #[new]
    fn new(payload: &[u8], sender: &str, sender_name: String) -> PyResult<Self> {
        Ok(Self { payload: payload.into(), sender: sender.parse().map_err(raise)?, sender_name })
    }

    #[getter]
    fn sender(&self) -> String {
        self.sender.to_string()
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

impl Readable for hivesync::Inbox {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        self
    }
}

/// Receives a node's messages.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Inbox(pub Arc<Slot<hivesync::Inbox>>);

#[pymethods]
impl Inbox {
    #[pyo3(signature = (timeout = None))]
    fn recv(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Message> {
        self.0.wait(py, timeout, |inbox, turn| inbox.recv(turn).map(Message::from))
    }

    fn try_recv(&self, py: Python<'_>) -> PyResult<Option<Message>> {
        self.0.quickly(py, |inbox| Ok(inbox.try_recv()?.map(Message::from)))
    }

    #[pyo3(signature = (timeout = None))]
    fn recv_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}

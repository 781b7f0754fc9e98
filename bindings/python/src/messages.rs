//! Messages.

use std::sync::Arc;
use std::time::Duration;

use hivesync::Key;
use parking_lot::Mutex;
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
    #[pyo3(get)]
    id: Option<String>,
}

impl From<hivesync::Message<'_>> for Message {
    fn from(it: hivesync::Message<'_>) -> Self {
        Self {
            payload: it.to_vec(),
            sender_name: it.sender_name().into(),
            sender: it.sender(),
            id: it.id().map(|id| id.to_string()),
        }
    }
}

impl Message {
    const FIELDS: &[&str] = &["payload", "sender", "sender_name", "id"];
}

#[pymethods]
impl Message {
    #[new]
    #[pyo3(signature = (payload, sender, sender_name, id = None))]
    fn new(
        payload: &[u8],
        sender: &str,
        sender_name: String,
        id: Option<String>,
    ) -> PyResult<Self> {
        Ok(Self {
            payload: payload.into(),
            sender: sender.parse().map_err(raise)?,
            sender_name,
            id,
        })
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

/// An inbox whose last durable message is acknowledged by closing it, but not by dropping it.
#[derive(Debug)]
pub struct Receiving {
    inbox: hivesync::Inbox,
    /// Whether the last message was a durable one.
    is_durable: bool,
}

impl Receiving {
    pub fn slot(inbox: hivesync::Inbox) -> Arc<Slot<Self>> {
        Slot::with_on_close(Self { inbox, is_durable: false }, Self::close)
    }

    fn close(&mut self) {
        let is_ending_well =
            || Python::try_attach(|py| is_handling_exception(py).ok()) == Some(Some(false));
        if self.is_durable && is_ending_well() {
            self.inbox.acknowledge();
        }
    }

    fn recv(&mut self, timeout: Duration) -> hivesync::Result<Message> {
        let message = Message::from(self.inbox.recv(timeout)?);
        self.is_durable = message.id.is_some();
        Ok(message)
    }

    fn try_recv(&mut self) -> hivesync::Result<Option<Message>> {
        let message = self.inbox.try_recv()?.map(Message::from);
        self.is_durable = message.as_ref().is_some_and(|message| message.id.is_some());
        Ok(message)
    }
}

fn is_handling_exception(py: Python<'_>) -> PyResult<bool> {
    Ok(!py.import("sys")?.call_method0("exc_info")?.get_item(0)?.is_none())
}

/// Garbage collection says nothing of whether the program has dealt with a message.
impl Drop for Receiving {
    fn drop(&mut self) {
        self.inbox.decline();
    }
}

impl Readable for Receiving {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        &mut self.inbox
    }
}

/// Receives a node's messages.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Inbox(pub Arc<Slot<Receiving>>, pub ParkedInbox);

/// Where a node keeps an inbox that Python has forgotten while it had a durable message, as in
/// `node.inbox().recv()`. The node's next `inbox()` goes on with it.
pub type ParkedInbox = Arc<Mutex<Option<Arc<Slot<Receiving>>>>>;

impl Drop for Inbox {
    fn drop(&mut self) {
        if matches!(self.0.unless_busy(|it| Ok(it.is_durable)), Ok(Some(true))) {
            *self.1.lock() = Some(self.0.clone());
        }
    }
}

#[pymethods]
impl Inbox {
    #[pyo3(signature = (timeout = None))]
    fn recv(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Message> {
        self.0.wait(py, timeout, Receiving::recv)
    }

    fn try_recv(&self, py: Python<'_>) -> PyResult<Option<Message>> {
        self.0.quickly(py, Receiving::try_recv)
    }

    fn acknowledge(&self, py: Python<'_>) -> PyResult<()> {
        self.0.detached(py, |it| {
            it.inbox.acknowledge();
            Ok(())
        })
    }

    fn decline(&self, py: Python<'_>) -> PyResult<()> {
        self.0.quickly(py, |it| {
            it.inbox.decline();
            Ok(())
        })
    }

    #[pyo3(signature = (timeout = None))]
    fn recv_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}

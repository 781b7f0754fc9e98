//! What another node asks.

use hivesync::policy::requests::{self, StreamId};
use hivesync::stf::Term;
use hivesync::{Key, uptime_ns};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::errors::{invalid, raise};

/// What a request carries besides its arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Plain,
    Goal,
    Belief,
    Stream(StreamId),
}

/// A request, to be answered once.
#[pyclass(module = "hivesync", frozen)]
#[derive(Debug)]
pub struct Request {
    #[pyo3(get)]
    method: String,
    #[pyo3(get)]
    arguments: Vec<u8>,
    #[pyo3(get)]
    sender_name: String,
    sender: Key,
    /// When its caller gives up, by `uptime_ns`.
    deadline_ns: Option<u64>,
    content: Content,
    #[pyo3(get)]
    stream: Option<Py<PyAny>>,
    unanswered: Mutex<Option<requests::Request>>,
}

impl Request {
    /// `stream` is the reader, if the request has opened a stream.
    pub fn new(request: requests::Request, content: Content, stream: Option<Py<PyAny>>) -> Self {
        Self {
            method: request.method().into(),
            arguments: request.arguments().into(),
            sender_name: request.sender_name().into(),
            sender: request.sender(),
            deadline_ns: request.time_left().map(|left| uptime_ns() + left.as_nanos() as u64),
            content,
            stream,
            unanswered: Mutex::new(Some(request)),
        }
    }

    /// Its arguments as a `Goal` or a `Belief`, if it has that content.
    fn term<'py>(&self, py: Python<'py>, content: Content) -> PyResult<Option<Bound<'py, PyAny>>> {
        if self.content != content {
            return Ok(None);
        }
        let json = Term::parse(&self.arguments).and_then(|term| term.to_json()).map_err(raise)?;
        let parse = if content == Content::Goal { "parse_goal" } else { "parse_belief" };
        py.import("hivesync._beliefs")?.getattr(parse)?.call1((json,)).map(Some)
    }

    pub fn take(&self) -> PyResult<requests::Request> {
        let request = self.unanswered.lock().take();
        request.ok_or_else(|| invalid("the request has been answered already"))
    }
}

#[pymethods]
impl Request {
    #[getter]
    fn sender(&self) -> String {
        self.sender.to_string()
    }

    #[getter]
    fn time_left(&self) -> Option<f64> {
        self.deadline_ns.map(|deadline| deadline.saturating_sub(uptime_ns()) as f64 / 1e9)
    }

    #[getter]
    fn goal<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.term(py, Content::Goal)
    }

    #[getter]
    fn belief<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.term(py, Content::Belief)
    }

    fn __repr__(&self) -> String {
        format!("<Request {:?} from {:?}>", self.method, self.sender_name)
    }
}

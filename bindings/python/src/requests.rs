//! Requests and their replies.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use hivesync::policy::requests;
use hivesync::policy::requests::{Call, CallId, Incoming};
use hivesync::{Error, Fault, Key, uptime_ns};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::errors::{invalid, raise};
use crate::payload::bytes_of;
use crate::slot::{Slot, duration, unless_timed_out};
use crate::source::{Readable, Source, delegate};

/// The most requests that are kept while only calls are made. Those beyond are told `BUSY`.
const MAX_STASHED: usize = 4096;

type Reply = Mutex<Option<hivesync::Result<Vec<u8>>>>;

/// Sorts what comes, as any thread or task may take from the exchange what another waits for.
#[derive(Debug)]
pub struct Sorter {
    exchange: requests::Exchange,
    requests: VecDeque<requests::Request>,
    calls: HashMap<CallId, Weak<Reply>>,
    sorted: u64,
}

impl Sorter {
    pub fn new(exchange: requests::Exchange) -> Self {
        Self { exchange, requests: VecDeque::new(), calls: HashMap::new(), sorted: 0 }
    }

    /// Sorts until `take` finds something. After the first it waits no more, to keep within `turn`.
    fn until<T>(
        &mut self,
        mut turn: Duration,
        mut take: impl FnMut(&mut Self) -> Option<T>,
    ) -> hivesync::Result<T> {
        for _ in 0..MAX_STASHED {
            if let Some(found) = take(self) {
                return Ok(found);
            }
            let incoming = self.exchange.next(std::mem::take(&mut turn))?;
            self.sort(incoming);
        }
        take(self).ok_or(Error::TimedOut)
    }

    fn sort(&mut self, incoming: Incoming) {
        self.sorted += 1;
        match incoming {
            Incoming::Request(request) if self.requests.len() < MAX_STASHED => {
                self.requests.push_back(request);
            }
            Incoming::Request(request) => {
                drop(
                    self.exchange.fail(request, &Fault::new(Fault::BUSY, "too many requests wait")),
                );
            }
            Incoming::Reply(id, outcome) => {
                if let Some(reply) = self.calls.remove(&id).as_ref().and_then(Weak::upgrade) {
                    *reply.lock() = Some(outcome);
                }
            }
            Incoming::Stream(id, _) => {
                self.exchange
                    .cancel(id, &Fault::new(Fault::BAD_REQUEST, "this node takes no streams"));
            }
            _ => {}
        }
    }

    fn start(&mut self, call: Call<'_>, timeout: Duration) -> hivesync::Result<Pending> {
        let reply = Arc::default();
        self.calls.insert(self.exchange.start(call, timeout)?, Arc::downgrade(&reply));
        Ok(Pending(reply))
    }

    fn request(&mut self, turn: Duration) -> hivesync::Result<Request> {
        self.until(turn, Self::take_request).map(Request::from)
    }

    /// The oldest whose caller still waits.
    fn take_request(&mut self) -> Option<requests::Request> {
        loop {
            let oldest = self.requests.pop_front()?;
            if let Some(request) = self.exchange.unless_expired(oldest) {
                return Some(request);
            }
        }
    }
}

impl Readable for Sorter {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        &mut self.exchange
    }

    fn has_buffered(&self) -> bool {
        !self.requests.is_empty()
    }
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
    unanswered: Mutex<Option<requests::Request>>,
}

impl From<requests::Request> for Request {
    fn from(request: requests::Request) -> Self {
        Self {
            method: request.method().into(),
            arguments: request.arguments().into(),
            sender_name: request.sender_name().into(),
            sender: request.sender(),
            deadline_ns: request.time_left().map(|left| uptime_ns() + left.as_nanos() as u64),
            unanswered: Mutex::new(Some(request)),
        }
    }
}

impl Request {
    fn take(&self) -> PyResult<requests::Request> {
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

    fn __repr__(&self) -> String {
        format!("<Request {:?} from {:?}>", self.method, self.sender_name)
    }
}

/// A call whose reply has not been taken.
#[pyclass(module = "hivesync._native", name = "_Pending", frozen)]
#[derive(Debug)]
pub struct Pending(Arc<Reply>);

/// Makes and answers requests.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Exchange(pub Arc<Slot<Sorter>>);

fn arguments_of(arguments: Option<&Bound<'_, PyAny>>) -> PyResult<Vec<u8>> {
    arguments.map_or(Ok(Vec::new()), |arguments| Ok(bytes_of(arguments)?.as_bytes().into()))
}

fn new_call<'a>(to: &'a str, method: &'a str, arguments: &'a [u8], urgent: bool) -> Call<'a> {
    let call = Call::new(to, method, arguments);
    if urgent { call.urgent() } else { call }
}

#[pymethods]
impl Exchange {
    #[pyo3(signature = (method, description = ""))]
    fn offer(&self, py: Python<'_>, method: &str, description: &str) -> PyResult<()> {
        self.0.quickly(py, |it| it.exchange.offer(method, description))
    }

    #[pyo3(signature = (timeout = None))]
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Request> {
        self.0.wait(py, timeout, Sorter::request)
    }

    fn try_next(&self, py: Python<'_>) -> PyResult<Option<Request>> {
        self.0.quickly(py, |it| unless_timed_out(it.request(Duration::ZERO)))
    }

    #[pyo3(signature = (timeout = None))]
    fn next_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }

    #[pyo3(signature = (request, payload = None))]
    fn reply(
        &self,
        py: Python<'_>,
        request: &Request,
        payload: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<()> {
        let payload = arguments_of(payload)?;
        let request = request.take()?;
        self.0.quickly(py, |it| it.exchange.reply(request, &payload))
    }

    #[pyo3(signature = (request, message, code = Fault::FAILED))]
    fn fail(&self, py: Python<'_>, request: &Request, message: &str, code: u16) -> PyResult<()> {
        let request = request.take()?;
        self.0.quickly(py, |it| it.exchange.fail(request, &Fault::new(code, message)))
    }

    #[pyo3(signature = (to, method, arguments = None, timeout = None, *, urgent = false))]
    fn call(
        &self,
        py: Python<'_>,
        to: &str,
        method: &str,
        arguments: Option<&Bound<'_, PyAny>>,
        timeout: Option<f64>,
        urgent: bool,
    ) -> PyResult<Vec<u8>> {
        let arguments = arguments_of(arguments)?;
        let limit = duration(timeout)?;
        let mut obstacle = Error::TimedOut;
        let called_at = Instant::now();
        let started = self.0.wait_unless_late(py, timeout, |it, turn| {
            match it.start(
                new_call(to, method, &arguments, urgent),
                limit.saturating_sub(called_at.elapsed()),
            ) {
                Err(opening @ Error::Full { linking: true, .. }) => {
                    obstacle = opening;
                    std::thread::sleep(turn);
                    Err(Error::TimedOut)
                }
                started => started,
            }
        })?;
        let Pending(reply) = started.ok_or_else(|| raise(obstacle))?;
        self.0.wait(py, None, |it, turn| it.until(turn, |_| reply.lock().take()))?.map_err(raise)
    }

    #[pyo3(signature = (to, method, arguments = None, timeout = None, *, urgent = false))]
    fn call_async<'py>(
        this: &Bound<'py, Self>,
        to: &str,
        method: &str,
        arguments: Option<&Bound<'py, PyAny>>,
        timeout: Option<f64>,
        urgent: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "call", (this, to, method, arguments_of(arguments)?, timeout, urgent))
    }

    #[pyo3(signature = (to, method, arguments = None, *, urgent = false))]
    fn tell(
        &self,
        py: Python<'_>,
        to: &str,
        method: &str,
        arguments: Option<&Bound<'_, PyAny>>,
        urgent: bool,
    ) -> PyResult<()> {
        let arguments = arguments_of(arguments)?;
        self.0.quickly(py, |it| it.exchange.tell(new_call(to, method, &arguments, urgent)))
    }

    #[pyo3(signature = (to, timeout = Some(10.0)))]
    fn methods_of(
        &self,
        py: Python<'_>,
        to: String,
        timeout: Option<f64>,
    ) -> PyResult<BTreeMap<String, String>> {
        let timeout = duration(timeout)?;
        self.0.on_thread(py, move |it| it.exchange.methods_of(&to, timeout))
    }

    #[pyo3(signature = (timeout = None))]
    fn flush(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        self.0.wait(py, timeout, |it, turn| it.exchange.flush(turn))
    }

    fn _start(
        &self,
        py: Python<'_>,
        to: &str,
        method: &str,
        arguments: Option<&Bound<'_, PyAny>>,
        timeout: Option<f64>,
        urgent: bool,
    ) -> PyResult<Pending> {
        let arguments = arguments_of(arguments)?;
        let timeout = duration(timeout)?;
        self.0.quickly(py, |it| it.start(new_call(to, method, &arguments, urgent), timeout))
    }

    fn _try_reply(&self, py: Python<'_>, call: &Pending) -> PyResult<Option<Vec<u8>>> {
        let take = |it: &mut Sorter| it.until(Duration::ZERO, |_| call.0.lock().take());
        self.0.quickly(py, |it| unless_timed_out(take(it)))?.transpose().map_err(raise)
    }

    #[getter]
    fn _sorted(&self, py: Python<'_>) -> PyResult<u64> {
        self.0.quickly(py, |it| Ok(it.sorted))
    }
}

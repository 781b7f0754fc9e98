//! Requests and their replies, streams, beliefs and goals.

mod request;
mod sorter;
mod stream;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hivesync::policy::requests::{self, Call, StreamId};
use hivesync::stf::Term;
use hivesync::{Error, Fault};
use pyo3::prelude::*;

use self::request::Content;
pub use self::request::Request;
use self::sorter::Reply;
pub use self::sorter::Sorter;
use self::stream::Stream;
use crate::errors::{invalid, raise};
use crate::payload::bytes_of;
use crate::record::python_record;
use crate::slot::{Slot, duration, unless_timed_out};
use crate::source::{Source, delegate};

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

/// The JSON of a `Goal` or a `Belief`.
fn json_of(value: &Bound<'_, PyAny>) -> PyResult<String> {
    value.py().import("hivesync._beliefs")?.call_method1("to_json", (value,))?.extract()
}

impl Exchange {
    /// One of the classes of `hivesync._streams`.
    fn stream<'py>(
        this: &Bound<'py, Self>,
        class: &str,
        id: StreamId,
    ) -> PyResult<Bound<'py, PyAny>> {
        let stream = Stream { slot: this.get().0.clone(), id };
        this.py().import("hivesync._streams")?.getattr(class)?.call1((this, stream))
    }

    fn hand_over(this: &Bound<'_, Self>, found: (requests::Request, Content)) -> PyResult<Request> {
        let (request, content) = found;
        let stream = match content {
            Content::Stream(id) => Some(Self::stream(this, "StreamReader", id)?.unbind()),
            _ => None,
        };
        Ok(Request::new(request, content, stream))
    }

    /// Repeats `begin` for as long as it fails only because a link is opening. It is given the time
    /// that is left.
    fn when_linked<T: Send>(
        &self,
        py: Python<'_>,
        timeout: Option<f64>,
        mut begin: impl FnMut(&mut Sorter, Duration) -> hivesync::Result<T> + Send,
    ) -> PyResult<T> {
        let limit = duration(timeout)?;
        let mut obstacle = Error::TimedOut;
        let called_at = Instant::now();
        let begun = self.0.wait_unless_late(py, timeout, |it, turn| {
            match begin(it, limit.saturating_sub(called_at.elapsed())) {
                Err(opening @ Error::Full { linking: true, .. }) => {
                    obstacle = opening;
                    std::thread::sleep(turn);
                    Err(Error::TimedOut)
                }
                begun => begun,
            }
        })?;
        begun.ok_or_else(|| raise(obstacle))
    }

    fn await_reply(&self, py: Python<'_>, reply: &Reply) -> PyResult<Vec<u8>> {
        self.0.wait(py, None, |it, turn| it.until(turn, |_| reply.lock().take()))?.map_err(raise)
    }
}

#[pymethods]
impl Exchange {
    #[pyo3(signature = (method, description = "", *, streams = false))]
    fn offer(
        &self,
        py: Python<'_>,
        method: &str,
        description: &str,
        streams: bool,
    ) -> PyResult<()> {
        self.0.quickly(py, |it| {
            it.exchange.offer(method, description)?;
            match streams {
                true => it.stream_methods.insert(method.into()),
                false => it.stream_methods.remove(method),
            };
            Ok(())
        })
    }

    fn accept_goals(&self, py: Python<'_>) -> PyResult<()> {
        self.0.quickly(py, |it| {
            it.exchange.accept_goals();
            Ok(())
        })
    }

    fn accept_beliefs(&self, py: Python<'_>) -> PyResult<()> {
        self.0.quickly(py, |it| {
            it.exchange.accept_beliefs();
            Ok(())
        })
    }

    #[pyo3(signature = (timeout = None))]
    fn next(this: &Bound<'_, Self>, timeout: Option<f64>) -> PyResult<Request> {
        Self::hand_over(this, this.get().0.wait(this.py(), timeout, Sorter::request)?)
    }

    fn try_next(this: &Bound<'_, Self>) -> PyResult<Option<Request>> {
        let found =
            this.get().0.quickly(this.py(), |it| unless_timed_out(it.request(Duration::ZERO)))?;
        found.map(|found| Self::hand_over(this, found)).transpose()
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
        let reply = self.when_linked(py, timeout, |it, left| {
            let call = it.exchange.start(new_call(to, method, &arguments, urgent), left)?;
            Ok(it.expect(call))
        })?;
        self.await_reply(py, &reply)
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

    #[pyo3(signature = (to, method, arguments = None, timeout = Some(10.0)))]
    fn open_stream<'py>(
        this: &Bound<'py, Self>,
        to: &str,
        method: &str,
        arguments: Option<&Bound<'py, PyAny>>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let arguments = arguments_of(arguments)?;
        let id = this.get().when_linked(this.py(), timeout, |it, _| {
            it.exchange.open_stream(Call::new(to, method, &arguments))
        })?;
        Self::stream(this, "StreamWriter", id)
    }

    #[pyo3(signature = (capability, goal, timeout = None))]
    fn delegate(
        &self,
        capability: &str,
        goal: &Bound<'_, PyAny>,
        timeout: Option<f64>,
    ) -> PyResult<Vec<u8>> {
        self.await_reply(goal.py(), &self._start_goal(capability, goal, timeout)?.0)
    }

    #[pyo3(signature = (capability, goal, timeout = None))]
    fn delegate_async<'py>(
        this: &Bound<'py, Self>,
        capability: &str,
        goal: &Bound<'py, PyAny>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "pursue", (this, capability, goal, timeout))
    }

    fn broadcast_belief<'py>(&self, belief: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let json = json_of(belief)?;
        let Term::Belief(term) = Term::from_json(json.as_bytes()).map_err(raise)? else {
            return Err(invalid("give a Belief"));
        };
        let sent = self.0.detached(belief.py(), |it| it.exchange.broadcast_belief(&term))?;
        python_record(belief.py(), "Broadcast", (sent.delivered, sent.missed))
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
        self.0.quickly(py, |it| {
            let call = it.exchange.start(new_call(to, method, &arguments, urgent), timeout)?;
            Ok(Pending(it.expect(call)))
        })
    }

    fn _start_goal(
        &self,
        capability: &str,
        goal: &Bound<'_, PyAny>,
        timeout: Option<f64>,
    ) -> PyResult<Pending> {
        let json = json_of(goal)?;
        let Term::Goal(term) = Term::from_json(json.as_bytes()).map_err(raise)? else {
            return Err(invalid("give a Goal"));
        };
        let timeout = duration(timeout)?;
        self.0.detached(goal.py(), |it| {
            let call = it.exchange.delegate(capability, &term, timeout)?;
            Ok(Pending(it.expect(call)))
        })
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

//! What can be waited on, and waiting on several at once.

use std::fmt::Debug;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use pyo3::PyClass;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::errors::{Outcome, invalid};
use crate::handle::{Handle, OpenHandles};
use crate::slot::{Close, Slot, duration, in_time, unless_timed_out, wait_in_steps};

const TURN: Duration = Duration::from_millis(50);
/// Each is locked in a call of its own.
const MAX_SOURCES: usize = 256;

/// What a slot of a [`Source`] holds.
pub trait Readable: Debug + Send + 'static {
    fn source(&mut self) -> &mut dyn hivesync::Source;

    /// Whether something has already been taken from the engine's handle, and waits to be read.
    fn has_buffered(&self) -> bool {
        false
    }
}

type Visitor<'a> = dyn FnMut(&mut dyn Readable) -> Outcome<Option<usize>> + 'a;

trait Visit: Close {
    fn visit(&self, visitor: &mut Visitor<'_>) -> Outcome<Option<usize>>;
}

impl<T: Readable> Visit for Slot<T> {
    fn visit(&self, visitor: &mut Visitor<'_>) -> Outcome<Option<usize>> {
        self.locked(|it| visitor(it))
    }
}

/// What a `Waiter` can wait on, and a loop can go through.
#[pyclass(module = "hivesync", frozen, subclass, weakref, generic, extends = Handle)]
#[derive(Debug)]
pub struct Source {
    slot: Arc<dyn Visit>,
    origin: Origin,
}

/// The node that handles come from.
#[derive(Debug, Clone)]
pub struct Origin {
    pub node: Arc<Slot<hivesync::Node>>,
    pub handles: Arc<OpenHandles>,
}

impl Origin {
    pub fn handle<C: PyClass<BaseType = Handle>, T: Debug + Send + 'static>(
        &self,
        py: Python<'_>,
        slot: Arc<Slot<T>>,
        class: impl FnOnce(Arc<Slot<T>>) -> C,
    ) -> PyResult<Py<C>> {
        let base = PyClassInitializer::from(self.handles.adopt(slot.clone()));
        Py::new(py, base.add_subclass(class(slot)))
    }

    pub fn source<C: PyClass<BaseType = Source>, T: Readable>(
        &self,
        py: Python<'_>,
        slot: Arc<Slot<T>>,
        class: impl FnOnce(Arc<Slot<T>>) -> C,
    ) -> PyResult<Py<C>> {
        let base = PyClassInitializer::from(self.handles.adopt(slot.clone()));
        let source = Source { slot: slot.clone(), origin: self.clone() };
        Py::new(py, base.add_subclass(source).add_subclass(class(slot)))
    }

    pub fn waiter(&self, py: Python<'_>) -> PyResult<Py<Waiter>> {
        let waiter = self.node.detached(py, |node| node.waiter())?;
        self.handle(py, Slot::new(waiter), Waiter)
    }
}

/// Calls a function of `hivesync._waiting`.
pub fn delegate<'py>(
    py: Python<'py>,
    function: &str,
    arguments: impl pyo3::call::PyCallArgs<'py>,
) -> PyResult<Bound<'py, PyAny>> {
    py.import("hivesync._waiting")?.getattr(function)?.call1(arguments)
}

/// Awaits a blocking method on one of asyncio's threads.
pub fn in_thread<'py>(
    this: &Bound<'py, PyAny>,
    method: &str,
    arguments: &Bound<'py, PyTuple>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    delegate(this.py(), "in_thread", (this.getattr(method)?, arguments, keywords))
}

#[pymethods]
impl Source {
    fn _waiter(&self, py: Python<'_>) -> PyResult<Py<Waiter>> {
        self.origin.waiter(py)
    }

    fn __iter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "iterate", (this,))
    }

    fn __aiter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "iterate_async", (this,))
    }
}

type Look<'a> = dyn FnMut(&mut [&mut dyn hivesync::Source]) -> hivesync::Result<Option<usize>> + 'a;

/// Locks each of `rest` in turn, and then looks at them all.
fn lock_all(
    rest: &[&dyn Visit],
    held: &mut [&mut dyn hivesync::Source],
    look: &mut Look<'_>,
) -> Outcome<Option<usize>> {
    let Some((first, rest)) = rest.split_first() else { return Ok(look(held)?) };
    first.visit(&mut |readable| {
        if readable.has_buffered() {
            return Ok(Some(held.len()));
        }
        let mut held: Vec<&mut dyn hivesync::Source> =
            held.iter_mut().map(|source| &mut **source as _).collect();
        held.push(readable.source());
        lock_all(rest, &mut held, look)
    })
}

/// The sources, once each, in the order in which every thread locks them.
fn in_order<'py>(sources: &Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, Source>>> {
    if sources.is_instance_of::<Source>() {
        return Err(invalid("a waiter takes a list of sources"));
    }
    let listed = sources.try_iter()?.take(MAX_SOURCES + 1).map(|it| Ok(it?.cast_into()?));
    let mut sources: Vec<Bound<'py, Source>> = listed.collect::<PyResult<_>>()?;
    if sources.len() > MAX_SOURCES {
        return Err(invalid(format!("a waiter takes at most {MAX_SOURCES} sources at once")));
    }
    sources.sort_by_key(Bound::as_ptr);
    sources.dedup_by_key(|source| source.as_ptr());
    Ok(sources)
}

/// Waits until any of several sources has something to read.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct Waiter(Arc<Slot<hivesync::Waiter>>);

#[pymethods]
impl Waiter {
    #[pyo3(signature = (sources, timeout = None))]
    fn wait<'py>(
        &self,
        sources: &Bound<'py, PyAny>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, Source>> {
        let py = sources.py();
        let sources = in_order(sources)?;
        let slots: Vec<_> = sources.iter().map(|source| &*source.get().slot).collect();
        let ready = wait_in_steps(py, duration(timeout)?, TURN, |turn| {
            self.0.locked(|waiter| {
                lock_all(&slots, &mut [], &mut |all| unless_timed_out(waiter.wait(all, turn)))
            })
        })?;
        Ok(sources[in_time(ready)?].clone())
    }

    #[pyo3(signature = (sources, timeout = None))]
    fn wait_async<'py>(
        this: &Bound<'py, Self>,
        sources: &Bound<'py, PyAny>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "wait", (this, in_order(sources)?, timeout))
    }

    fn poll<'py>(&self, sources: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, Source>>> {
        let py = sources.py();
        let sources = in_order(sources)?;
        let slots: Vec<_> = sources.iter().map(|source| &*source.get().slot).collect();
        let ready = py.detach(|| {
            self.0.locked(|waiter| lock_all(&slots, &mut [], &mut |all| waiter.poll(all)))
        })?;
        Ok(ready.map(|index| sources[index].clone()))
    }

    /// Whether the engine has nothing new, so that the descriptor will tell. What is stashed does not count.
    fn _arm(&self, py: Python<'_>, source: &Source) -> PyResult<bool> {
        let poll = |waiter: &mut hivesync::Waiter| {
            source.slot.visit(&mut |readable| Ok(waiter.poll(&mut [readable.source()])?))
        };
        Ok(py.detach(|| self.0.locked(poll))?.is_none())
    }

    fn fileno(&self, py: Python<'_>) -> PyResult<RawFd> {
        self.0.quickly(py, |waiter| Ok(waiter.descriptor()?.as_raw_fd()))
    }
}

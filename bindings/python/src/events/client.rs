//! The handle that publishes, queries and subscribes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hivesync::policy::events::{self, Draft};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyTuple, PyType};

use super::{Event, Receipt, Subscription};
use crate::crdt::AnyCrdt;
use crate::errors::raise;
use crate::filter::{filters_of, tags_of};
use crate::handle::Handle;
use crate::payload::bytes_of;
use crate::slot::{Slot, duration};
use crate::source::{Origin, in_thread};
use crate::token::TokenArgument;

fn draft(
    kind: u16,
    content: &Bound<'_, PyAny>,
    tags: Option<&Bound<'_, PyMapping>>,
    work: u8,
    urgent: bool,
) -> PyResult<Draft> {
    let draft = Draft::new(kind, bytes_of(content)?.as_bytes()).work(work);
    let draft = if urgent { draft.urgent() } else { draft };
    Ok(tags_of(tags)?
        .into_iter()
        .fold(draft, |draft, (key, values)| draft.tag(&key, values.unwrap_or_default())))
}

/// Publishes, queries and subscribes to events.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct Events {
    pub slot: Arc<Slot<events::Events>>,
    pub origin: Origin,
    pub author: hivesync::Key,
}

#[pymethods]
impl Events {
    #[getter]
    fn author(&self) -> String {
        self.author.to_string()
    }

    #[pyo3(signature = (kind, content, tags = None, *, work = 0, urgent = false))]
    fn sign(
        &self,
        kind: u16,
        content: &Bound<'_, PyAny>,
        tags: Option<&Bound<'_, PyMapping>>,
        work: u8,
        urgent: bool,
    ) -> PyResult<Event> {
        let draft = draft(kind, content, tags, work, urgent)?;
        self.slot.on_thread(content.py(), |events| events.sign(draft)).map(Event)
    }

    #[pyo3(signature = (kind, content, tags = None, *, work = 0, urgent = false, timeout = Some(10.0)))]
    fn publish(
        &self,
        kind: u16,
        content: &Bound<'_, PyAny>,
        tags: Option<&Bound<'_, PyMapping>>,
        work: u8,
        urgent: bool,
        timeout: Option<f64>,
    ) -> PyResult<Receipt> {
        let draft = draft(kind, content, tags, work, urgent)?;
        let timeout = duration(timeout)?;
        self.slot.on_thread(content.py(), move |it| it.publish(draft, timeout)).map(Receipt::from)
    }

    #[pyo3(signature = (event, *, timeout = Some(10.0)))]
    fn publish_signed(
        &self,
        py: Python<'_>,
        event: Py<Event>,
        timeout: Option<f64>,
    ) -> PyResult<Receipt> {
        let event = event.get().0.clone();
        let timeout = duration(timeout)?;
        self.slot.on_thread(py, move |it| it.publish_signed(&event, timeout)).map(Receipt::from)
    }

    #[pyo3(signature = (*filters, newest_first = false, limit = None, timeout = Some(10.0)))]
    fn query(
        &self,
        filters: &Bound<'_, PyAny>,
        newest_first: bool,
        limit: Option<usize>,
        timeout: Option<f64>,
    ) -> PyResult<Vec<Event>> {
        let py = filters.py();
        let filters = filters_of(filters)?;
        let timeout = duration(timeout)?;
        let is_wanted = Arc::new(AtomicBool::new(true));
        let goes_on = is_wanted.clone();
        let found = self.slot.on_thread(py, move |it| {
            let mut query =
                if newest_first { it.query_newest(filters) } else { it.query(filters) }?;
            let next = || goes_on.load(Relaxed).then(|| query.next(timeout).transpose()).flatten();
            std::iter::from_fn(next)
                .take(limit.unwrap_or(usize::MAX))
                .map(|it| it.map(Event))
                .collect()
        });
        is_wanted.store(false, Relaxed);
        found
    }

    #[pyo3(signature = (token, *, timeout = Some(10.0)))]
    fn revoke(
        &self,
        py: Python<'_>,
        token: TokenArgument,
        timeout: Option<f64>,
    ) -> PyResult<Receipt> {
        let (token, timeout) = (token.parse().map_err(raise)?, duration(timeout)?);
        self.slot.on_thread(py, move |it| it.revoke(&token, timeout)).map(Receipt::from)
    }

    #[pyo3(signature = (name, of, *, timeout = Some(10.0)))]
    fn load<'py>(
        &self,
        name: &str,
        of: &Bound<'py, PyType>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let value = of.call0()?;
        value.extract::<AnyCrdt<'_>>()?;
        let filters = PyTuple::new(of.py(), [of.call_method1("filter", (name,))?])?;
        for event in self.query(&filters, false, None, timeout)? {
            // Anyone may have published an event of that name which is no part.
            let _ = value.call_method1("apply", (event,));
        }
        Ok(value)
    }

    #[pyo3(signature = (name, value, *, timeout = Some(10.0)))]
    fn save(
        &self,
        py: Python<'_>,
        name: &str,
        value: AnyCrdt<'_>,
        timeout: Option<f64>,
    ) -> PyResult<Receipt> {
        let (draft, timeout) = (value.draft(name, self.author).map_err(raise)?, duration(timeout)?);
        self.slot.on_thread(py, move |it| it.publish(draft, timeout)).map(Receipt::from)
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn publish_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "publish", args, kwargs)
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn publish_signed_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "publish_signed", args, kwargs)
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn query_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "query", args, kwargs)
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn revoke_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "revoke", args, kwargs)
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn load_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "load", args, kwargs)
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn save_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "save", args, kwargs)
    }

    #[pyo3(signature = (*filters))]
    fn subscribe(&self, filters: &Bound<'_, PyAny>) -> PyResult<Py<Subscription>> {
        let py = filters.py();
        let filters = filters_of(filters)?;
        let subscription = self.slot.detached(py, |events| events.subscribe(filters))?;
        self.origin.source(py, Slot::new(subscription), Subscription)
    }
}

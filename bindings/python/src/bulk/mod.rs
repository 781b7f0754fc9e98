//! Bulk topics.

mod buffers;

use std::sync::{Arc, Weak};

use hivesync::data::{DataType, Datum, Plan};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyMemoryView, PySlice};

pub use buffers::{Frame, Loan};

use self::buffers::MappingGuard;
use crate::datum::{members_of, to_datum};
use crate::handle::Handle;
use crate::payload::{bytes_of, view_of};
use crate::slot::Slot;
use crate::source::{Source, delegate};
use crate::topics::Subscribing;

/// The mapping guard that a publisher's open loans share.
#[derive(Debug, Default)]
struct SharedGuard(Mutex<Weak<MappingGuard>>);

impl SharedGuard {
    /// A loan that Python code may see. `lend` lends a frame with this many bytes to fill.
    fn loan(
        &self,
        len: usize,
        mut lend: impl FnMut(usize) -> hivesync::Result<hivesync::Loan>,
    ) -> hivesync::Result<Loan> {
        let loan = lend(len)?;
        let mut last = self.0.lock();
        let mapping_guard = match last.upgrade() {
            Some(mapping_guard) => mapping_guard,
            None => Arc::new(MappingGuard::new(lend(0)?)),
        };
        *last = Arc::downgrade(&mapping_guard);
        Ok(Loan::new(loan, Some(mapping_guard)))
    }
}

/// Copies a buffer into the frame that `lend` gives for its length, and publishes that.
fn publish_copy(
    payload: &Bound<'_, PyAny>,
    time_ns: Option<i64>,
    lend: impl FnOnce(usize) -> PyResult<hivesync::Loan>,
) -> PyResult<()> {
    // A cast copies nothing, but takes only what lies in order and is not empty.
    let bytes = match view_of(payload)?.call_method1("cast", ("B",)) {
        Ok(bytes) => bytes,
        Err(_) => bytes_of(payload)?.into_any(),
    };
    let loan = Bound::new(payload.py(), Loan::new(lend(bytes.len()?)?, None))?;
    let view = PyMemoryView::from(&loan)?;
    view.set_item(PySlice::full(payload.py()), bytes)?;
    view.call_method0("release")?;
    loan.get().publish(time_ns)
}

/// Lends frames to be filled and published.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct BulkPublisher(Arc<Slot<hivesync::BulkPublisher>>, SharedGuard);

impl BulkPublisher {
    pub fn new(slot: Arc<Slot<hivesync::BulkPublisher>>) -> Self {
        Self(slot, SharedGuard::default())
    }
}

#[pymethods]
impl BulkPublisher {
    fn loan(&self, py: Python<'_>, len: usize) -> PyResult<Loan> {
        self.0.quickly(py, |publisher| self.1.loan(len, |len| publisher.loan(len)))
    }

    fn publish(&self, py: Python<'_>, payload: &Bound<'_, PyAny>) -> PyResult<()> {
        publish_copy(payload, None, |len| self.0.quickly(py, |publisher| publisher.loan(len)))
    }

    #[getter]
    fn max_bytes(&self, py: Python<'_>) -> PyResult<usize> {
        self.0.quickly(py, |publisher| Ok(publisher.max_bytes()))
    }

    #[getter]
    fn subscribers(&self, py: Python<'_>) -> PyResult<usize> {
        self.0.quickly(py, |publisher| Ok(publisher.subscribers()))
    }
}

/// Publishes the values of a dataclass, such as images.
#[pyclass(module = "hivesync", frozen, generic, extends = Handle)]
#[derive(Debug)]
pub struct TypedBulkPublisher {
    slot: Arc<Slot<hivesync::TypedBulkPublisher<Datum>>>,
    guard: SharedGuard,
    /// Whether its type has bytes named `data`.
    has_data: bool,
}

impl TypedBulkPublisher {
    pub fn new(slot: Arc<Slot<hivesync::TypedBulkPublisher<Datum>>>, data_type: &DataType) -> Self {
        let has_data =
            Plan::between("", data_type, data_type).is_ok_and(|plan| plan.has_bulk_data());
        Self { slot, guard: SharedGuard::default(), has_data }
    }

    /// The value with its `data` empty, and that data.
    fn split<'py>(
        &self,
        value: &Bound<'py, PyAny>,
    ) -> PyResult<(Datum, Option<Bound<'py, PyAny>>)> {
        let Some(members) = members_of(value)?.filter(|_| self.has_data) else {
            return Ok((to_datum(value)?, None));
        };
        let mut data = None;
        let mut header = Vec::new();
        for (name, value) in members {
            let is_data = name == "data";
            header.push((
                name.into(),
                if is_data { Datum::Bytes(Vec::new()) } else { to_datum(&value)? },
            ));
            data = if is_data { Some(value) } else { data };
        }
        Ok((Datum::Struct(header), data))
    }
}

#[pymethods]
impl TypedBulkPublisher {
    #[pyo3(signature = (value, data_len = None))]
    fn loan(&self, value: &Bound<'_, PyAny>, data_len: Option<usize>) -> PyResult<Loan> {
        let len = data_len.map_or_else(|| value.getattr("data_len")?.extract(), Ok)?;
        let (header, _) = self.split(value)?;
        self.slot
            .quickly(value.py(), |it| self.guard.loan(len, |len| it.loan_any(&header, Some(len))))
    }

    #[pyo3(signature = (value, time_ns = None))]
    fn publish(&self, value: &Bound<'_, PyAny>, time_ns: Option<i64>) -> PyResult<()> {
        let (header, data) = self.split(value)?;
        let lend = |len| self.slot.quickly(value.py(), |it| it.loan_any(&header, len));
        match data {
            Some(data) => publish_copy(&data, time_ns, |len| lend(Some(len))),
            None => Loan::new(lend(None)?, None).publish(time_ns),
        }
    }

    #[getter]
    fn subscribers(&self, py: Python<'_>) -> PyResult<usize> {
        self.slot.quickly(py, |publisher| Ok(publisher.subscribers()))
    }
}

/// Receives a bulk topic's frames.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct BulkSubscriber(pub Arc<Slot<Subscribing<hivesync::BulkSubscriber>>>);

#[pymethods]
impl BulkSubscriber {
    #[pyo3(signature = (timeout = None))]
    fn recv(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Frame> {
        self.0.wait(py, timeout, |it, turn| Frame::new(it.subscriber.recv(turn)?, &it.decoding))
    }

    fn try_recv(&self, py: Python<'_>) -> PyResult<Option<Frame>> {
        self.0.quickly(py, |it| {
            it.subscriber.try_recv()?.map(|frame| Frame::new(frame, &it.decoding)).transpose()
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

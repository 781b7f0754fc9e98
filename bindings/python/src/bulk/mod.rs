//! Bulk topics.

mod buffers;

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyMemoryView, PySlice};

pub use buffers::{Frame, Loan};

use self::buffers::MappingGuard;
use crate::handle::Handle;
use crate::slot::Slot;
use crate::source::{Readable, Source, delegate};
use crate::values::{bytes_of, view_of};

/// Lends frames to be filled and published.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct BulkPublisher(pub Arc<Slot<hivesync::BulkPublisher>>, Mutex<Weak<MappingGuard>>);

impl BulkPublisher {
    pub fn new(slot: Arc<Slot<hivesync::BulkPublisher>>) -> Self {
        Self(slot, Mutex::default())
    }
}

#[pymethods]
impl BulkPublisher {
    fn loan(&self, py: Python<'_>, len: usize) -> PyResult<Loan> {
        self.0.quickly(py, |publisher| {
            let loan = publisher.loan(len)?;
            let mut last = self.1.lock();
            let mapping_guard = match last.upgrade() {
                Some(mapping_guard) => mapping_guard,
                None => Arc::new(MappingGuard::new(publisher.loan(0)?)),
            };
            *last = Arc::downgrade(&mapping_guard);
            Ok(Loan::new(loan, Some(mapping_guard)))
        })
    }

    fn publish(&self, py: Python<'_>, payload: &Bound<'_, PyAny>) -> PyResult<()> {
        // A cast copies nothing, but takes only what lies in order and is not empty.
        let bytes = match view_of(payload)?.call_method1("cast", ("B",)) {
            Ok(bytes) => bytes,
            Err(_) => bytes_of(payload)?.into_any(),
        };
        let len = bytes.len()?;
        let loan = Bound::new(py, Loan::new(self.0.quickly(py, |it| it.loan(len))?, None))?;
        let view = PyMemoryView::from(&loan)?;
        view.set_item(PySlice::full(py), bytes)?;
        view.call_method0("release")?;
        loan.get().publish()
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

impl Readable for hivesync::BulkSubscriber {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        self
    }
}

/// Receives a bulk topic's frames.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct BulkSubscriber(pub Arc<Slot<hivesync::BulkSubscriber>>);

#[pymethods]
impl BulkSubscriber {
    #[pyo3(signature = (timeout = None))]
    fn recv(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Frame> {
        self.0.wait(py, timeout, hivesync::BulkSubscriber::recv).map(Frame::new)
    }

    fn try_recv(&self, py: Python<'_>) -> PyResult<Option<Frame>> {
        Ok(self.0.quickly(py, hivesync::BulkSubscriber::try_recv)?.map(Frame::new))
    }

    #[pyo3(signature = (timeout = None))]
    fn recv_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}

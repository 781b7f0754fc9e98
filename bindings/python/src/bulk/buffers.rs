//! Frames under Python's buffer protocol. NumPy's `ndarray(buffer=…)` releases its view at once and
//! goes on using the bytes. But it keeps a reference to the object, so memory that was ever viewed
//! stays mapped for as long as that object lives.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::ops::Deref;
use std::sync::Arc;

use parking_lot::Mutex;
use pyo3::exceptions::PyBufferError;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyMemoryView, PySlice};

use crate::datum::from_datum;
use crate::errors::{closed, raise};
use crate::topics::Decoding;

#[derive(Debug)]
struct Lease<T> {
    memory: Option<T>,
    /// Taken once, so that no mutable Rust reference to the bytes is made while Python has them.
    start: usize,
    len: usize,
    views: usize,
    was_viewed: bool,
    is_closed: bool,
}

impl<T: Deref<Target = [u8]>> Lease<T> {
    fn new(start: usize, memory: T) -> Mutex<Self> {
        Mutex::new(Self {
            start,
            len: memory.len(),
            memory: Some(memory),
            views: 0,
            was_viewed: false,
            is_closed: false,
        })
    }

    fn close(&mut self) {
        self.is_closed = true;
        self.memory.take_if(|_| !self.was_viewed);
    }

    fn end_view(&mut self) {
        self.views -= 1;
    }

    /// # Safety
    /// `view` is as `__getbuffer__` got it, and `owner` holds `lease` and ends the view when it is released.
    unsafe fn begin_view(
        lease: &Mutex<Self>,
        owner: &Bound<'_, PyAny>,
        is_read_only: bool,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        let extent = {
            let mut lease = lease.lock();
            lease.views += usize::from(!lease.is_closed);
            lease.was_viewed |= !lease.is_closed;
            (!lease.is_closed).then_some((lease.start, lease.len))
        };
        let (start, len) = extent.ok_or_else(|| closed("the frame is closed or published"))?;
        let start = std::ptr::with_exposed_provenance_mut(start);
        let len = len as ffi::Py_ssize_t;
        // SAFETY: the bytes are in a mapping that `owner` keeps from now on, and the view takes a
        // reference to that.
        let status = unsafe {
            ffi::PyBuffer_FillInfo(view, owner.as_ptr(), start, len, is_read_only.into(), flags)
        };
        if status == 0 {
            return Ok(());
        }
        lease.lock().end_view();
        Err(PyErr::fetch(owner.py()))
    }
}

/// A frame where its publisher has written it: a read-only buffer.
#[pyclass(module = "hivesync", frozen, generic)]
#[derive(Debug)]
pub struct Frame {
    lease: Mutex<Lease<hivesync::Frame>>,
    #[pyo3(get)]
    missed: u64,
    #[pyo3(get)]
    time_ns: Option<i64>,
    #[pyo3(get)]
    sequence: Option<u64>,
    #[pyo3(get)]
    publisher: Option<String>,
    decoding: Arc<Decoding>,
}

impl Frame {
    /// For a typed subscriber, it fails if the frame does not match.
    pub fn new(frame: hivesync::Frame, decoding: &Arc<Decoding>) -> hivesync::Result<Self> {
        if decoding.is_typed() {
            decoding.decode_frame(&frame)?;
        }
        Ok(Self {
            missed: frame.missed(),
            time_ns: frame.time_ns(),
            sequence: frame.sequence(),
            publisher: frame.publisher().map(|publisher| publisher.node().into()),
            decoding: decoding.clone(),
            lease: Lease::new(frame.as_ptr().expose_provenance(), frame),
        })
    }
}

#[pymethods]
impl Frame {
    #[getter]
    fn value<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let py = this.py();
        let Self { lease, decoding, .. } = this.get();
        let decoded = {
            let lease = lease.lock();
            lease
                .memory
                .as_ref()
                .filter(|_| !lease.is_closed)
                .map(|frame| decoding.decode_frame(frame))
        };
        let (datum, data) = decoded.ok_or_else(|| closed("the frame is closed"))?.map_err(raise)?;
        let plain = from_datum(py, &datum)?;
        if !data.is_empty() {
            let slice = PySlice::new(py, data.start as isize, data.end as isize, 1);
            plain.set_item("data", PyMemoryView::from(this)?.get_item(slice)?)?;
        }
        decoding.build(plain)
    }

    unsafe fn __getbuffer__(
        this: Bound<'_, Self>,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        // SAFETY: Python has given `view`, and `__releasebuffer__` ends it.
        unsafe { Lease::begin_view(&this.get().lease, &this, true, view, flags) }
    }

    unsafe fn __releasebuffer__(&self, _view: *mut ffi::Py_buffer) {
        self.lease.lock().end_view();
    }

    fn __len__(&self) -> usize {
        self.lease.lock().len
    }

    fn close(&self) {
        self.lease.lock().close();
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, _exception: &Bound<'_, PyAny>) {
        self.close();
    }
}

/// A frame to fill: a writable buffer.
#[pyclass(module = "hivesync", frozen)]
#[derive(Debug)]
pub struct Loan(Mutex<Lease<hivesync::Loan>>, #[expect(dead_code)] Option<Arc<MappingGuard>>);

/// An empty loan, which keeps its publisher's frames mapped after others have been published.
pub type MappingGuard = Mutex<hivesync::Loan>;

impl Loan {
    /// Only a loan that Python code never sees can do without a `mapping_guard`.
    pub fn new(mut loan: hivesync::Loan, mapping_guard: Option<Arc<MappingGuard>>) -> Self {
        Self(Lease::new(loan.as_mut_ptr().expose_provenance(), loan), mapping_guard)
    }
}

#[pymethods]
impl Loan {
    unsafe fn __getbuffer__(
        this: Bound<'_, Self>,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        // SAFETY: Python has given `view`, and `__releasebuffer__` ends it.
        unsafe { Lease::begin_view(&this.get().0, &this, false, view, flags) }
    }

    unsafe fn __releasebuffer__(&self, _view: *mut ffi::Py_buffer) {
        self.0.lock().end_view();
    }

    fn __len__(&self) -> usize {
        self.0.lock().len
    }

    #[pyo3(signature = (time_ns = None))]
    pub fn publish(&self, time_ns: Option<i64>) -> PyResult<()> {
        let mut lease = self.0.lock();
        if lease.views > 0 && !lease.is_closed {
            return Err(PyBufferError::new_err(
                "a view could still change the frame; `del` its arrays and memoryviews first",
            ));
        }
        let was_closed = std::mem::replace(&mut lease.is_closed, true);
        let loan = lease.memory.take_if(|_| !was_closed);
        drop(lease);
        let loan = loan.ok_or_else(|| closed("the frame is closed or published"))?;
        match time_ns {
            Some(time_ns) => loan.publish_at(time_ns).map_err(raise),
            None => loan.publish().map_err(raise),
        }
    }

    fn close(&self) {
        self.0.lock().close();
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, _exception: &Bound<'_, PyAny>) {
        self.close();
    }
}

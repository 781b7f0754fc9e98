//! One end of a stream. The classes of `hivesync._streams` build on it.

use std::sync::Arc;

use hivesync::Fault;
use hivesync::policy::requests::StreamId;
use pyo3::prelude::*;

use super::sorter::Sorter;
use crate::payload::bytes_of;
use crate::slot::Slot;

/// More than a writer can be ahead.
const MAX_READ_BYTES: usize = 128 << 10;

/// Each method that waits gives None once its time-out has passed.
#[pyclass(module = "hivesync._native", name = "_Stream", frozen)]
#[derive(Debug)]
pub struct Stream {
    pub slot: Arc<Slot<Sorter>>,
    pub id: StreamId,
}

#[pymethods]
impl Stream {
    fn read(&self, py: Python<'_>, size: usize, timeout: Option<f64>) -> PyResult<Option<Vec<u8>>> {
        let mut bytes = vec![0; size.min(MAX_READ_BYTES)];
        let len = self.slot.wait_unless_late(py, timeout, |it, turn| {
            it.on_stream(|exchange| exchange.read(self.id, &mut bytes, turn))
        })?;
        Ok(len.map(|len| {
            bytes.truncate(len);
            bytes
        }))
    }

    fn write(&self, data: &Bound<'_, PyAny>, timeout: Option<f64>) -> PyResult<Option<usize>> {
        let bytes = bytes_of(data)?;
        let bytes = bytes.as_bytes();
        self.slot.wait_unless_late(data.py(), timeout, |it, turn| {
            it.on_stream(|exchange| exchange.write(self.id, bytes, turn))
        })
    }

    fn finish(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Option<bool>> {
        self.slot.wait_unless_late(py, timeout, |it, turn| {
            it.on_stream(|exchange| exchange.finish(self.id, turn).map(|()| true))
        })
    }

    fn cancel(&self, py: Python<'_>, message: &str) -> PyResult<()> {
        self.slot.quickly(py, |it| {
            it.exchange.cancel(self.id, &Fault::new(Fault::CANCELLED, message));
            Ok(())
        })
    }
}

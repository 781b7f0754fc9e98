//! What can be closed.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::slot::Close;

/// A node's handles, which are closed with it.
#[derive(Debug, Default)]
pub struct OpenHandles {
    /// None once it is closed.
    members: Mutex<Option<Vec<Weak<dyn Close>>>>,
    /// Those that stay open even if Python code forgets them.
    kept: Mutex<Vec<Arc<dyn Close>>>,
}

impl OpenHandles {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { members: Mutex::new(Some(Vec::new())), kept: Mutex::default() })
    }

    pub fn keep(&self, slot: Arc<dyn Close>) {
        let mut kept = self.kept.lock();
        kept.retain(|slot| !slot.is_closed());
        kept.push(slot);
    }

    pub fn adopt(&self, slot: Arc<dyn Close>) -> Handle {
        let adopted = self.members.lock().as_mut().map(|members| {
            let new = Arc::downgrade(&slot);
            members.retain(|member| member.strong_count() > 0 && !member.ptr_eq(&new));
            members.push(new);
        });
        if adopted.is_none() {
            slot.close();
        }
        Handle(slot)
    }
}

impl Close for OpenHandles {
    fn close(&self) {
        let members = self.members.lock().take().unwrap_or_default();
        members.iter().rev().filter_map(Weak::upgrade).for_each(|member| member.close());
    }

    fn is_closed(&self) -> bool {
        self.members.lock().is_none()
    }
}

/// Something that is closed by `close`, at the end of a `with` block, or with its node.
#[pyclass(module = "hivesync", frozen, subclass)]
#[derive(Debug)]
pub struct Handle(pub Arc<dyn Close>);

#[pymethods]
impl Handle {
    fn close(&self, py: Python<'_>) {
        py.detach(|| self.0.close());
    }

    #[getter]
    fn closed(&self) -> bool {
        self.0.is_closed()
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyAny>) {
        self.close(py);
    }
}

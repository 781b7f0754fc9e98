//! Values that many nodes change while they are apart.

use std::collections::BTreeSet;
use std::time::SystemTime;

use hivesync::Key;
use hivesync::policy::events::Draft;
use hivesync::policy::events::crdt::{self, Crdt};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::events::Event;
use crate::filter::Filter;
use crate::payload::bytes_of;

fn key_of(author: &str) -> PyResult<Key> {
    author.parse().map_err(raise)
}

/// Makes a class of one of the engine's CRDTs, with the methods that they all have, and its own.
macro_rules! crdt_class {
    ($name:ident, $label:literal, $doc:literal, { $($methods:tt)* }) => {
        #[doc = $doc]
        #[pyclass(module = "hivesync", eq)]
        #[derive(Debug, Default, PartialEq)]
        pub struct $name(crdt::$name);

        #[pymethods]
        impl $name {
            #[new]
            fn new() -> Self {
                Self::default()
            }

            #[staticmethod]
            fn filter(name: &str) -> Filter {
                Filter::of_kind_and_name(crdt::KIND, format!("{}/{name}", $label))
            }

            fn apply(&mut self, event: &Event) -> PyResult<()> {
                self.0.apply(&event.0).map_err(raise)
            }

            fn merge(this: &Bound<'_, Self>, other: &Bound<'_, Self>) -> PyResult<()> {
                // A copy, since the two may be one object.
                let other = other.try_borrow()?.0.clone();
                this.try_borrow_mut()?.0.merge(&other);
                Ok(())
            }

            fn __copy__(&self) -> Self {
                Self(self.0.clone())
            }

            fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
                Ok(format!("<{} {}>", stringify!($name), this.getattr("value")?.repr()?))
            }

            $($methods)*
        }
    };
}

crdt_class!(GCounter, "g-counter", "A count that only grows.", {
    #[pyo3(signature = (author, amount = 1))]
    fn add(&mut self, author: &str, amount: u64) -> PyResult<()> {
        key_of(author).map(|author| self.0.add(author, amount))
    }

    #[getter]
    fn value(&self) -> u128 {
        self.0.value()
    }
});

crdt_class!(PnCounter, "pn-counter", "A count that goes up and down.", {
    #[pyo3(signature = (author, amount = 1))]
    fn add(&mut self, author: &str, amount: i64) -> PyResult<()> {
        key_of(author).map(|author| self.0.add(author, amount))
    }

    #[getter]
    fn value(&self) -> i128 {
        self.0.value()
    }
});

crdt_class!(LwwRegister, "lww-register", "Bytes for which the last writer wins.", {
    fn set(&mut self, author: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.0.set(key_of(author)?, bytes_of(value)?.as_bytes(), SystemTime::now());
        Ok(())
    }

    #[getter]
    fn value(&self) -> Option<&[u8]> {
        self.0.get().map(|(value, _)| value)
    }

    #[getter]
    fn writer(&self) -> Option<String> {
        self.0.get().map(|(_, writer)| writer.to_string())
    }
});

crdt_class!(OrSet, "or-set", "A set of byte strings, in which an addition beats a removal.", {
    fn add(&mut self, author: &str, element: &Bound<'_, PyAny>) -> PyResult<()> {
        self.0.insert(key_of(author)?, bytes_of(element)?.as_bytes());
        Ok(())
    }

    fn remove(&mut self, author: &str, element: &Bound<'_, PyAny>) -> PyResult<bool> {
        Ok(self.0.remove(key_of(author)?, bytes_of(element)?.as_bytes()))
    }

    fn __contains__(&self, element: &Bound<'_, PyAny>) -> PyResult<bool> {
        Ok(self.0.contains(bytes_of(element)?.as_bytes()))
    }

    #[getter]
    fn value(&self) -> BTreeSet<&[u8]> {
        self.0.elements()
    }
});

#[derive(FromPyObject)]
pub enum AnyCrdt<'py> {
    GCounter(PyRef<'py, GCounter>),
    PnCounter(PyRef<'py, PnCounter>),
    LwwRegister(PyRef<'py, LwwRegister>),
    OrSet(PyRef<'py, OrSet>),
}

impl AnyCrdt<'_> {
    pub fn draft(self, name: &str, author: Key) -> hivesync::Result<Draft> {
        match self {
            Self::GCounter(it) => it.0.draft(name, author),
            Self::PnCounter(it) => it.0.draft(name, author),
            Self::LwwRegister(it) => it.0.draft(name, author),
            Self::OrSet(it) => it.0.draft(name, author),
        }
    }
}

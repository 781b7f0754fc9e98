//! Listing a hive or a peer, and describing what it has.

use std::sync::Arc;
use std::time::Duration;

use hivesync::Error;
use hivesync::dynamic::{self, Description, DirectoryChange, Entry, EntryKind};
use pyo3::prelude::*;

use crate::errors::invalid;
use crate::fields::listed;
use crate::record::python_record;
use crate::slot::Slot;
use crate::source::{Readable, Source, delegate};

fn entry_to_python<'py>(py: Python<'py>, entry: &Entry) -> PyResult<Bound<'py, PyAny>> {
    python_record(py, "Entry", (entry.kind.name(), &entry.name))
}

fn change_to_python<'py>(py: Python<'py>, change: &DirectoryChange) -> PyResult<Bound<'py, PyAny>> {
    let (entry, is_added) = match change {
        DirectoryChange::Added(entry) => (entry, true),
        DirectoryChange::Removed(entry) => (entry, false),
        _ => return Err(invalid("the engine has a kind of change that this package lacks")),
    };
    python_record(py, "DirectoryChange", (entry_to_python(py, entry)?, is_added))
}

impl Readable for dynamic::Directory {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        self
    }
}

/// A live list of the nodes, tables, topics and parameters of a hive or a peer.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Directory(pub Arc<Slot<dynamic::Directory>>);

#[pymethods]
impl Directory {
    #[pyo3(signature = (timeout = Some(10.0)))]
    fn entries<'py>(
        &self,
        py: Python<'py>,
        timeout: Option<f64>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let entries = self.0.wait(py, timeout, |directory, turn| directory.list(turn))?;
        entries.iter().map(|entry| entry_to_python(py, entry)).collect()
    }

    #[pyo3(signature = (timeout = None))]
    fn next<'py>(&self, py: Python<'py>, timeout: Option<f64>) -> PyResult<Bound<'py, PyAny>> {
        change_to_python(py, &self.0.wait(py, timeout, |directory, turn| directory.next(turn))?)
    }

    fn try_next<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let change = self.0.detached(py, |directory| directory.try_next())?;
        change.map(|change| change_to_python(py, &change)).transpose()
    }

    #[pyo3(signature = (timeout = None))]
    fn next_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}

/// The kinds to try, in order.
pub fn kinds(kind: Option<&str>) -> PyResult<Vec<EntryKind>> {
    let Some(name) = kind else {
        return Ok(vec![
            EntryKind::Table,
            EntryKind::Topic,
            EntryKind::BulkTopic,
            EntryKind::Param,
        ]);
    };
    let unknown = || invalid(format!("{name:?} is no kind; use table, topic, bulk, param or node"));
    Ok(vec![EntryKind::named(name).ok_or_else(unknown)?])
}

/// Describes the first of these kinds that has the name.
pub fn find(
    node: &hivesync::Node,
    name: &str,
    kinds: &[EntryKind],
    timeout: Duration,
) -> hivesync::Result<(Entry, Description)> {
    let mut first_error = None;
    for &kind in kinds {
        let entry = Entry::new(kind, name);
        match node.describe(&entry, timeout) {
            Err(
                error @ (Error::NotFound { .. } | Error::Refused { .. } | Error::BadName { .. }),
            ) => {
                first_error.get_or_insert(error);
            }
            outcome => return outcome.map(|description| (entry, description)),
        }
    }
    Err(first_error.unwrap_or(Error::TimedOut))
}

pub fn description_to_python<'py>(
    py: Python<'py>,
    entry: &Entry,
    description: &Description,
) -> PyResult<Bound<'py, PyAny>> {
    let (schema, publishers) = match description {
        Description::Topic(publishers) => (
            publishers.iter().find_map(|(_, schema)| schema.as_ref()),
            publishers.iter().map(|(node, _)| node).collect(),
        ),
        _ => (None, Vec::new()),
    };
    let schema =
        schema.map(|it| python_record(py, "Schema", (it.name(), it.encoding(), it.definition())));
    let members = (
        entry.kind.name(),
        &entry.name,
        listed(&description.fields()),
        schema.transpose()?,
        publishers,
    );
    python_record(py, "EntryInfo", members)
}

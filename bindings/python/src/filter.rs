//! Choosing events.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use hivesync::policy::events;
use pyo3::prelude::*;
use pyo3::types::{PyMapping, PyString};

use crate::errors::{invalid, raise};
use crate::record::{self, Reduced};
use crate::values::{each, names};

/// Each key of a mapping with its values, of which there may be one, a list, or None.
pub fn tags_of(
    tags: Option<&Bound<'_, PyMapping>>,
) -> PyResult<Vec<(String, Option<Vec<String>>)>> {
    let Some(tags) = tags else { return Ok(Vec::new()) };
    each(tags.items()?.as_any(), |pair| {
        let (key, values): (String, Option<Bound<'_, PyAny>>) = pair.extract()?;
        match values {
            Some(value) if value.is_instance_of::<PyString>() => {
                Ok((key, Some(vec![value.extract()?])))
            }
            Some(values) => Ok((key, Some(names(Some(&values))?))),
            None => Ok((key, None)),
        }
    })
}

/// The engine treats an empty list of choices as "any". A list that happens to be empty must not
/// mean that.
fn choices<T>(what: &str, given: Option<PyResult<Vec<T>>>) -> PyResult<Option<Vec<T>>> {
    match given.transpose()? {
        Some(choices) if choices.is_empty() => {
            Err(invalid(format!("an empty list of {what} matches nothing; for any, give None")))
        }
        choices => Ok(choices),
    }
}

/// An event matches if it meets each argument, by any of its choices.
#[pyclass(module = "hivesync", frozen, get_all, eq, hash)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Filter {
    kinds: Option<Vec<u16>>,
    authors: Option<Vec<String>>,
    tags: Option<BTreeMap<String, Option<Vec<String>>>>,
    since_ns: Option<u64>,
    until_ns: Option<u64>,
}

impl Filter {
    const FIELDS: &[&str] = &["kinds", "authors", "tags", "since_ns", "until_ns"];

    /// Matches the parameterised events of a kind whose tag `d` is `name`.
    pub fn of_kind_and_name(kind: u16, name: String) -> Self {
        let tags = Some([("d".into(), Some(vec![name]))].into());
        Self { kinds: Some(vec![kind]), authors: None, tags, since_ns: None, until_ns: None }
    }

    fn to_engine(&self) -> PyResult<events::Filter> {
        let mut filter = events::Filter::new();
        for &kind in self.kinds.iter().flatten() {
            filter = filter.kind(kind);
        }
        for author in self.authors.iter().flatten() {
            filter = filter.author(author.parse().map_err(raise)?);
        }
        for (key, values) in self.tags.iter().flatten() {
            filter = match values {
                None => filter.has_tag(key),
                Some(values) => values.iter().fold(filter, |filter, value| filter.tag(key, value)),
            };
        }
        if let Some(ns) = self.since_ns {
            filter = filter.since(UNIX_EPOCH + Duration::from_nanos(ns));
        }
        if let Some(ns) = self.until_ns {
            filter = filter.until(UNIX_EPOCH + Duration::from_nanos(ns));
        }
        Ok(filter)
    }
}

#[pymethods]
impl Filter {
    #[new]
    #[pyo3(signature = (*, kinds = None, authors = None, tags = None, since_ns = None, until_ns = None))]
    fn new(
        kinds: Option<&Bound<'_, PyAny>>,
        authors: Option<&Bound<'_, PyAny>>,
        tags: Option<&Bound<'_, PyMapping>>,
        since_ns: Option<u64>,
        until_ns: Option<u64>,
    ) -> PyResult<Self> {
        let mut wanted_tags = BTreeMap::new();
        for (key, values) in tags_of(tags)? {
            wanted_tags.insert(key, choices("a tag's values", values.map(Ok))?);
        }
        let filter = Self {
            kinds: choices("kinds", kinds.map(|kinds| each(kinds, |kind| kind.extract())))?,
            authors: choices("authors", authors.map(|authors| names(Some(authors))))?,
            tags: Some(wanted_tags).filter(|tags| !tags.is_empty()),
            since_ns,
            until_ns,
        };
        // A bad key is an error here, and not at the filter's first use.
        let _checked = filter.to_engine()?;
        Ok(filter)
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

/// With none given, everything matches.
pub fn filters_of(filters: &Bound<'_, PyAny>) -> PyResult<Vec<events::Filter>> {
    let mut filters = each(filters, |filter| filter.cast::<Filter>()?.get().to_engine())?;
    if filters.is_empty() {
        filters.push(events::Filter::new());
    }
    Ok(filters)
}

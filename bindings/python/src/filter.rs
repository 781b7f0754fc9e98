//! Choosing events.

use std::time::{Duration, UNIX_EPOCH};

use pyo3::prelude::*;
use pyo3::types::{PyMapping, PyString};

use crate::errors::{invalid, raise};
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

/// To the engine no choice means any, which is not what a list that came out empty means.
fn choices<T>(what: &str, given: Option<PyResult<Vec<T>>>) -> PyResult<Vec<T>> {
    match given.transpose()? {
        Some(choices) if choices.is_empty() => {
            Err(invalid(format!("an empty list of {what} matches nothing; for any, give None")))
        }
        choices => Ok(choices.unwrap_or_default()),
    }
}

/// An event matches if it meets each argument, by any of its choices.
#[pyclass(module = "hivesync", frozen)]
#[derive(Debug)]
pub struct Filter(pub hivesync::policy::events::Filter);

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
        let mut filter = hivesync::policy::events::Filter::new();
        for kind in choices("kinds", kinds.map(|kinds| each(kinds, |kind| kind.extract())))? {
            filter = filter.kind(kind);
        }
        for author in choices("authors", authors.map(|authors| names(Some(authors))))? {
            filter = filter.author(author.parse().map_err(raise)?);
        }
        for (key, values) in tags_of(tags)? {
            let values = choices("a tag's values", values.map(Ok))?;
            if values.is_empty() {
                filter = filter.has_tag(&key);
            }
            filter = values.iter().fold(filter, |filter, value| filter.tag(&key, value));
        }
        if let Some(ns) = since_ns {
            filter = filter.since(UNIX_EPOCH + Duration::from_nanos(ns));
        }
        if let Some(ns) = until_ns {
            filter = filter.until(UNIX_EPOCH + Duration::from_nanos(ns));
        }
        Ok(Self(filter))
    }
}

/// With none given, everything matches.
pub fn filters_of(filters: &Bound<'_, PyAny>) -> PyResult<Vec<hivesync::policy::events::Filter>> {
    let mut filters = each(filters, |filter| Ok(filter.cast::<Filter>()?.get().0.clone()))?;
    if filters.is_empty() {
        filters.push(hivesync::policy::events::Filter::new());
    }
    Ok(filters)
}

//! Capability tokens.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hivesync::policy::tokens::{self, Terms};
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};

use crate::errors::{invalid, raise};
use crate::key::SecretKey;
use crate::record::python_record;
use crate::slot::span;
use crate::values::names;

/// A signed statement of what one key may do.
#[pyclass(module = "hivesync", frozen, eq)]
#[derive(Debug, PartialEq, Eq)]
pub struct Token(tokens::Token);

/// A token, or its text.
#[derive(FromPyObject)]
pub enum TokenArgument {
    Token(Py<Token>),
    Text(String),
}

impl TokenArgument {
    pub fn parse(self) -> hivesync::Result<tokens::Token> {
        match self {
            Self::Token(token) => Ok(token.get().0.clone()),
            Self::Text(text) => text.parse(),
        }
    }
}

fn parse_each<T: std::str::FromStr<Err: std::fmt::Display>>(
    texts: Option<&Bound<'_, PyAny>>,
) -> PyResult<Vec<T>> {
    names(texts)?
        .iter()
        .map(|text| text.parse().map_err(|it: T::Err| invalid(it.to_string())))
        .collect()
}

fn terms(
    holder: &str,
    grants: &Bound<'_, PyAny>,
    (lasting, starts_ns, uses): (Option<f64>, Option<u64>, Option<u64>),
    networks: Option<&Bound<'_, PyAny>>,
) -> PyResult<Terms> {
    let mut terms = Terms::new(holder.parse().map_err(raise)?, parse_each(Some(grants))?);
    terms.starts = starts_ns.map(|ns| UNIX_EPOCH + Duration::from_nanos(ns));
    terms.uses = uses;
    terms.networks = parse_each(networks)?;
    if networks.is_some() && terms.networks.is_empty() {
        return Err(invalid("an empty list of networks allows nothing; for any, give None"));
    }
    let lasting = lasting.map(span).transpose()?;
    if terms.grants.is_empty() || uses == Some(0) || lasting == Some(Duration::ZERO) {
        return Err(invalid("the token would never hold; give it a grant, a use and some time"));
    }
    terms.expires =
        lasting.and_then(|it| terms.starts.unwrap_or_else(SystemTime::now).checked_add(it));
    Ok(terms)
}

fn texts(items: &[impl ToString]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

#[pymethods]
impl Token {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        text.parse().map(Self).map_err(raise)
    }

    #[staticmethod]
    #[pyo3(signature = (root, holder, grants, *, lasting = None, starts_ns = None, uses = None, networks = None))]
    fn issue(
        root: &SecretKey,
        holder: &str,
        grants: &Bound<'_, PyAny>,
        lasting: Option<f64>,
        starts_ns: Option<u64>,
        uses: Option<u64>,
        networks: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let terms = terms(holder, grants, (lasting, starts_ns, uses), networks)?;
        tokens::Token::issue(&root.0, &terms).map(Self).map_err(raise)
    }

    #[pyo3(signature = (key, holder, grants, *, lasting = None, starts_ns = None, uses = None, networks = None))]
    #[allow(clippy::too_many_arguments)]
    fn delegate(
        &self,
        key: &SecretKey,
        holder: &str,
        grants: &Bound<'_, PyAny>,
        lasting: Option<f64>,
        starts_ns: Option<u64>,
        uses: Option<u64>,
        networks: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let terms = terms(holder, grants, (lasting, starts_ns, uses), networks)?;
        self.0.delegate(&key.0, &terms).map(Self).map_err(raise)
    }

    #[getter]
    fn root(&self) -> String {
        self.0.root().to_string()
    }

    #[getter]
    fn holder(&self) -> String {
        self.0.holder().to_string()
    }

    #[getter]
    fn delegations<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let to_ns =
            |time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
        let describe = |terms: &Terms| {
            let [starts_ns, expires_ns] = [terms.starts, terms.expires].map(|it| it.map(to_ns));
            let [grants, networks] =
                [texts(&terms.grants), texts(&terms.networks)].map(|it| PyTuple::new(py, it));
            let members =
                (terms.holder.to_string(), grants?, starts_ns, expires_ns, terms.uses, networks?);
            python_record(py, "Terms", members)
        };
        self.0.delegations().map(describe).collect()
    }

    fn allows(&self, grant: &str) -> PyResult<bool> {
        Ok(self.0.allows(&grant.parse().map_err(raise)?))
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn __hash__(&self) -> u64 {
        self.0.as_bytes().last_chunk().map_or(0, |end| u64::from_le_bytes(*end))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> (Bound<'py, PyType>, (String,)) {
        (this.get_type(), (this.get().__str__(),))
    }

    fn __repr__(&self) -> String {
        format!("<Token for {} from {}>", self.holder(), self.root())
    }
}

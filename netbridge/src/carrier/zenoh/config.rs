//! Which Zenoh network to join.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use hivesync::bridge_support::NameKind;

use super::runtime::explain;
use crate::error::check_setting;
use crate::{Error, Result};

/// How a bridge joins a Zenoh network.
#[derive(Clone)]
#[must_use]
pub struct ZenohConfig {
    pub(super) zenoh: zenoh::Config,
    pub(super) name: String,
    pub(crate) linger: Duration,
}

impl fmt::Debug for ZenohConfig {
    /// Zenoh's configuration may hold passwords.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "ZenohConfig({:?})", self.name)
    }
}

impl ZenohConfig {
    fn new(zenoh: zenoh::Result<zenoh::Config>, what: impl fmt::Display) -> Result<Self> {
        let zenoh = zenoh.map_err(|error| {
            Error::BadSetting(format!("cannot read {what}: {}", explain(error)))
        })?;
        Ok(Self { zenoh, name: "hive".into(), linger: Duration::from_secs(10) })
    }

    /// Reads Zenoh's own configuration: JSON5, JSON or YAML, by the file's extension.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::new(zenoh::Config::from_file(path), format_args!("the Zenoh configuration {path:?}"))
    }

    /// The same from JSON5 text.
    pub fn from_json5(text: &str) -> Result<Self> {
        Self::new(zenoh::Config::from_json5(text), "the Zenoh configuration")
    }

    /// What the hive calls itself there. It helps people to find its key, and grants nothing.
    pub fn name(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Closes a link that has had nothing to carry for this long: 10 s by default, from 0.1 s to a day.
    pub fn linger(self, linger: Duration) -> Self {
        Self { linger, ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        NameKind::Hive.check(&self.name)?;
        check_setting((0.1..=86_400.0).contains(&self.linger.as_secs_f64()), || {
            format!("a link is to linger for {:?}; give from 0.1 seconds to a day", self.linger)
        })
    }
}

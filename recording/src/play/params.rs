//! Sets recorded parameters on the live nodes that own them.

use std::time::Duration;

use anyhow::{Context, Result};
use hivesync::Node;
use hivesync::data::{Datum, Schema};
use hivesync::params::Params;

use crate::values::decode_param;

/// How long the replay waits for an owner that does not answer.
const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct ParamOutlet {
    params: Params,
    name: String,
    /// What a parameter that is kept in a file had before the replay, which must not outlast itself.
    /// The inner None is its default.
    original: Option<Option<Datum>>,
}

impl ParamOutlet {
    pub fn open(node: &Node, name: &str) -> Result<Self> {
        let (owner, name) = name.rsplit_once('/').context("a parameter's name is NODE/NAME")?;
        Ok(Self { params: node.params(owner)?, name: name.into(), original: None })
    }

    pub fn write(&mut self, schema: Option<&Schema>, bytes: &[u8]) -> Result<()> {
        let value = decode_param(schema, bytes)?;
        let current = self.params.get(&self.name, TIMEOUT)?;
        if current.value == value {
            return Ok(());
        }
        if current.persists && self.original.is_none() {
            self.original = Some(Some(current.value).filter(|it| *it != current.default));
        }
        Ok(self.params.set(&self.name, value, TIMEOUT)?)
    }
}

impl Drop for ParamOutlet {
    fn drop(&mut self) {
        let restored = match self.original.take() {
            Some(Some(value)) => self.params.set(&self.name, value, TIMEOUT),
            Some(None) => self.params.reset([&self.name], TIMEOUT),
            None => Ok(()),
        };
        if let Err(cause) = restored {
            tracing::warn!(
                "the stored parameter {:?} keeps its recorded value: {cause}",
                self.name
            );
        }
    }
}

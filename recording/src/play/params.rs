//! Sets recorded parameters on the live nodes that own them.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Context, Result};
use hivesync::data::{Datum, Schema};
use hivesync::params::Params;
use hivesync::{Error, Node};

use crate::values::decode_param;

/// How long the replay waits for an owner that does not answer.
const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
struct Owner {
    params: Params,
    /// What those that are kept in a file had before the replay, which must not outlast itself. None
    /// is the default.
    originals: BTreeMap<String, Option<Datum>>,
    /// Set once it has not answered, since each further try would hold up the replay for as long.
    is_silent: bool,
}

impl Drop for Owner {
    fn drop(&mut self) {
        for (name, original) in std::mem::take(&mut self.originals) {
            let restored = match original {
                Some(value) => self.params.set(&name, value, TIMEOUT),
                None => self.params.reset([&name], TIMEOUT),
            };
            if let Err(cause) = restored {
                tracing::warn!("the stored parameter {name:?} keeps its recorded value: {cause}");
            }
        }
    }
}

#[derive(Debug)]
pub struct ParamSetter {
    node: Node,
    owners: HashMap<String, Owner>,
}

impl ParamSetter {
    pub fn new(node: &Node) -> Self {
        Self { node: node.clone(), owners: HashMap::new() }
    }

    /// `full_name` is `NODE/NAME`.
    pub fn set(&mut self, full_name: &str, schema: Option<&Schema>, bytes: &[u8]) -> Result<()> {
        let (node, name) = full_name.rsplit_once('/').context("its name is not NODE/NAME")?;
        if !self.owners.contains_key(node) {
            let params = self.node.params(node)?;
            self.owners.insert(
                node.into(),
                Owner { params, originals: BTreeMap::new(), is_silent: false },
            );
        }
        let owner = self.owners.get_mut(node).filter(|owner| !owner.is_silent);
        let owner = owner.context("its node does not answer")?;
        let value = decode_param(schema, bytes)?;
        let current = owner.params.get(name, TIMEOUT)?;
        if current.value == value {
            return Ok(());
        }
        if current.persists {
            let original = Some(current.value).filter(|value| *value != current.default);
            owner.originals.entry(name.into()).or_insert(original);
        }
        let outcome = owner.params.set(name, value, TIMEOUT);
        owner.is_silent = matches!(outcome, Err(Error::TimedOut));
        Ok(outcome?)
    }
}

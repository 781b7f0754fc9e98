//! The way to the stores: a helper node, and which stores it can reach.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_bytes::ByteBuf;

use super::{Rules, STORE};
use crate::membership::Core;
use crate::policy::presence::{Exchange, Presence};
use crate::policy::tokens::{Terms, Token};
use crate::{Error, Result, SecretKey};

/// A new node that makes requests on another's behalf, and leaves that its own exchange.
fn join_helper(core: &Core) -> Result<crate::Node> {
    let name = crate::name::helper_name(u32::from_be_bytes(crate::key::random()?));
    let (hive, wait_mode, liveness_interval) = &core.helpers;
    let builder = crate::Node::builder(&name).hive(hive).wait_mode(*wait_mode);
    builder.liveness_interval(*liveness_interval).requests().join()
}

/// How long a store that has fallen silent comes after the others.
const SHUNNED: Duration = Duration::from_secs(10);

/// How a node deals with events.
#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub key: SecretKey,
    /// Empty for any.
    pub stores: Vec<String>,
    pub copies: usize,
    pub token: Option<Token>,
    pub rules: Rules,
}

#[derive(Debug)]
pub(super) struct Desk {
    pub exchange: Exchange,
    /// The node's token, passed on to the helper.
    pub token: ByteBuf,
    presence: Presence,
    named: Vec<String>,
    /// The label of the hive, for errors.
    hive: Arc<str>,
    /// Those that have last failed to answer, the latest last.
    shunned: Vec<(String, Instant)>,
}

impl Desk {
    pub fn open(core: &Core, settings: &Settings) -> Result<Self> {
        let helper = join_helper(core)?;
        // A token that is passed on only to publish with has no need to fit one more link.
        let passed = settings.token.as_ref().and_then(|token| {
            let terms = Terms::new(helper.key(), token.last().grants.clone());
            token.delegate(&settings.key, &terms).ok()
        });
        Ok(Self {
            exchange: helper.exchange()?,
            token: passed.map(|token| token.as_bytes().to_vec()).unwrap_or_default().into(),
            presence: helper.presence()?,
            hive: core.member.hive().label().clone(),
            named: settings.stores.clone(),
            shunned: Vec::new(),
        })
    }

    /// The stores that are there, the best first.
    pub fn stores(&mut self) -> Result<Vec<String>> {
        let mut found: Vec<_> =
            self.presence.find(STORE)?.into_iter().map(|store| store.name).collect();
        let place = |names: &[String], name: &String| names.iter().position(|it| it == name);
        found.retain(|name| self.named.is_empty() || self.named.contains(name));
        self.shunned.retain(|(name, since)| found.contains(name) && since.elapsed() < SHUNNED);
        let shunned = |name: &String| self.shunned.iter().position(|(it, _)| it == name);
        found.sort_by_key(|name| (shunned(name), place(&self.named, name), name.contains(':')));
        Ok(found)
    }

    /// Puts a store behind the others, for a while.
    pub fn shun(&mut self, store: &str) {
        self.shunned.retain(|(name, _)| name != store);
        self.shunned.push((store.into(), Instant::now()));
    }

    /// The error for when no store is there.
    pub fn nobody(&self) -> Error {
        match self.named.first() {
            Some(name) => self.offline(name),
            None => Error::NobodyCan { capability: STORE.into(), hive: self.hive.clone() },
        }
    }

    /// The error for when this store is not there.
    pub fn offline(&self, store: &str) -> Error {
        Error::Offline { node: store.into(), hive: self.hive.clone(), unread: 0 }
    }
}

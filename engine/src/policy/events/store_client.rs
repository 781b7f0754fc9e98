//! A client's connection to the stores: a helper node, and the stores that it can reach.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_bytes::ByteBuf;

use super::{Rules, STORE};
use crate::membership::Core;
use crate::policy::presence::Presence;
use crate::policy::requests::{Exchange, join_helper};
use crate::policy::tokens::{Terms, Token};
use crate::{Error, Result, SecretKey};

/// For how long a store that did not answer is tried after all others.
const DEMOTED_FOR: Duration = Duration::from_secs(10);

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
pub(super) struct StoreClient {
    pub exchange: Exchange,
    /// The node's token, passed on to the helper.
    pub token: ByteBuf,
    presence: Presence,
    named: Vec<String>,
    /// The label of the hive, for errors.
    hive: Arc<str>,
    /// The stores that recently failed to answer, the most recent last.
    demoted: Vec<(String, Instant)>,
}

impl StoreClient {
    pub fn open(core: &Core, settings: &Settings) -> Result<Self> {
        let helper = join_helper(core)?;
        // A token that is used only to publish need not have room for one more delegation.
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
            demoted: Vec::new(),
        })
    }

    /// The stores that are there, the best first.
    pub fn stores(&mut self) -> Result<Vec<String>> {
        let mut found: Vec<_> =
            self.presence.find(STORE)?.into_iter().map(|store| store.name).collect();
        let position = |names: &[String], name: &String| names.iter().position(|it| it == name);
        found.retain(|name| self.named.is_empty() || self.named.contains(name));
        self.demoted.retain(|(name, since)| found.contains(name) && since.elapsed() < DEMOTED_FOR);
        let demoted = |name: &String| self.demoted.iter().position(|(it, _)| it == name);
        found.sort_by_key(|name| (demoted(name), position(&self.named, name), name.contains(':')));
        Ok(found)
    }

    /// Whether a store is there that has not failed lately.
    pub fn has_fresh_store(&mut self) -> bool {
        let best = self.stores().ok().and_then(|stores| stores.into_iter().next());
        best.is_some_and(|best| !self.is_demoted(&best))
    }

    /// Whether a store has failed lately, as of the last call of [`StoreClient::stores`].
    pub fn is_demoted(&self, store: &str) -> bool {
        self.demoted.iter().any(|(name, _)| name == store)
    }

    /// Makes a store the last choice for a while.
    pub fn demote(&mut self, store: &str) {
        self.demoted.retain(|(name, _)| name != store);
        self.demoted.push((store.into(), Instant::now()));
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

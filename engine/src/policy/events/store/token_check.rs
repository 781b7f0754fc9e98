//! The tokens of readers and of other stores.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use super::threads::lock;
use super::writer::Writer;
use crate::policy::requests::Request;
use crate::policy::tokens::{Attempt, Grant, Trust};
use crate::survey::links::address_of;
use crate::{Node, Result};

/// Past this many, the disk is asked again.
const MAX_REMEMBERED: usize = 65_536;

#[derive(Debug)]
pub(super) struct TokenCheck {
    node: Node,
    /// None unless tokens are required.
    trust: Option<Trust>,
    writer: Arc<Mutex<Writer>>,
    /// The hashes of the tokens whose use has been counted. Each ends with a delegation to one
    /// helper or store, which so uses its token once, however much it reads.
    counted: HashSet<blake3::Hash>,
}

impl TokenCheck {
    pub fn new(node: &Node, trust: Option<Trust>, writer: Arc<Mutex<Writer>>) -> Self {
        Self { node: node.clone(), trust, writer, counted: HashSet::new() }
    }

    /// Where a node is, if that can matter.
    pub fn address(&self, node: &str) -> Option<IpAddr> {
        self.trust.as_ref().and_then(|_| address_of(self.node.core.member.hive(), node))
    }

    /// Checks what the sender of a request has shown.
    pub fn check_sender(
        &mut self,
        request: &Request,
        shown: &[u8],
        needs: impl Iterator<Item = Grant>,
    ) -> Result<()> {
        self.check(request.sender_name(), request.sender(), shown, needs)
    }

    pub fn check(
        &mut self,
        name: &str,
        key: crate::Key,
        shown: &[u8],
        needs: impl Iterator<Item = Grant>,
    ) -> Result<()> {
        let address = self.address(name);
        let Some(trust) = &mut self.trust else { return Ok(()) };
        let mut token = None;
        for need in needs {
            token = Some(trust.examine(shown, &Attempt { address, ..Attempt::new(key, need) })?);
        }
        let Some(token) = token.filter(|token| token.counted().next().is_some()) else {
            return Ok(());
        };
        let hash = blake3::hash(shown);
        if !self.counted.contains(&hash) {
            lock(&self.writer).commit(|change| change.spend_once(&token))??;
            if self.counted.len() >= MAX_REMEMBERED {
                self.counted.clear();
            }
            self.counted.insert(hash);
        }
        Ok(())
    }
}

//! Which versions have been signed by whom, and so which are adopted.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Version;
use crate::policy::events::Event;
use crate::stf::Codebook;
use crate::{Error, Key, Reason, Result};

/// The most keys that may be listed.
pub const MAX_SIGNERS: usize = 256;
/// The most versions of one codebook that are taken from each key.
pub const MAX_VERSIONS: usize = 1024;

/// Who may sign a version, and how many of them must.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Quorum {
    pub(super) signers: Vec<Key>,
    needed: usize,
}

impl Quorum {
    /// A version is adopted once `needed` of these keys have signed it.
    pub fn new(signers: impl IntoIterator<Item = Key>, needed: usize) -> Result<Self> {
        let signers = Vec::from_iter(BTreeSet::from_iter(signers));
        if signers.len() > MAX_SIGNERS {
            return Err(Error::Misuse("a codebook has at most 256 signers"));
        }
        if !(1..=signers.len()).contains(&needed) {
            return Err(Error::Misuse("a quorum is from 1 up to the number of different signers"));
        }
        Ok(Self { signers, needed })
    }

    /// Whether this key's signature counts.
    pub fn lists(&self, key: Key) -> bool {
        self.signers.contains(&key)
    }

    /// Whether enough keys have signed this version.
    pub fn adopts(&self, version: &Version) -> bool {
        version.signers().filter(|&key| self.lists(key)).count() >= self.needed
    }
}

#[derive(Debug)]
pub(super) struct Versions {
    pub quorum: Quorum,
    pub by_id: BTreeMap<String, Version>,
}

impl Versions {
    /// Takes an event of a listed key.
    pub fn add(&mut self, event: &Event) -> Result<()> {
        let signed = self.by_id.values().filter(|it| it.signers.contains(&event.author()));
        if signed.count() >= MAX_VERSIONS {
            return Err(Reason::Invalid.because(format!(
                "its key has signed {MAX_VERSIONS} versions already; give the codebook a new name"
            )));
        }
        let version = Version::of(event)?;
        self.by_id.entry(version.id().into()).or_insert(version).signers.insert(event.author());
        Ok(())
    }

    fn adopted(&self) -> impl Iterator<Item = &Version> {
        self.by_id.values().filter(|version| self.quorum.adopts(version))
    }

    /// The codebook that references with this hash mean. The hash is short, so this fails if two
    /// adopted versions have it and differ.
    pub fn with_hash(&self, hash: u32) -> Result<Option<&Codebook>> {
        let mut found = self.adopted().map(Version::codebook).filter(|it| it.hash() == hash);
        let first = found.next();
        if found.any(|other| Some(other) != first) {
            return Err(Reason::Invalid.because(format!(
                "two adopted versions of the codebook have the hash {hash:08x}, so neither can be read"
            )));
        }
        Ok(first)
    }

    /// The version for writers. Of two with one number the lower id wins, so that all hives agree.
    pub fn current(&self) -> Option<&Version> {
        let mut adopted = Vec::from_iter(self.adopted());
        adopted.sort_by_key(|version| Reverse(version.number()));
        adopted.into_iter().find(|version| self.with_hash(version.codebook().hash()).is_ok())
    }
}

//! The handle that follows a codebook's versions in the stores.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::version::{Version, filter};
use super::versions::{Quorum, Versions};
use crate::name::NameKind;
use crate::policy::events::{Delivery, Events, Subscription};
use crate::stf::{Codebook, Term};
use crate::{Error, Reason, Result};

/// Abbreviates text with the newest adopted version of a codebook, and expands it with any.
#[derive(Debug)]
pub struct SharedCodebook {
    name: String,
    subscription: Subscription,
    versions: Versions,
    /// The id of the version that it abbreviates with.
    current: Option<String>,
}

impl SharedCodebook {
    /// Reads the versions that a store has of the codebook of this name, and follows those that
    /// come. It fails with [`Error::TimedOut`] if no store has given them in time.
    pub fn open(events: &Events, name: &str, quorum: Quorum, timeout: Duration) -> Result<Self> {
        NameKind::Topic.check(name)?;
        let mut shared = Self {
            name: name.into(),
            subscription: events.subscribe([filter(name, &quorum.signers)])?,
            versions: Versions { quorum, by_id: BTreeMap::new() },
            current: None,
        };
        let started = Instant::now();
        loop {
            match shared.subscription.next(timeout.saturating_sub(started.elapsed()))? {
                Delivery::CaughtUp => return Ok(shared),
                delivery => shared.take(delivery),
            }
        }
    }

    fn take(&mut self, delivery: Delivery) {
        let taken = match delivery {
            Delivery::Event(event) => self.versions.add(&event),
            Delivery::Dropped(error) => Err(error),
            _ => return,
        };
        if let Err(error) = taken {
            tracing::warn!("leaving out a version of the codebook {:?}: {error}", self.name);
        }
        self.current = self.versions.current().map(|version| version.id().into());
    }

    /// Takes in the signatures that have come, without waiting. [`SharedCodebook::abbreviate`] does
    /// that by itself.
    pub fn update(&mut self) -> Result<()> {
        while let Some(delivery) = self.subscription.try_next()? {
            self.take(delivery);
        }
        Ok(())
    }

    /// Who must sign.
    pub fn quorum(&self) -> &Quorum {
        &self.versions.quorum
    }

    /// Every version that a listed key has signed, adopted or not, by their numbers.
    pub fn versions(&self) -> Vec<&Version> {
        let mut versions = Vec::from_iter(self.versions.by_id.values());
        versions.sort_by_key(|version| version.number());
        versions
    }

    /// The version that it abbreviates with. None until one has been adopted.
    pub fn current(&self) -> Option<&Version> {
        self.versions.by_id.get(self.current.as_ref()?)
    }

    /// Makes the version that follows the current one. Publish its [draft](Version::draft) with a
    /// listed key to propose it.
    pub fn propose(&self, codebook: Codebook) -> Result<Version> {
        let number = self.current().map_or(Some(1), |current| current.number().checked_add(1));
        let number =
            number.ok_or(Error::Misuse("the codebook has no numbers left; give it a new name"))?;
        let version = Version::new(&self.name, number, codebook)?;
        self.check_signable(&version).map(|()| version)
    }

    /// Fails if adopting this version would make an adopted one unreadable.
    pub fn check_signable(&self, version: &Version) -> Result<()> {
        match self.versions.with_hash(version.codebook().hash())? {
            Some(other) if other != version.codebook() => Err(Reason::Invalid.because(
                "it has the hash of another version; change a pattern, and propose it again",
            )),
            _ => Ok(()),
        }
    }

    /// The shortest term that expands to exactly `text`. With no adopted version, or no pattern that
    /// fits, that is the text itself.
    pub fn abbreviate<'a>(&mut self, text: &'a str) -> Result<Term<'a>> {
        self.update()?;
        Ok(self.current().map_or(text.into(), |current| current.codebook().abbreviate(text)))
    }

    /// The text of a term that any adopted version has abbreviated. If it lacks that version, it
    /// waits up to `timeout` for a store to give it, and then fails with [`Error::NotFound`].
    pub fn expand(&mut self, term: &Term<'_>, timeout: Duration) -> Result<String> {
        let Term::Pattern(pattern) = term else {
            return Ok(Codebook::new([(0, ""); 0])?.expand(term)?);
        };
        let started = Instant::now();
        loop {
            if let Some(codebook) = self.versions.with_hash(pattern.codebook)? {
                return Ok(codebook.expand(term)?);
            }
            match self.subscription.next(timeout.saturating_sub(started.elapsed())) {
                Err(Error::TimedOut) => {
                    let name = format!("{}@{:08x}", self.name, pattern.codebook).into();
                    return Err(Error::NotFound { what: "adopted version of the codebook", name });
                }
                delivery => self.take(delivery?),
            }
        }
    }
}

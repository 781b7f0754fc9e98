//! One version of a shared codebook, and the event that signs it.
//!
//! Each signer's event has the whole version, so no single key can take one away.

use std::collections::BTreeSet;

use crate::name::NameKind;
use crate::policy::events::{Draft, Event, Filter, MAX_CONTENT_BYTES};
use crate::stf::{self, Codebook};
use crate::{Error, Key, Reason, Result};

/// The kind of the events that sign versions. It is parameterised, so no retention removes them.
pub const KIND: u16 = 39_002;
/// The tag that has the codebook's name.
const NAME_TAG: &str = "codebook";
const FORMAT: u8 = 1;

/// A version that has been proposed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Version {
    name: String,
    number: u32,
    codebook: Codebook,
    /// The format, the name, the number and the patterns, in STF.
    content: Vec<u8>,
    id: String,
    pub(super) signers: BTreeSet<Key>,
}

pub(super) fn filter(name: &str, signers: &[Key]) -> Filter {
    signers.iter().copied().fold(Filter::new().kind(KIND).tag(NAME_TAG, name), Filter::author)
}

impl Version {
    pub(super) fn new(name: &str, number: u32, codebook: Codebook) -> Result<Self> {
        NameKind::Topic.check(name)?;
        let content = stf::to_bytes(&(FORMAT, name, number, Vec::from_iter(codebook.patterns())))?;
        Error::check_size("the codebook", content.len(), MAX_CONTENT_BYTES)?;
        let id = hex::encode(&blake3::hash(&content).as_bytes()[..16]);
        Ok(Self { name: name.into(), number, codebook, content, id, signers: BTreeSet::new() })
    }

    /// The version that an event signs.
    pub(super) fn of(event: &Event) -> Result<Self> {
        let (format, name, number, patterns): (u8, &str, u32, Vec<(u16, &str)>) =
            stf::from_bytes(event.content())?;
        if format != FORMAT {
            return Err(Reason::Invalid.because(format!(
                "it has format version {format} and this program has version {FORMAT}; upgrade the program"
            )));
        }
        let version = Self::new(name, number, Codebook::new(patterns)?)?;
        if event.tag("d") != Some(&version.id) || event.tag(NAME_TAG) != Some(name) {
            return Err(Reason::Invalid.because("its tags do not agree with its content"));
        }
        Ok(version)
    }

    /// The event with which a key signs it. The first to be published proposes it.
    pub fn draft(&self) -> Draft {
        Draft::new(KIND, self.content.clone()).tag("d", [&self.id]).tag(NAME_TAG, [&self.name])
    }

    /// A hash of all that it is, as 32 hex digits.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The name of the codebook that it is a version of.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its number. Of the versions that have a quorum, writers use the one with the highest.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// Its patterns.
    pub fn codebook(&self) -> &Codebook {
        &self.codebook
    }

    /// The listed keys that have signed it.
    pub fn signers(&self) -> impl ExactSizeIterator<Item = Key> {
        self.signers.iter().copied()
    }
}

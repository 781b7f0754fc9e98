//! Which hive, and the operations on a hive as a whole.

use std::env;
use std::path::{Path, PathBuf};

use hivesync_shm::hive::{self, Location};

use crate::name::NameKind;
use crate::survey::{LinkInfo, Survey};
use crate::{Cleaned, Result};

/// Names a hive: the shared memory through which the processes of one host communicate. Making this
/// value touches no file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hive(pub(crate) Location);

fn setting(name: &str) -> Option<String> {
    env::var_os(name).filter(|value| !value.is_empty()).map(|value| value.to_string_lossy().into())
}

impl Hive {
    /// The hive that `HIVESYNC_HIVE` gives, or else the one named `default`.
    pub fn from_env() -> Result<Self> {
        Self::new(setting("HIVESYNC_HIVE").as_deref().unwrap_or("default"))
    }

    /// The hive in this directory, if the text contains a `/`. Any other text is a name, which
    /// stands for `/dev/shm/hivesync-NAME`.
    pub fn new(name_or_directory: &str) -> Result<Self> {
        if name_or_directory.contains('/') {
            return Ok(Self::at(name_or_directory));
        }
        NameKind::Hive.check(name_or_directory)?;
        let Self(location) = Self::at(format!("/dev/shm/hivesync-{name_or_directory}"));
        Ok(Self(Location { is_public: true, ..location }))
    }

    /// The hive in this directory, which should be on a tmpfs.
    pub fn at(directory: impl Into<PathBuf>) -> Self {
        Self(Location {
            path: directory.into(),
            is_public: false,
            group: setting("HIVESYNC_GROUP"),
        })
    }

    /// Lets the members of a group, by name or number, use the hive once its owner has joined.
    /// The default is `HIVESYNC_GROUP`, and without that only the owner.
    #[must_use]
    pub fn with_group(self, group: impl Into<String>) -> Self {
        Self(Location { group: Some(group.into()), ..self.0 })
    }

    /// The hive's directory.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The random number that the hive got when it was created, or None if there is no hive. Two
    /// processes that see different ids at one path, as in two containers, are in different hives.
    pub fn id(&self) -> Result<Option<u32>> {
        Ok(hive::Hive::open(&self.0)?.map(|hive| hive.id()))
    }

    /// What is in the hive now. Looking neither joins nor creates it.
    pub fn survey(&self) -> Result<Survey> {
        hive::Hive::open(&self.0)?.map_or_else(|| Ok(Survey::default()), |hive| Survey::of(&hive))
    }

    /// The peers of the hive's live bridges. It is the part of a [survey](Hive::survey) that stays
    /// quick in a hive of thousands of tables.
    pub fn links(&self) -> Result<Vec<LinkInfo>> {
        hive::Hive::open(&self.0)?.map_or_else(|| Ok(Vec::new()), |hive| Survey::links_of(&hive))
    }

    /// Removes every table and topic that no live process has open, and the whole hive if no
    /// process is in it. A restart never needs this. It frees memory and discards old values.
    pub fn clean(&self) -> Result<Cleaned> {
        Ok(hive::clean(&self.0)?)
    }
}

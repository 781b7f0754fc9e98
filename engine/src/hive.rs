//! Which hive, and the operations on a hive as a whole.

use std::env;
use std::path::{Path, PathBuf};

use hivesync_shm::hive::{self, Location};

use crate::name::Named;
use crate::survey::Survey;
use crate::{Cleaned, Result};

/// Says which hive is meant. Making one touches no file.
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

    /// A directory if the text has a `/`, or else a name, which stands for `/dev/shm/hivesync-NAME`.
    pub fn new(name_or_directory: &str) -> Result<Self> {
        if name_or_directory.contains('/') {
            return Ok(Self::at(name_or_directory));
        }
        Named::Hive.check(name_or_directory)?;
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

    /// The number that was drawn when the hive was made; None if there is no hive. Two processes
    /// that see different ids at one path, as in two containers, are in different hives.
    pub fn id(&self) -> Result<Option<u32>> {
        Ok(hive::Hive::open(&self.0)?.map(|hive| hive.id()))
    }

    /// What is in the hive now. Looking neither joins nor creates it.
    pub fn survey(&self) -> Result<Survey> {
        hive::Hive::open(&self.0)?.map_or_else(|| Ok(Survey::default()), |hive| Survey::of(&hive))
    }

    /// Removes every table and topic that no live process has open, and the whole hive if none is
    /// in it. Restarts never need this; it frees memory, and forgets old values.
    pub fn clean(&self) -> Result<Cleaned> {
        Ok(hive::clean(&self.0)?)
    }
}

//! Takes over a hive that an earlier release has left, with its tables' last values.
//!
//! A table's snapshot is laid out as in version 1, and a word that was always zero says that its log
//! is not. So a table of version 1 needs only a new header. No other file is of use without a live
//! process.

use super::directory::Directory;
use super::file_name::REGISTRY_FILE;
use super::locks::{self, Locks, Sharing};
use super::segment::{self, FORMAT_VERSION};
use super::{FileName, LockTarget};
use crate::{Error, Result};

const RELEASED_VERSION: u32 = 1;

fn is_released(locks: &Locks) -> Result<bool> {
    Ok(segment::version_of(locks.file()?) == Some(RELEASED_VERSION))
}

/// Brings the hive to this program's version, if it has a released one. It fails, and changes
/// nothing, while a process of that version is in the hive.
pub(super) fn upgrade(directory: &Directory, locks: &Locks) -> Result<()> {
    let refusal = || Error::Version {
        path: directory.path().join(REGISTRY_FILE),
        found: RELEASED_VERSION,
        expected: FORMAT_VERSION,
    };
    // A process that has the hive open without being a node is only inspecting or upgrading it, and
    // soon finishes.
    let upgraded = locks::retry_briefly(|| {
        // Look for nodes first. If the version is still old afterwards, those nodes are of the old
        // version.
        let has_nodes = locks.is_any_slot_held();
        if !is_released(locks)? {
            return Ok(Some(()));
        }
        if has_nodes {
            return Err(refusal());
        }
        if !locks.try_lock(LockTarget::Presence.into(), Sharing::Exclusive)? {
            return Ok(None);
        }
        let outcome = convert(directory, locks);
        locks.unlock(LockTarget::Presence.into());
        outcome.map(Some)
    })?;
    upgraded.ok_or_else(refusal)
}

/// The registry changes last, so that the next process finishes what a kill has cut short.
fn convert(directory: &Directory, locks: &Locks) -> Result<()> {
    if !is_released(locks)? || !locks::is_linked(directory, locks)? {
        return Ok(());
    }
    tracing::info!("upgrading the hive {:?} to format version {FORMAT_VERSION}", directory.path());
    for name in directory.list()? {
        match FileName::parse(&name) {
            Some((_, FileName::Table(_) | FileName::Data(_))) => convert_file(directory, &name)?,
            Some(_) => _ = directory.remove(&name)?,
            None => {}
        }
    }
    convert_file(directory, REGISTRY_FILE)
}

fn convert_file(directory: &Directory, name: &str) -> Result<()> {
    match directory.open_file(name)? {
        Some(file) if segment::version_of(&file) == Some(RELEASED_VERSION) => {
            segment::set_version(&file).map_err(|cause| directory.error("upgrade", name, cause))
        }
        _ => Ok(()),
    }
}

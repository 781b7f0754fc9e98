//! Reclaiming what the dead have left. It holds nothing that a live node could wait for, and any
//! number of processes may do it at once.

use std::collections::BTreeSet;

use super::directory::Directory;
use super::locks::Sharing;
use super::registry::{self, REGISTRY_FILE};
use super::{FileName, Hive, Location, NodeId, Subject};
use crate::Result;

/// What [`clean`] did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleaned {
    /// How many files it removed.
    pub files: usize,
    /// Their size.
    pub bytes: u64,
    /// Whether live processes use the hive, which therefore still stands.
    pub in_use: bool,
}

impl Cleaned {
    fn remove(&mut self, directory: &Directory, name: &str) -> Result<()> {
        let bytes = directory.inspect(name)?.map_or(0, |stat| stat.st_size as u64);
        if directory.remove(name)? {
            self.files += 1;
            self.bytes += bytes;
        }
        Ok(())
    }
}

/// Removes leftovers that nobody can want. A failure only leaves them for the next sweep.
pub(super) fn sweep(hive: &Hive) -> Cleaned {
    let mut cleaned = Cleaned::default();
    let names = hive.directory.list().unwrap_or_default();
    // If ours is still the registry after the listing, every other id in it is an older one.
    if registry::is_linked(&hive.directory, &hive.locks).unwrap_or(false) {
        for name in names {
            let is_leftover = match FileName::parse(&name) {
                Some((id, _)) if id != hive.id => true,
                Some((_, FileName::Draft(node, _) | FileName::Lane(node, _))) => hive.is_gone(node),
                _ => false,
            };
            if is_leftover {
                let _ = cleaned.remove(&hive.directory, &name);
            }
        }
    }
    cleaned
}

pub(super) fn remove_lanes_to(hive: &Hive, node: NodeId) {
    for file in hive.files().unwrap_or_default() {
        if matches!(file, FileName::Lane(receiver, _) if receiver == node) {
            let _ = hive.remove(&file);
        }
    }
}

/// Removes every table and topic that no live process has open, and a hive that none is in,
/// whatever its format version. Files that are not a hive's stay.
pub fn clean(location: &Location) -> Result<Cleaned> {
    let Some(directory) = Directory::open(location)? else { return Ok(Cleaned::default()) };
    // Listed first: with no user after that, no file in the list is a newer hive's.
    let names = directory.list()?;
    let mut cleaned = Cleaned::default();
    if let Some(locks) = registry::open_locks(&directory)? {
        let alone = locks.try_lock(Subject::Presence.into(), Sharing::Exclusive)?;
        if !(alone && registry::is_linked(&directory, &locks)?) {
            drop(locks);
            return Hive::open(location)?.map_or(Ok(cleaned), |hive| clean_in_use(&hive));
        }
        cleaned.remove(&directory, REGISTRY_FILE)?;
    }
    for name in names.iter().filter(|name| FileName::parse(name).is_some()) {
        cleaned.remove(&directory, name)?;
    }
    // A directory that someone chose, or granted to a group, is their setting and stays.
    if location.is_public && !directory.is_granted()? {
        let _ = std::fs::remove_dir(directory.path());
    }
    Ok(cleaned)
}

fn clean_in_use(hive: &Hive) -> Result<Cleaned> {
    let mut cleaned = Cleaned { in_use: true, ..sweep(hive) };
    let bell = |file: &FileName| matches!(file, FileName::Bell(_)).then(|| file.clone());
    let owners: BTreeSet<_> =
        hive.files()?.iter().filter_map(|file| file.anchor().or(bell(file))).collect();
    for owner in owners {
        let lock =
            if owner.anchor().is_some() { Subject::Use(&owner) } else { Subject::Write(&owner) };
        if hive.locks.try_lock(lock.into(), Sharing::Exclusive)? {
            // The anchor first: what it announces must exist for as long as it does.
            cleaned.remove(&hive.directory, &owner.format(hive.id))?;
            for file in hive.files()?.iter().filter(|file| file.anchor().as_ref() == Some(&owner)) {
                cleaned.remove(&hive.directory, &file.format(hive.id))?;
            }
            hive.locks.unlock(lock.into());
        }
    }
    Ok(cleaned)
}

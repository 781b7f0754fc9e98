//! Reclaiming what the dead have left. It holds nothing that a live node could wait for, and any
//! number of processes may do it at once.

use std::collections::BTreeSet;

use super::directory::Directory;
use super::locks::Sharing;
use super::registry::{self, REGISTRY_FILE};
use super::{AnchorView, FileName, Hive, Location, NodeId, Subject};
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
    let lone = |file: &FileName| {
        matches!(file, FileName::Bell(_) | FileName::Peer(_)).then(|| file.clone())
    };
    let owners: BTreeSet<_> =
        hive.files()?.iter().filter_map(|file| file.anchor().or(lone(file))).collect();
    owners.iter().try_for_each(|owner| remove_if_unused(hive, owner, &mut cleaned, |_| true))?;
    Ok(cleaned)
}

fn remove_if_unused(
    hive: &Hive,
    owner: &FileName,
    cleaned: &mut Cleaned,
    is_worthless: impl FnOnce(&FileName) -> bool,
) -> Result<()> {
    let lock = if owner.anchor().is_some() { Subject::Use(owner) } else { Subject::Write(owner) };
    if !hive.locks.try_lock(lock.into(), Sharing::Exclusive)? {
        return Ok(());
    }
    let mut remove = || {
        // The anchor first: what it announces must exist for as long as it does.
        cleaned.remove(&hive.directory, &owner.format(hive.id))?;
        let mut files =
            hive.files()?.into_iter().filter(|file| file.anchor().as_ref() == Some(owner));
        files.try_for_each(|file| cleaned.remove(&hive.directory, &file.format(hive.id)))
    };
    let removed = if is_worthless(owner) { remove() } else { Ok(()) };
    hive.locks.unlock(lock.into());
    removed
}

impl Hive {
    /// Removes a table or topic that nobody has open, unless it is to be kept once written.
    pub fn discard(&self, anchor: &FileName, keep_written: bool) -> Result<()> {
        let is_worthless = |anchor: &FileName| {
            !keep_written
                || matches!(AnchorView::open(self, anchor), Ok(Some(view)) if view.edition() == 0)
        };
        // Asked before the lock too, for which a writer that is starting would have to wait.
        if !is_worthless(anchor) {
            return Ok(());
        }
        remove_if_unused(self, anchor, &mut Cleaned::default(), is_worthless)
    }
}

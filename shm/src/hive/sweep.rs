//! Reclaims what dead processes have left. It takes no lock that a live node could wait for long,
//! and any number of processes may do it at once.

use std::collections::BTreeMap;

use super::directory::Directory;
use super::file_name::REGISTRY_FILE;
use super::locks::{self, Sharing};
use super::{ControlView, FileName, Hive, HiveChange, Location, LockTarget, MAX_NODES, NodeId};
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

/// Logs a failure to clean up. It is no error, since it only leaves files for the next sweep.
fn or_log<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| tracing::warn!("leftover files stay in the hive: {error}")).ok()
}

/// Removes leftovers that nobody can want.
pub(super) fn sweep(hive: &Hive) -> Cleaned {
    let mut cleaned = Cleaned::default();
    let names = or_log(hive.directory.list()).unwrap_or_default();
    // If our registry still exists after the listing, every other hive id in the list is older.
    if or_log(locks::is_linked(&hive.directory, &hive.locks)) == Some(true) {
        for name in names {
            let is_leftover = match FileName::parse(&name) {
                Some((id, _)) if id != hive.id => true,
                Some((_, FileName::Draft(node, _) | FileName::Lane(node, _))) => hive.is_gone(node),
                _ => false,
            };
            if is_leftover {
                or_log(cleaned.remove(&hive.directory, &name));
            }
        }
    }
    cleaned
}

pub(super) fn remove_lanes_to(hive: &Hive, node: NodeId) {
    for file in or_log(hive.files()).unwrap_or_default() {
        if matches!(file, FileName::Lane(receiver, _) if receiver == node) {
            hive.remove_or_log(&file);
        }
    }
}

/// Removes every table and topic that no live process has open, and a hive that none is in,
/// whatever its format version. Files that are not a hive's stay.
pub fn clean(location: &Location) -> Result<Cleaned> {
    let Some(directory) = Directory::open(location)? else { return Ok(Cleaned::default()) };
    // List first. If the hive has no user afterwards, no listed file can belong to a newer hive.
    let names = directory.list()?;
    let mut cleaned = Cleaned::default();
    if let Some(locks) = locks::open_locks(&directory)? {
        let alone = locks.try_lock(LockTarget::Presence.into(), Sharing::Exclusive)?;
        if !(alone && locks::is_linked(&directory, &locks)?) {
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
    for (owner, parts) in files_by_owner(hive)? {
        // A user may have come and gone since the listing.
        let find_parts = || Some([parts, parts_of(hive, &owner, Keep::Nothing)?].concat());
        remove_if_unused(hive, &owner, &mut cleaned, find_parts)?;
    }
    Ok(cleaned)
}

/// Each table, topic, waker and peer that has a file, with the files that belong to it besides.
fn files_by_owner(hive: &Hive) -> Result<BTreeMap<FileName, Vec<FileName>>> {
    let mut owners = BTreeMap::<_, Vec<_>>::new();
    for file in hive.files()? {
        match file.control() {
            Some(control) if control != file => owners.entry(control).or_default().push(file),
            _ if matches!(file, FileName::Draft(..) | FileName::Lane(..)) => {}
            _ => _ = owners.entry(file).or_default(),
        }
    }
    Ok(owners)
}

/// If a node has died since the last call, removes the topics and empty tables that nobody has
/// open. The caller has just locked `own_slot`, so the last node in that slot is dead too.
pub(super) fn reclaim_after_deaths(hive: &Hive, own_slot: usize) {
    let mut dead = Vec::new();
    for slot in 0..MAX_NODES {
        if let Some(node) = hive.unfinished(slot)
            && (slot == own_slot || hive.is_gone(node))
        {
            dead.push((slot, node));
        }
    }
    if dead.is_empty() {
        return;
    }
    let Some(owners) = or_log(files_by_owner(hive)) else { return };
    tracing::debug!("reclaiming what {} dead nodes have left in {}", dead.len(), hive.label());
    for (owner, parts) in owners {
        let has_values = parts.iter().any(|part| matches!(part, FileName::Data(_)));
        if owner.control().is_some() && !has_values {
            let find_parts = || Some([parts, parts_of(hive, &owner, Keep::Values)?].concat());
            or_log(remove_if_unused(hive, &owner, &mut Cleaned::default(), find_parts));
        }
    }
    dead.into_iter().for_each(|(slot, node)| hive.finish(slot, node));
}

/// Removes `owner` and its parts if nobody has it open. `find_parts` runs once that is certain,
/// and returns None to keep them all.
fn remove_if_unused(
    hive: &Hive,
    owner: &FileName,
    cleaned: &mut Cleaned,
    find_parts: impl FnOnce() -> Option<Vec<FileName>>,
) -> Result<()> {
    let lock =
        if owner.control().is_some() { LockTarget::Use(owner) } else { LockTarget::Write(owner) };
    if !hive.locks.try_lock(lock.into(), Sharing::Exclusive)? {
        return Ok(());
    }
    let removed = find_parts().map_or(Ok(()), |parts| {
        // Remove the control block first, because the files that it announces must exist as long as
        // it does.
        let mut files = [owner].into_iter().chain(&parts);
        files.try_for_each(|file| cleaned.remove(&hive.directory, &file.format(hive.id)))
    });
    hive.locks.unlock(lock.into());
    // Only a directory that keeps topics lists one that nobody has open.
    let is_listed =
        || matches!(owner, FileName::Table(_)) || hive.is_locked(LockTarget::KeepTopics);
    if owner.is_local_control() && is_listed() {
        hive.notify_change(HiveChange::Contents);
    }
    removed
}

/// What to spare when nobody has it open.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    /// A table that has been written, since a later reader gets its last values.
    Values,
    /// Nothing.
    Nothing,
}

/// The files that a control block announces, found without listing the hive. None if they are to be kept.
fn parts_of(hive: &Hive, control: &FileName, keep: Keep) -> Option<Vec<FileName>> {
    let generation =
        || ControlView::open(hive, control).map(|view| view.map_or(0, |it| it.generation()));
    let slots = || {
        let bits = generation().unwrap_or(u64::MAX);
        (0..u64::BITS as usize).filter(move |slot| bits >> slot & 1 != 0)
    };
    match control {
        FileName::Table(_) if keep == Keep::Values && !matches!(generation(), Ok(0)) => None,
        FileName::Table(name) => {
            Some(vec![FileName::Data(name.clone()), FileName::History(name.clone())])
        }
        FileName::Topic(name) => {
            let files = |slot| {
                [FileName::PublisherSlot, FileName::Publishers].map(|file| file(name.clone(), slot))
            };
            Some(slots().flat_map(files).collect())
        }
        FileName::Bulk(name) => {
            Some(slots().map(|slot| FileName::BulkPublishers(name.clone(), slot)).collect())
        }
        FileName::Document(name) => Some(vec![FileName::DocumentBody(name.clone())]),
        _ => Some(Vec::new()),
    }
}

impl Hive {
    /// Removes a file that nobody needs any more. A failure only leaves it for `clean`.
    pub(super) fn remove_or_log(&self, file: &FileName) {
        or_log(self.remove(file));
    }

    /// Removes a table or topic if nobody has it open. A failure only leaves it for `clean`.
    pub fn discard(&self, control: &FileName, keep: Keep) {
        let find_parts = || parts_of(self, control, keep);
        or_log(remove_if_unused(self, control, &mut Cleaned::default(), find_parts));
    }
}

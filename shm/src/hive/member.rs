//! Being a node of a hive.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64 as PrivateCounter;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::file_name::REGISTRY_FILE;
use super::fork::Process;
use super::liveness::{LivenessThread, MonitoredNode};
use super::locks::{self, Byte, Sharing};
use super::segment::Kind;
use super::{Counter, Draft, FileName, Hive, Location, MAX_NAME_BYTES, MAX_NODES};
use super::{
    HiveChange, LockTarget, MAX_ADVERT_BYTES, MembershipProof, NodeId, NodeRecord, Profile, sweep,
};
use crate::ordering::{AtomicU64, Edge, Relaxed};
use crate::{Error, Result};

/// What a member shares with its liveness thread.
#[derive(Debug)]
struct Shared {
    hive: Hive,
    id: NodeId,
    /// Files whose loss would cut this node off, by a number of their own.
    watched: Mutex<HashMap<u64, FileName>>,
    removed: OnceLock<PathBuf>,
    periodic_task: OnceLock<fn()>,
}

impl Shared {
    fn watched(&self) -> MutexGuard<'_, HashMap<u64, FileName>> {
        self.watched.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn missing_file(&self) -> Option<String> {
        let Hive { directory, locks, id, .. } = &self.hive;
        if !locks::is_linked(directory, locks).unwrap_or(true) {
            return Some(REGISTRY_FILE.into());
        }
        // Copied, so that the node's own threads never wait for the file system.
        let watched = self.watched().clone();
        watched.into_iter().find_map(|(number, file)| {
            let name = file.format(*id);
            let missing = matches!(directory.inspect(&name), Ok(None));
            (missing && self.watched().contains_key(&number)).then_some(name)
        })
    }
}

impl MonitoredNode for Arc<Shared> {
    fn liveness(&self) -> &AtomicU64 {
        self.hive.liveness(self.id.slot())
    }

    fn set_thread_id(&self, thread: u32) {
        let liveness = u64::from(self.id.generation()) << 32 | u64::from(thread);
        // Only a stray write changes a live node's word. A needless store would cost every sender a
        // cache miss.
        if self.liveness().load(Relaxed) != liveness {
            self.liveness().store(liveness, Edge::Announce.release());
        }
    }

    fn inspect(&self) {
        // Each node checks the next live one. So every node is checked, at a constant cost for
        // each.
        let others = (1..MAX_NODES).map(|step| (self.id.slot() + step) % MAX_NODES);
        others
            .filter(|&slot| self.hive.is_alive(self.hive.occupant(slot)))
            .take(1)
            .for_each(|slot| self.hive.clear_stale_liveness(slot));
        if self.removed.get().is_none()
            && let Some(name) = self.missing_file()
        {
            super::fork::note_fault();
            let path = self.removed.get_or_init(|| self.hive.path().join(name));
            tracing::error!("{}", Error::Removed(path.clone()));
        }
        if let Some(periodic_task) = self.periodic_task.get() {
            periodic_task();
        }
    }
}

/// One node's membership. It ends when this is dropped or the process dies.
#[derive(Debug)]
pub struct Member {
    shared: Arc<Shared>,
    liveness_thread: LivenessThread,
    process: Process,
    numbers: PrivateCounter,
}

/// Takes an exclusive lock, or fails with the name of the live node that holds it. If no live node
/// does, the lock is just being taken or released, so this waits briefly.
fn lock_or_name_holder(
    hive: &Hive,
    byte: Byte,
    what: impl Fn() -> String,
    holder: impl Fn() -> Option<NodeRecord>,
) -> Result<()> {
    let locked = locks::retry_briefly(|| {
        if hive.locks.try_lock(byte, Sharing::Exclusive)? {
            return Ok(Some(()));
        }
        holder().map_or(Ok(None), |NodeRecord { name, process_id, .. }| {
            Err(Error::Taken {
                what: what(),
                holder: format!("node {name:?} (process {process_id})"),
            })
        })
    })?;
    locked.ok_or_else(|| Error::Taken { what: what(), holder: "a process that is stopped".into() })
}

impl Member {
    /// Makes the liveness thread run this task in each round. Only the first call has an effect.
    #[cfg(feature = "bulk")]
    pub(crate) fn set_periodic_task(&self, periodic_task: fn()) {
        self.shared.periodic_task.get_or_init(|| periodic_task);
    }

    /// Joins the hive, creating it if necessary, and reclaims what dead nodes have left.
    ///
    /// # Panics
    /// If the name or the advert is too long.
    pub fn join(
        location: &Location,
        profile @ Profile { name, key, advert }: Profile<'_>,
        prove_membership: impl FnOnce(&Hive) -> MembershipProof,
    ) -> Result<Arc<Self>> {
        assert!(name.len() <= MAX_NAME_BYTES && advert.len() <= MAX_ADVERT_BYTES);
        let hive = Hive::open_or_create(location)?;
        let named = || hive.find(|other, _| other == name.as_bytes());
        lock_or_name_holder(
            &hive,
            LockTarget::Name(name).into(),
            || format!("the name {name:?}"),
            named,
        )?;
        let keyed = || hive.find(|_, other| other == key);
        lock_or_name_holder(&hive, LockTarget::Key(key).into(), || "this key".into(), keyed)?;
        sweep::sweep(&hive);
        let slot = Self::lock_slot(&hive)?;
        sweep::reclaim_after_deaths(&hive, slot);
        let id = hive.register(slot, profile, &prove_membership(&hive));
        let shared = Arc::new(Shared {
            hive,
            id,
            watched: Default::default(),
            removed: Default::default(),
            periodic_task: Default::default(),
        });
        let liveness_thread = LivenessThread::start(shared.clone())
            .map_err(|cause| shared.hive.directory.error("start a thread for", "", cause))?;
        shared.hive.notify_change(HiveChange::Local);
        Ok(Arc::new(Self { shared, liveness_thread, process: Process::this(), numbers: 0.into() }))
    }

    fn lock_slot(hive: &Hive) -> Result<usize> {
        for slot in (0..MAX_NODES).filter(|&slot| !hive.is_alive(hive.occupant(slot))) {
            if hive.locks.try_lock(LockTarget::Slot(slot).into(), Sharing::Exclusive)? {
                return Ok(slot);
            }
        }
        Err(Error::Limit { what: "nodes in a hive", limit: MAX_NODES })
    }

    /// The hive.
    #[inline(always)]
    pub fn hive(&self) -> &Hive {
        &self.shared.hive
    }

    /// This node.
    #[inline(always)]
    pub fn id(&self) -> NodeId {
        self.shared.id
    }

    /// False in a forked child, which must leave shared memory as it is.
    #[inline(always)]
    pub fn is_ours(&self) -> bool {
        self.process.is_this()
    }

    /// Fails in a forked child, and once a file that the node needs was removed. It costs one load.
    #[inline(always)]
    pub fn check(&self) -> Result<()> {
        if super::fork::has_had_fault() && self.is_unusable() { Err(self.fault()) } else { Ok(()) }
    }

    #[cold]
    fn is_unusable(&self) -> bool {
        !self.is_ours() || self.shared.removed.get().is_some()
    }

    #[cold]
    fn fault(&self) -> Error {
        let removed = self.shared.removed.get().filter(|_| self.is_ours());
        removed.map_or(Error::Forked, |path| Error::Removed(path.clone()))
    }

    /// Adds to one of this node's counters.
    pub fn count(&self, counter: Counter, amount: u64) {
        self.hive().counters(self.id()).word(counter as usize).fetch_add(amount, Relaxed);
    }

    /// Prepares a segment with a body of `words`, for a file of the same kind as `file`.
    pub fn draft(&self, file: &FileName, words: usize) -> Result<Draft> {
        self.check()?;
        let name = FileName::Draft(self.id(), self.numbers.fetch_add(1, Relaxed));
        Draft::create(&self.hive().directory, self.hive().id, &name, Kind::of(file), words)
    }

    /// Takes an exclusive lock if nobody has it.
    pub fn try_lock(self: &Arc<Self>, target: LockTarget<'_>) -> Result<Option<LockGuard>> {
        self.try_lock_as(target.into(), Sharing::Exclusive)
    }

    /// Takes a lock that others may have too, unless one has it exclusively.
    pub fn try_lock_shared(self: &Arc<Self>, target: LockTarget<'_>) -> Result<Option<LockGuard>> {
        self.try_lock_as(target.into(), Sharing::Shared)
    }

    pub(super) fn try_lock_as(
        self: &Arc<Self>,
        byte: Byte,
        sharing: Sharing,
    ) -> Result<Option<LockGuard>> {
        let locked = self.hive().locks.try_lock(byte, sharing)?;
        Ok(locked.then(|| LockGuard { member: self.clone(), byte }))
    }

    /// Takes an exclusive lock on `what`, or fails with the name of the node that `holder` gives.
    pub fn lock(
        self: &Arc<Self>,
        target: LockTarget<'_>,
        what: impl Fn() -> String,
        holder: impl Fn() -> NodeId,
    ) -> Result<LockGuard> {
        let byte = target.into();
        lock_or_name_holder(self.hive(), byte, what, || self.hive().node(holder()))?;
        Ok(LockGuard { member: self.clone(), byte })
    }

    /// While the guard lives, a topic stays after its last user has left, until it is
    /// [discarded](Hive::discard).
    pub fn keep_topics(self: &Arc<Self>) -> Result<Option<LockGuard>> {
        self.try_lock_as(LockTarget::KeepTopics.into(), Sharing::Shared)
    }

    /// Makes [`Member::check`] fail if `file` is removed while the result is kept.
    pub fn watch(self: &Arc<Self>, file: FileName) -> Watched {
        let number = self.numbers.fetch_add(1, Relaxed);
        self.shared.watched().insert(number, file);
        Watched { member: self.clone(), number }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.liveness_thread.stop();
        if self.is_ours() {
            sweep::remove_lanes_to(self.hive(), self.id());
            self.hive().finish(self.id().slot(), self.id());
            self.hive().notify_change(HiveChange::Local);
        }
    }
}

/// A lock that is held until this is dropped or the process dies.
#[derive(Debug)]
pub struct LockGuard {
    member: Arc<Member>,
    byte: Byte,
}

impl Drop for LockGuard {
    fn drop(&mut self) {
        self.member.hive().locks.unlock(self.byte);
    }
}

/// A file that the liveness thread looks for.
#[derive(Debug)]
pub struct Watched {
    member: Arc<Member>,
    number: u64,
}

impl Drop for Watched {
    fn drop(&mut self) {
        if self.member.is_ours() {
            self.member.shared.watched().remove(&self.number);
        }
    }
}

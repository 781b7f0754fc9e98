//! The file that makes a directory a hive, and says who is in it.
//!
//! ```text
//! word 0       the hive's id, below its complement
//! word 1       the seed of the hive's own key
//! word 5       where it was made: a hash of the path, and from word 6 its name, if it has one
//! word 10      the node that simulates the clock, or 0
//! word 11      the uptime at which such a node was last found dead
//! word 16      the last serial number given out
//! word 17      the clock
//! word 32      the counts of changes, one for each `HiveChange`
//! word 48      the wait queue for those changes
//! word 80...   a slot of 272 words for each node:
//!                0 liveness word, 1 process id, 2 name length, 3 key, 7 name,
//!                15 the node itself until it has left cleanly,
//!                16 and 96 for each kind of lane: its wait queue, 32 pending lanes, 64 adopted lanes,
//!                176 counters, 192 membership proof, 200 the advert's length,
//!                201 its turns in lock-step, 208 advert
//! then         16 words for each waker: 0 its owner, 1 its signal, 3 the tags that have notified it
//! ```
//!
//! A liveness word holds the slot's generation in its high half, and the id of the node's liveness
//! thread in its low half. The kernel clears that id when the thread dies, so one load tells
//! whether a node is alive.

use std::path::Path;
use std::sync::Arc;

use super::directory::Directory;
use super::file_name::REGISTRY_FILE;
use super::limits::{MAX_ADVERT_BYTES, MAX_LANES, MAX_NAME_BYTES, MAX_NODES, MAX_WAITERS};
use super::liveness::{THREAD_MASK, UNWATCHED};
use super::locks::{Locks, Sharing, is_linked, open_locks, retry_briefly};
use super::segment::{self, Kind};
use super::wait_queue::Wakers;
use super::{
    Counter, Draft, FileName, HiveChange, LaneKind, Location, LockTarget, MembershipProof, NodeId,
    NodeRecord, Origin, Profile, Turns, WaitQueue, takeover,
};
use crate::ordering::{AtomicU64, Edge, Relaxed};
use crate::region::APART;
use crate::ring::PendingSet;
use crate::ring::{ClockReading, SharedClock};
use crate::{Error, Region, Result};

const HIVE_ID: usize = 0;
const SEED: usize = 1;
const ORIGIN: usize = 5;
const CLOCK_DRIVER: usize = 10;
const DRIVER_MISSED_AT: usize = 11;
const SERIAL: usize = APART;
const CLOCK: usize = SERIAL + 1;
const CHANGE_COUNTS: usize = 2 * APART;
const CHANGE_QUEUE: usize = 3 * APART;
const SLOTS: usize = CHANGE_QUEUE + WaitQueue::WORDS;
const SLOT_WORDS: usize = 17 * APART;
const WAKERS: usize = SLOTS + MAX_NODES * SLOT_WORDS;
const WORDS: usize = WAKERS + MAX_WAITERS * APART;

const PROCESS: usize = 1;
const NAME_LEN: usize = 2;
const KEY: usize = 3;
const NAME: usize = 7;
const UNFINISHED: usize = 15;
const MAILBOXES: usize = APART;
const PENDING: usize = WaitQueue::WORDS;
const ADOPTED: usize = PENDING + PendingSet::words(MAX_LANES);
const MAILBOX_WORDS: usize = ADOPTED + MAX_LANES / 64;
const COUNTERS: usize = MAILBOXES + 2 * MAILBOX_WORDS;
const PROOF: usize = COUNTERS + APART;
const ADVERT_LEN: usize = PROOF + 8;
const TURNS: usize = ADVERT_LEN + 1;
const ADVERT: usize = PROOF + APART;
const _: () =
    assert!(CLOCK + SharedClock::WORDS <= CHANGE_COUNTS && TURNS + Turns::WORDS <= ADVERT);
const _: () =
    assert!(NAME + MAX_NAME_BYTES / 8 <= UNFINISHED && ADVERT + MAX_ADVERT_BYTES / 8 <= SLOT_WORDS);

/// A copy of a live node's liveness word. Comparing with it is the quickest check that the node is
/// still alive.
#[derive(Debug)]
pub(super) struct LivenessWatch {
    word: Region,
    /// None where the kernel does not watch it, so that no change would show.
    live: Option<u64>,
}

impl LivenessWatch {
    #[inline(always)]
    pub fn is_unchanged(&self) -> bool {
        Some(self.word.load(0)) == self.live
    }
}

/// An open hive, which `clean` leaves standing. Opening one is not joining it.
#[derive(Debug)]
pub struct Hive {
    pub(super) directory: Arc<Directory>,
    pub(super) locks: Locks,
    pub(super) id: u32,
    pub(super) wakers: Wakers,
    clock: SharedClock,
    label: Arc<str>,
    words: Region,
}

fn id_word(id: u32) -> u64 {
    u64::from(!id) << 32 | u64::from(id)
}

impl Hive {
    /// Opens the hive, if there is one.
    pub fn open(location: &Location) -> Result<Option<Self>> {
        Directory::open(location)?.map_or(Ok(None), |directory| Self::attach(Arc::new(directory)))
    }

    /// Opens the hive, or makes it. Of several that try at once, one makes it and all open it.
    pub fn open_or_create(location: &Location) -> Result<Self> {
        let hive = retry_briefly(|| {
            let Some(directory) = Directory::create(location)?.map(Arc::new) else {
                return Ok(None);
            };
            if directory.inspect(REGISTRY_FILE)?.is_none() {
                match Self::create_registry(&directory) {
                    // `clean` removed the directory, or a quicker process created the hive and
                    // removed our draft.
                    Ok(()) | Err(Error::Removed(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            Self::attach(directory)
        })?;
        hive.ok_or_else(|| Error::Taken {
            what: format!("the hive {:?}", location.path),
            holder: "a `hivesync clean` that does not finish".into(),
        })
    }

    fn create_registry(directory: &Arc<Directory>) -> Result<()> {
        let mut seed = [0; 32];
        let id = getrandom::fill(&mut seed).and_then(|()| getrandom::u32()).map_err(|cause| {
            directory.error("draw an id for", "", std::io::Error::other(cause.to_string()))
        })?;
        let name = FileName::Draft(NodeId::default(), 0);
        let draft = Draft::create(directory, id, &name, Kind::Registry, WORDS)?;
        draft.body().store(HIVE_ID, id_word(id));
        draft.body().write(SEED, &seed);
        Origin::of(directory.path()).write(&draft.body().rest(ORIGIN));
        draft.publish_as(REGISTRY_FILE).map(drop)
    }

    /// None if there is no registry, or a cleaner is removing it.
    fn attach(directory: Arc<Directory>) -> Result<Option<Self>> {
        let Some(locks) = open_locks(&directory)? else { return Ok(None) };
        takeover::upgrade(&directory, &locks)?;
        if !locks.try_lock(LockTarget::Presence.into(), Sharing::Shared)? {
            return Ok(None);
        }
        let Some(file) = directory.open_file(REGISTRY_FILE)? else { return Ok(None) };
        if !is_linked(&directory, &locks)? {
            return Ok(None);
        }
        let words = segment::attach(&directory, REGISTRY_FILE, &file, Kind::Registry)?;
        // With a wrong id, a sweep would remove every file as belonging to an older hive.
        let id = (words.word_count() == WORDS)
            .then(|| words.load(HIVE_ID))
            .filter(|&word| word == id_word(word as u32));
        let id = id.ok_or(Error::Corrupt("the registry has the wrong size or id"))? as u32;
        // A hive that was taken over from format version 1 has no origin.
        if words.load(ORIGIN) == 0 {
            Origin::of(directory.path()).write(&words.rest(ORIGIN));
        }
        let label = format!("{:?} (id {id:08x})", directory.path()).into();
        let wakers = Wakers::new(words.rest(WAKERS), &directory, id);
        let clock = SharedClock::new(words.part(CLOCK..CHANGE_COUNTS));
        let hive = Self { directory, locks, id, wakers, clock, label, words };
        (0..MAX_NODES).for_each(|slot| hive.clear_stale_liveness(slot));
        Ok(Some(hive))
    }

    /// The hive's directory.
    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// A random number that distinguishes this hive from others.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Its path and its id, for messages. Two containers can each have a hive at the same path.
    pub fn label(&self) -> &Arc<str> {
        &self.label
    }

    /// Where it was made.
    pub fn origin(&self) -> Origin {
        Origin::read(&self.words.rest(ORIGIN))
    }

    /// Random bytes that only those who can open the hive know.
    pub fn seed(&self) -> [u8; 32] {
        let mut seed = [0; 32];
        self.words.read(SEED, &mut seed);
        seed
    }

    /// How many changes of this kind there have been.
    #[inline(always)]
    pub fn change_count(&self, change: HiveChange) -> u64 {
        self.words.word(CHANGE_COUNTS + change as usize).load(Edge::Announce.acquire())
    }

    /// Announces a change that has already been made.
    pub fn notify_change(&self, change: HiveChange) {
        self.words.word(CHANGE_COUNTS + change as usize).fetch_add(1, Edge::Announce.release());
        self.notify(&self.change_queue());
    }

    /// Wakes whoever sleeps in a queue. If nobody does, it makes no system call.
    #[inline(always)]
    pub fn notify(&self, queue: &WaitQueue) {
        queue.notify(&self.wakers);
    }

    /// The queue that is notified of every change.
    pub fn change_queue(&self) -> WaitQueue {
        WaitQueue::new(self.words.part(CHANGE_QUEUE..SLOTS))
    }

    /// The words of the hive's clock.
    pub fn clock(&self) -> &SharedClock {
        &self.clock
    }

    /// The live node that simulates the clock. If none ever has, this costs one load.
    #[inline(always)]
    pub fn clock_driver(&self) -> Option<NodeId> {
        // Pairs with the release in `set_clock_driver`.
        let driver = self.words.word(CLOCK_DRIVER).load(Edge::Announce.acquire());
        (driver != 0).then(|| NodeId::from_bits(driver)).filter(|&node| self.is_alive(node))
    }

    /// Begins or ends a simulation, whose setting is in place. No node takes turns after this.
    pub fn set_clock_driver(&self, driver: Option<NodeId>) {
        let turns = (0..MAX_NODES).map(|slot| self.turns(self.occupant(slot)));
        turns.filter(Turns::is_led).for_each(|turns| turns.set_led(false));
        let driver = driver.map_or(0, NodeId::to_bits);
        // Pairs with the acquire in `clock_driver`.
        self.words.word(CLOCK_DRIVER).store(driver, Edge::Announce.release());
        self.clock.signal().notify(|| ());
    }

    /// What the hive's clock shows now.
    pub fn read_clock(&self) -> ClockReading {
        let look = || (crate::clock::uptime_ns(), self.clock_driver());
        let (setting, (uptime_ns, driver)) = self.clock.setting(look);
        if driver.is_some() {
            return setting.driven(uptime_ns);
        }
        // A driver that leaves stops its clock, so only a killed one leaves it running. The first reader to
        // notice that says when, for all others.
        let is_first = |noticed_at| setting.speed != 0.0 && noticed_at < setting.set_at;
        let note = |noticed_at| is_first(noticed_at).then_some(uptime_ns);
        let earlier = self.words.word(DRIVER_MISSED_AT).fetch_update(Relaxed, Relaxed, note).err();
        setting.undriven(uptime_ns, earlier.unwrap_or(uptime_ns))
    }

    /// The words of a node's turns in lock-step.
    pub fn turns(&self, node: NodeId) -> Turns {
        Turns::new(node, self.slot(node, TURNS, Turns::WORDS))
    }

    /// Whether a live process holds a lock.
    pub fn is_locked(&self, target: LockTarget<'_>) -> bool {
        self.locks.is_held(target.into())
    }

    /// Maps the body of a segment, if it exists.
    pub fn open_segment(&self, file: &FileName) -> Result<Option<Region>> {
        let name = file.format(self.id);
        let attach = |opened| segment::attach(&self.directory, &name, &opened, Kind::of(file));
        self.directory.open_file(&name)?.map(attach).transpose()
    }

    /// Removes a file, and returns whether there was one.
    pub fn remove(&self, file: &FileName) -> Result<bool> {
        self.directory.remove(&file.format(self.id))
    }

    /// A number above every earlier one in this hive.
    pub fn next_serial(&self) -> u64 {
        self.words.word(SERIAL).fetch_add(1, Relaxed).wrapping_add(1)
    }

    #[inline(always)]
    pub(super) fn liveness(&self, slot: usize) -> &AtomicU64 {
        self.words.word(SLOTS + slot * SLOT_WORDS)
    }

    /// Whether a node is alive. A node whose process is stopped counts as alive. This makes no
    /// system call.
    #[inline(always)]
    pub fn is_alive(&self, node: NodeId) -> bool {
        let liveness = self.liveness(node.slot()).load(Edge::Announce.acquire());
        let thread = liveness as u32 & THREAD_MASK;
        (liveness >> 32) as u32 == node.generation()
            && thread != 0
            && (thread != UNWATCHED || self.is_slot_held(node.slot()))
    }

    pub(super) fn watch_liveness(&self, node: NodeId) -> LivenessWatch {
        let word = self.slot(node, 0, 1);
        let liveness = word.load(0);
        let watched = (liveness >> 32) as u32 == node.generation()
            && (1..UNWATCHED).contains(&(liveness as u32));
        LivenessWatch { word, live: watched.then_some(liveness) }
    }

    #[cold]
    pub(super) fn is_slot_held(&self, slot: usize) -> bool {
        self.is_locked(LockTarget::Slot(slot))
    }

    /// Clears a liveness word if nobody holds its slot's lock. A word can be stale because a hive
    /// on a disk survived a reboot, because of a stray write, or because the kernel was out of
    /// memory.
    pub(super) fn clear_stale_liveness(&self, slot: usize) {
        let liveness = self.liveness(slot).load(Edge::Announce.acquire());
        if liveness as u32 & THREAD_MASK != 0 && !self.is_slot_held(slot) {
            let _ = self.liveness(slot).compare_exchange(
                liveness,
                liveness >> 32 << 32,
                Relaxed,
                Relaxed,
            );
        }
    }

    /// Whether a node can never write again. Its liveness word is cleared a moment before its last
    /// thread stops.
    pub fn is_gone(&self, node: NodeId) -> bool {
        !self.is_alive(node)
            && (self.occupant(node.slot()) != node || !self.is_slot_held(node.slot()))
    }

    /// The last node to take a slot, alive or not.
    pub(super) fn occupant(&self, slot: usize) -> NodeId {
        NodeId::new(slot, (self.liveness(slot).load(Edge::Announce.acquire()) >> 32) as u32)
    }

    fn slot(&self, node: NodeId, start: usize, words: usize) -> Region {
        let start = SLOTS + node.slot() * SLOT_WORDS + start;
        self.words.part(start..start + words)
    }

    /// Fills a slot whose lock the caller holds. The node lives once its liveness thread sets the liveness word.
    pub(super) fn register(
        &self,
        slot: usize,
        Profile { name, key, advert }: Profile<'_>,
        proof: &MembershipProof,
    ) -> NodeId {
        let node = NodeId::new(slot, self.occupant(slot).generation().wrapping_add(1).max(1));
        self.liveness(slot).store(u64::from(node.generation()) << 32, Relaxed);
        Edge::Void.release_fence();
        let words = self.slot(node, 0, SLOT_WORDS);
        (1..SLOT_WORDS).for_each(|word| words.store(word, 0));
        words.store(UNFINISHED, node.to_bits());
        words.store(PROCESS, std::process::id().into());
        words.store(NAME_LEN, name.len() as u64);
        words.write(KEY, key);
        words.write(PROOF, proof);
        words.store(ADVERT_LEN, advert.len() as u64);
        words.write(ADVERT, advert.as_bytes());
        words.write(NAME, name.as_bytes());
        node
    }

    /// The node that took a slot and has not left cleanly. It may still be alive.
    pub(super) fn unfinished(&self, slot: usize) -> Option<NodeId> {
        let node = self.words.load(SLOTS + slot * SLOT_WORDS + UNFINISHED);
        (node != 0).then_some(NodeId::from_bits(node))
    }

    /// Notes that nothing of `node` is left to reclaim, unless another node has taken its slot
    /// since.
    pub(super) fn finish(&self, slot: usize, node: NodeId) {
        let word = self.words.word(SLOTS + slot * SLOT_WORDS + UNFINISHED);
        let _ = word.compare_exchange(node.to_bits(), 0, Relaxed, Relaxed);
    }

    /// A node's membership proof. The result is valid only if the node is seen to be alive
    /// afterwards.
    pub fn proof(&self, node: NodeId) -> MembershipProof {
        let mut proof = [0; 64];
        self.slot(node, PROOF, 8).read(0, &mut proof);
        Edge::Void.acquire_fence();
        proof
    }

    /// What a node says of itself, if it lives.
    pub fn node(&self, id: NodeId) -> Option<NodeRecord> {
        self.node_if(id, |_, _| true)
    }

    fn node_if(&self, id: NodeId, wanted: impl Fn(&[u8], &[u8; 32]) -> bool) -> Option<NodeRecord> {
        if !self.is_alive(id) {
            return None;
        }
        let start = SLOTS + id.slot() * SLOT_WORDS;
        let mut key = [0; 32];
        let mut name = [0; MAX_NAME_BYTES];
        self.words.read(start + KEY, &mut key);
        self.words.read(start + NAME, &mut name);
        let name = &name[..MAX_NAME_BYTES.min(self.words.load(start + NAME_LEN) as usize)];
        let process_id = self.words.load(start + PROCESS) as u32;
        let advert = wanted(name, &key).then(|| {
            let mut advert =
                vec![0; MAX_ADVERT_BYTES.min(self.words.load(start + ADVERT_LEN) as usize)];
            self.words.read(start + ADVERT, &mut advert);
            String::from_utf8_lossy(&advert).into()
        })?;
        Edge::Void.acquire_fence();
        self.is_alive(id).then(|| NodeRecord {
            id,
            advert,
            name: String::from_utf8_lossy(name).into(),
            key,
            process_id,
        })
    }

    /// The live node whose name and key are `wanted`. Finding none allocates nothing.
    pub fn find(&self, wanted: impl Fn(&[u8], &[u8; 32]) -> bool) -> Option<NodeRecord> {
        (0..MAX_NODES).find_map(|slot| self.node_if(self.occupant(slot), &wanted))
    }

    /// Every live node.
    pub fn nodes(&self) -> impl Iterator<Item = NodeRecord> {
        (0..MAX_NODES).filter_map(|slot| self.node(self.occupant(slot)))
    }

    /// A node's count of something.
    pub fn counter(&self, node: NodeId, counter: Counter) -> u64 {
        self.counters(node).load(counter as usize)
    }

    pub(super) fn counters(&self, node: NodeId) -> Region {
        self.slot(node, COUNTERS, APART)
    }

    fn mailbox(&self, node: NodeId, lane_kind: LaneKind, start: usize, words: usize) -> Region {
        self.slot(node, MAILBOXES + lane_kind as usize * MAILBOX_WORDS + start, words)
    }

    pub(super) fn inbox_queue(&self, node: NodeId, lane_kind: LaneKind) -> WaitQueue {
        WaitQueue::new(self.mailbox(node, lane_kind, 0, WaitQueue::WORDS))
    }

    pub(super) fn pending_lanes(&self, node: NodeId, lane_kind: LaneKind) -> PendingSet {
        PendingSet::new(self.mailbox(node, lane_kind, PENDING, PendingSet::words(MAX_LANES)))
    }

    /// A bit for each lane that the node has mapped.
    pub(super) fn adopted_lanes(&self, node: NodeId, lane_kind: LaneKind) -> Region {
        self.mailbox(node, lane_kind, ADOPTED, MAX_LANES / 64)
    }

    /// Stores `node` in `word` as the owner, unless a live node owns it.
    pub(super) fn take_over(&self, word: &AtomicU64, node: NodeId) -> bool {
        let owner = word.load(Edge::Announce.acquire());
        (owner == 0 || self.is_gone(NodeId::from_bits(owner)))
            && word
                .compare_exchange(owner, node.to_bits(), Edge::Announce.release(), Relaxed)
                .is_ok()
    }
}

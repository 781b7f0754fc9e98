//! The file that makes a directory a hive, and says who is in it.
//!
//! ```text
//! word 0       the hive's id, below its complement
//! word 1       the seed of the hive's own key
//! word 5       where it was made: a hash of the path, and from word 6 its name, if it has one
//! word 16      the last serial number given out
//! word 32      how often there has been news for bridges, and from them
//! word 48      the channel for both
//! word 80...   a slot of 272 words for each node:
//!                0 pulse, 1 process id, 2 name length, 3 key, 7 name,
//!                15 the node itself until it has left in good order,
//!                16 and 96 for each door: its channel, 32 pending lanes, 64 adopted lanes,
//!                176 counters, 192 voucher, 200 the advert's length, 208 advert
//! then         16 words for each bell: 0 its owner, 1 its signal
//! ```
//!
//! A pulse is the slot's generation above the id of the node's warden thread. The kernel wipes
//! that id when the thread dies, so one load tells whether a node lives.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustix::fs::fstat;

use super::directory::Directory;
use super::fork::Uninherited;
use super::locks::{Locks, Sharing};
use super::segment::{self, Kind};
use super::{
    Channel, Counter, Door, Draft, FileName, Location, News, NodeRecord, Origin, Profile, Subject,
    Voucher, takeover,
};
use crate::ordering::{AtomicU64, Edge, Relaxed};
use crate::region::APART;
use crate::ring::PendingSet;
use crate::{Error, Region, Result};

/// The most nodes in a hive at once.
pub const MAX_NODES: usize = 1024;
/// The most lanes into one node at once.
pub const MAX_LANES: usize = 1024;
/// The most waiters in a hive at once.
pub const MAX_WAITERS: usize = 1024;
/// The longest name of a node.
pub const MAX_NAME_BYTES: usize = 64;

/// The longest text with which a node says what it offers.
pub const MAX_ADVERT_BYTES: usize = 512;

pub(super) const REGISTRY_FILE: &str = "hivesync.registry";

const HIVE_ID: usize = 0;
const SEED: usize = 1;
const ORIGIN: usize = 5;
const SERIAL: usize = APART;
const NEWS: usize = 2 * APART;
const NEWS_CHANNEL: usize = 3 * APART;
const SLOTS: usize = NEWS_CHANNEL + Channel::WORDS;
const SLOT_WORDS: usize = 17 * APART;
const BELLS: usize = SLOTS + MAX_NODES * SLOT_WORDS;
const WORDS: usize = BELLS + MAX_WAITERS * APART;

const PROCESS: usize = 1;
const NAME_LEN: usize = 2;
const KEY: usize = 3;
const NAME: usize = 7;
const UNFINISHED: usize = 15;
const DOORS: usize = APART;
const PENDING: usize = Channel::WORDS;
const ADOPTED: usize = PENDING + PendingSet::words(MAX_LANES);
const DOOR_WORDS: usize = ADOPTED + MAX_LANES / 64;
const COUNTERS: usize = DOORS + 2 * DOOR_WORDS;
const VOUCHER: usize = COUNTERS + APART;
const ADVERT_LEN: usize = VOUCHER + 8;
const ADVERT: usize = VOUCHER + APART;
const _: () =
    assert!(NAME + MAX_NAME_BYTES / 8 <= UNFINISHED && ADVERT + MAX_ADVERT_BYTES / 8 <= SLOT_WORDS);

/// The bits of a pulse in which the kernel looks for a thread's id.
const THREAD_MASK: u32 = 0x3FFF_FFFF;
/// In place of a thread's id where the kernel watches none. Then the slot's lock tells.
pub(super) const UNWATCHED: u32 = THREAD_MASK;

/// One stay of one node in a hive. It is never given out again. The default is nobody.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct NodeId(u64);

impl NodeId {
    pub(super) fn new(slot: usize, generation: u32) -> Self {
        Self(u64::from(generation) << 32 | slot as u64)
    }

    pub(super) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub(super) fn to_bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub(super) fn slot(self) -> usize {
        self.0 as usize % MAX_NODES
    }

    /// Never 0 for a real node.
    #[inline(always)]
    pub(super) fn generation(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// A node's pulse as it was while the node lived: the quickest way to see that it still does.
#[derive(Debug)]
pub(super) struct Pulse {
    word: Region,
    /// None where the kernel does not watch it, so that no change would show.
    live: Option<u64>,
}

impl Pulse {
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
    label: Arc<str>,
    words: Region,
}

/// Tries every millisecond for two seconds. It outlasts what a running process holds in passing.
pub(super) fn briefly<T>(mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<Option<T>> {
    for _ in 0..2_000 {
        if let Some(done) = attempt()? {
            return Ok(Some(done));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(None)
}

fn id_word(id: u32) -> u64 {
    u64::from(!id) << 32 | u64::from(id)
}

pub(super) fn open_locks(directory: &Directory) -> Result<Option<Locks>> {
    Ok(Uninherited::open(|| directory.open_file(REGISTRY_FILE))?.map(Locks::new))
}

/// Whether the file of `locks` is still the directory's registry.
pub(super) fn is_linked(directory: &Directory, locks: &Locks) -> Result<bool> {
    let ours =
        fstat(locks.file()?).map_err(|errno| directory.error("inspect", REGISTRY_FILE, errno))?;
    Ok(directory.inspect(REGISTRY_FILE)?.is_some_and(|named| named.st_ino == ours.st_ino))
}

impl Hive {
    /// Opens the hive, if there is one.
    pub fn open(location: &Location) -> Result<Option<Self>> {
        Directory::open(location)?.map_or(Ok(None), |directory| Self::attach(Arc::new(directory)))
    }

    /// Opens the hive, or makes it. Of several that try at once, one makes it and all open it.
    pub fn open_or_create(location: &Location) -> Result<Self> {
        let hive = briefly(|| {
            let Some(directory) = Directory::create(location)?.map(Arc::new) else {
                return Ok(None);
            };
            if directory.inspect(REGISTRY_FILE)?.is_none() {
                match Self::create_registry(&directory) {
                    // A cleaner took the directory, or a quicker creator swept our draft.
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
        let draft = Draft::create(directory, (id, &name), Kind::Registry, WORDS)?;
        draft.body().store(HIVE_ID, id_word(id));
        draft.body().write(SEED, &seed);
        Origin::of(directory.path()).write(&draft.body().rest(ORIGIN));
        draft.publish_as(REGISTRY_FILE).map(drop)
    }

    /// None if there is no registry, or a cleaner is removing it.
    fn attach(directory: Arc<Directory>) -> Result<Option<Self>> {
        let Some(locks) = open_locks(&directory)? else { return Ok(None) };
        takeover::upgrade(&directory, &locks)?;
        if !locks.try_lock(Subject::Presence.into(), Sharing::Shared)? {
            return Ok(None);
        }
        let Some(file) = directory.open_file(REGISTRY_FILE)? else { return Ok(None) };
        if !is_linked(&directory, &locks)? {
            return Ok(None);
        }
        let words = segment::attach(&directory, REGISTRY_FILE, &file, Kind::Registry)?;
        // With a wrong id, a sweep would take every file for an older hive's.
        let id = (words.word_count() == WORDS)
            .then(|| words.load(HIVE_ID))
            .filter(|&word| word == id_word(word as u32));
        let id = id.ok_or(Error::Corrupt("the registry has the wrong size or id"))? as u32;
        // A hive of format version 1 has none.
        if words.load(ORIGIN) == 0 {
            Origin::of(directory.path()).write(&words.rest(ORIGIN));
        }
        let label = format!("{:?} (id {id:08x})", directory.path()).into();
        let hive = Self { directory, locks, id, label, words };
        (0..MAX_NODES).for_each(|slot| hive.stop_false_pulse(slot));
        Ok(Some(hive))
    }

    /// The hive's directory.
    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// Tells this hive from others.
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

    /// A number that changes whenever there is news of this kind.
    #[inline(always)]
    pub fn news(&self, news: News) -> u64 {
        self.words.word(NEWS + news as usize).load(Edge::Announce.acquire())
    }

    /// Says that there is news, which is already in place.
    pub fn tell(&self, news: News) {
        self.words.word(NEWS + news as usize).fetch_add(1, Edge::Announce.release());
        self.news_channel().notify(self);
    }

    /// Where to sleep until there is news.
    pub fn news_channel(&self) -> Channel {
        Channel::new(self.words.part(NEWS_CHANNEL..SLOTS))
    }

    /// Whether a live process holds a lock.
    pub fn is_locked(&self, subject: Subject<'_>) -> bool {
        self.locks.is_held(subject.into())
    }

    /// Maps the body of a segment, if it exists.
    pub fn open_segment(&self, file: &FileName) -> Result<Option<Region>> {
        let name = file.format(self.id);
        let attach = |opened| segment::attach(&self.directory, &name, &opened, Kind::of(file));
        self.directory.open_file(&name)?.map(attach).transpose()
    }

    pub(super) fn remove(&self, file: &FileName) -> Result<bool> {
        self.directory.remove(&file.format(self.id))
    }

    /// A number above every earlier one in this hive.
    pub fn next_serial(&self) -> u64 {
        self.words.word(SERIAL).fetch_add(1, Relaxed).wrapping_add(1)
    }

    #[inline(always)]
    pub(super) fn pulse(&self, slot: usize) -> &AtomicU64 {
        self.words.word(SLOTS + slot * SLOT_WORDS)
    }

    /// Whether a node lives. A stopped one does. This makes no system call.
    #[inline(always)]
    pub fn is_alive(&self, node: NodeId) -> bool {
        let pulse = self.pulse(node.slot()).load(Edge::Announce.acquire());
        let thread = pulse as u32 & THREAD_MASK;
        (pulse >> 32) as u32 == node.generation()
            && thread != 0
            && (thread != UNWATCHED || self.is_slot_held(node.slot()))
    }

    pub(super) fn live_pulse(&self, node: NodeId) -> Pulse {
        let word = self.slot(node, 0, 1);
        let pulse = word.load(0);
        let watched =
            (pulse >> 32) as u32 == node.generation() && (1..UNWATCHED).contains(&(pulse as u32));
        Pulse { word, live: watched.then_some(pulse) }
    }

    #[cold]
    pub(super) fn is_slot_held(&self, slot: usize) -> bool {
        self.is_locked(Subject::Slot(slot))
    }

    /// Asks the lock whether a pulse is true. A hive on a disk keeps its pulses through a reboot,
    /// a scribble can fake one, and a kernel that is out of memory may fail to wipe one.
    pub(super) fn stop_false_pulse(&self, slot: usize) {
        let pulse = self.pulse(slot).load(Edge::Announce.acquire());
        if pulse as u32 & THREAD_MASK != 0 && !self.is_slot_held(slot) {
            let _ = self.pulse(slot).compare_exchange(pulse, pulse >> 32 << 32, Relaxed, Relaxed);
        }
    }

    /// Whether a node can never write again. Its pulse may stop a moment before its last thread.
    pub(super) fn is_gone(&self, node: NodeId) -> bool {
        !self.is_alive(node)
            && (self.occupant(node.slot()) != node || !self.is_slot_held(node.slot()))
    }

    /// The last node to take a slot, alive or not.
    pub(super) fn occupant(&self, slot: usize) -> NodeId {
        NodeId::new(slot, (self.pulse(slot).load(Edge::Announce.acquire()) >> 32) as u32)
    }

    fn slot(&self, node: NodeId, start: usize, words: usize) -> Region {
        let start = SLOTS + node.slot() * SLOT_WORDS + start;
        self.words.part(start..start + words)
    }

    /// Fills a slot whose lock the caller holds. The node lives once its warden sets the pulse.
    pub(super) fn enrol(
        &self,
        slot: usize,
        Profile { name, key, advert }: Profile<'_>,
        voucher: &Voucher,
    ) -> NodeId {
        let node = NodeId::new(slot, self.occupant(slot).generation().wrapping_add(1).max(1));
        self.pulse(slot).store(u64::from(node.generation()) << 32, Relaxed);
        Edge::Void.release_fence();
        let words = self.slot(node, 0, SLOT_WORDS);
        (1..SLOT_WORDS).for_each(|word| words.store(word, 0));
        words.store(UNFINISHED, node.0);
        words.store(PROCESS, std::process::id().into());
        words.store(NAME_LEN, name.len() as u64);
        words.write(KEY, key);
        words.write(VOUCHER, voucher);
        words.store(ADVERT_LEN, advert.len() as u64);
        words.write(ADVERT, advert.as_bytes());
        words.write(NAME, name.as_bytes());
        node
    }

    /// The node that took a slot and has not left in good order. It may still live.
    pub(super) fn unfinished(&self, slot: usize) -> Option<NodeId> {
        let node = self.words.load(SLOTS + slot * SLOT_WORDS + UNFINISHED);
        (node != 0).then_some(NodeId(node))
    }

    /// Notes that nothing is left to reclaim of the node in `slot`, unless another has come since.
    pub(super) fn finish(&self, slot: usize, node: NodeId) {
        let word = self.words.word(SLOTS + slot * SLOT_WORDS + UNFINISHED);
        let _ = word.compare_exchange(node.0, 0, Relaxed, Relaxed);
    }

    /// A node's voucher. It is another's or none unless the node is seen to live after this.
    pub fn voucher(&self, node: NodeId) -> Voucher {
        let mut voucher = [0; 64];
        self.slot(node, VOUCHER, 8).read(0, &mut voucher);
        Edge::Void.acquire_fence();
        voucher
    }

    /// What a node says of itself, if it lives.
    pub fn node(&self, id: NodeId) -> Option<NodeRecord> {
        self.node_if(id, |_, _| true)
    }

    fn node_if(&self, id: NodeId, wanted: impl Fn(&[u8], &[u8; 32]) -> bool) -> Option<NodeRecord> {
        if !self.is_alive(id) {
            return None;
        }
        let (start, mut key, mut name) =
            (SLOTS + id.slot() * SLOT_WORDS, [0; 32], [0; MAX_NAME_BYTES]);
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

    fn door(&self, node: NodeId, door: Door, start: usize, words: usize) -> Region {
        self.slot(node, DOORS + door as usize * DOOR_WORDS + start, words)
    }

    pub(super) fn inbox_channel(&self, node: NodeId, door: Door) -> Channel {
        Channel::new(self.door(node, door, 0, Channel::WORDS))
    }

    pub(super) fn pending_lanes(&self, node: NodeId, door: Door) -> PendingSet {
        PendingSet::new(self.door(node, door, PENDING, PendingSet::words(MAX_LANES)))
    }

    /// A bit for each lane that the node has mapped.
    pub(super) fn adopted_lanes(&self, node: NodeId, door: Door) -> Region {
        self.door(node, door, ADOPTED, MAX_LANES / 64)
    }

    pub(super) fn bell(&self, bell: usize) -> Region {
        self.words.part(BELLS + bell * APART..BELLS + (bell + 1) * APART)
    }

    /// Makes `node` the owner in `word`, unless a live node is.
    pub(super) fn take_over(&self, word: &AtomicU64, node: NodeId) -> bool {
        let owner = word.load(Edge::Announce.acquire());
        (owner == 0 || self.is_gone(NodeId(owner)))
            && word.compare_exchange(owner, node.0, Edge::Announce.release(), Relaxed).is_ok()
    }
}

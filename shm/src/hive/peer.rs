//! The file in which a bridge shows one other hive: the link's state, and the nodes over there.
//!
//! ```text
//! word 0       the bridge
//! word 1       a report for `ls`, which this crate does not interpret
//! word 93      1 if the link carries the deadlines of messages
//! word 94      1 while the link would open on demand, or is opening
//! word 95      1 once a sender has asked for that
//! word 96...   80 words for each node: 0 its route, or 0; 1 key; 5 name length; 6 name;
//!              15 advert length; 16 advert
//! ```
//!
//! A route is a serial number that identifies one node of the peer. A reader checks that an entry
//! has the same route before and after reading it, which shows that the entry was not torn.

use std::collections::HashMap;
use std::sync::Arc;

use super::{
    FileName, Hive, HiveChange, LockGuard, LockTarget, MAX_ADVERT_BYTES, MAX_NAME_BYTES, Member,
    NodeId, Profile,
};
use crate::ordering::Edge;
use crate::region::APART;
use crate::{Error, Region, Result};

const BRIDGE: usize = 0;
const REPORT: usize = 1;
const DEADLINES: usize = ENTRIES - 3;
const OPENING: usize = ENTRIES - 2;
const DIAL_REQUESTED: usize = ENTRIES - 1;
const ENTRIES: usize = 6 * APART;
const KEY: usize = 1;
const NAME_LEN: usize = 5;
const NAME: usize = 6;
const ADVERT_LEN: usize = 15;
const ADVERT: usize = 16;
const ENTRY_WORDS: usize = ADVERT + MAX_ADVERT_BYTES / 8;
const MAX_ENTRIES: usize = 10_000;

/// With the header, this many fill a page.
const FIRST_ENTRIES: usize = 5;

/// A node of another hive.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RemoteNode {
    /// Identifies the node in the header of a lane to it.
    pub route: u64,
    /// Its public key.
    pub key: [u8; 32],
    /// Its name in its own hive. It comes from shared memory, so it may be any text.
    pub name: String,
    /// Its capabilities, which may also be any text.
    pub advert: String,
}

/// A peer's file as anyone can see it.
#[derive(Debug)]
pub struct PeerView(Region);

impl PeerView {
    /// Maps the file, if it exists.
    pub fn open(hive: &Hive, peer: &str) -> Result<Option<Self>> {
        match hive.open_segment(&FileName::Peer(peer.into()))? {
            Some(words) if words.word_count() < ENTRIES => {
                Err(Error::Corrupt("a peer's file has an impossible size"))
            }
            words => Ok(words.map(Self)),
        }
    }

    /// The bridge that wrote it, which may be dead.
    pub fn bridge(&self) -> NodeId {
        NodeId::from_bits(self.0.load(BRIDGE))
    }

    /// The report's words, which change one by one.
    pub fn report(&self) -> Region {
        self.0.part(REPORT..DEADLINES)
    }

    /// A word of the report that says whether others are valid.
    pub fn announced_in_report(&self, word: usize) -> u64 {
        // Pairs with the release in `announce_in_report`.
        self.report().word(word).load(Edge::Announce.acquire())
    }

    /// Whether the link opens on demand and its nodes are not all listed yet. Call this before
    /// looking for a node.
    pub fn is_opening(&self) -> bool {
        self.0.word(OPENING).load(Edge::Announce.acquire()) != 0
    }

    /// Whether the link carries the deadlines of messages. Ask after finding a node.
    pub fn carries_deadlines(&self) -> bool {
        self.0.load(DEADLINES) != 0
    }

    /// Asks the bridge to open the link.
    pub fn request_dial(&self, hive: &Hive) {
        if self.0.load(DIAL_REQUESTED) == 0 {
            self.0.store(DIAL_REQUESTED, 1);
            hive.notify_change(HiveChange::Local);
        }
    }

    fn capacity(&self) -> usize {
        (self.0.word_count() - ENTRIES) / ENTRY_WORDS
    }

    /// The nodes that can be reached.
    pub fn nodes(&self) -> impl Iterator<Item = RemoteNode> {
        self.nodes_where(|_, _| true)
    }

    /// The reachable nodes whose name and key satisfy `wanted`.
    pub fn nodes_where(
        &self,
        wanted: impl Fn(&[u8], &[u8; 32]) -> bool,
    ) -> impl Iterator<Item = RemoteNode> {
        (0..self.capacity()).filter_map(move |index| {
            let entry = ENTRIES + index * ENTRY_WORDS;
            let mut key = [0; 32];
            let mut name = [0; MAX_NAME_BYTES];
            let route = Some(self.0.word(entry).load(Edge::Announce.acquire()))
                .filter(|&route| route != 0)?;
            self.0.read(entry + KEY, &mut key);
            self.0.read(entry + NAME, &mut name);
            let name = &name[..MAX_NAME_BYTES.min(self.0.load(entry + NAME_LEN) as usize)];
            let len = wanted(name, &key).then(|| self.0.load(entry + ADVERT_LEN) as usize)?;
            let mut advert = vec![0; MAX_ADVERT_BYTES.min(len)];
            self.0.read(entry + ADVERT, &mut advert);
            Edge::Void.acquire_fence();
            let [name, advert] = [name, &advert].map(|text| String::from_utf8_lossy(text).into());
            (route == self.0.load(entry)).then_some(RemoteNode { route, key, name, advert })
        })
    }
}

/// The writing end of a peer's file. Only one bridge of a hive has it.
#[derive(Debug)]
pub struct PeerFile {
    member: Arc<Member>,
    file: FileName,
    view: PeerView,
    /// Each route's entry.
    entries: HashMap<u64, usize>,
    free: Vec<usize>,
    _lock: LockGuard,
}

fn publish(
    member: &Member,
    file: &FileName,
    entries: usize,
    old: Option<&Region>,
) -> Result<PeerView> {
    let draft = member.draft(file, ENTRIES + entries * ENTRY_WORDS)?;
    if let Some(old) = old {
        (0..old.word_count()).for_each(|word| draft.body().store(word, old.load(word)));
    }
    draft.body().store(BRIDGE, member.id().to_bits());
    draft.replace(file).map(|()| PeerView(draft.body().clone()))
}

impl PeerFile {
    /// Takes the peer's name, unless another live bridge has it.
    pub fn create(member: &Arc<Member>, peer: &str) -> Result<Self> {
        let file = FileName::Peer(peer.into());
        let holder = || PeerView::open(member.hive(), peer).ok().flatten().map(|it| it.bridge());
        let what = || format!("the peer name {peer:?}");
        let lock = member.lock(LockTarget::Write(&file), what, || holder().unwrap_or_default())?;
        let view = publish(member, &file, FIRST_ENTRIES, None)?;
        let entries = HashMap::new();
        let free = (0..FIRST_ENTRIES).rev().collect();
        Ok(Self { member: member.clone(), file, view, entries, free, _lock: lock })
    }

    /// The report's words.
    pub fn report(&self) -> Region {
        self.view.report()
    }

    /// Writes a word of the report after the words that it vouches for.
    pub fn announce_in_report(&self, word: usize, value: u64) {
        // Pairs with the acquire in `announced_in_report`.
        self.report().word(word).store(value, Edge::Announce.release());
    }

    /// Sets what [`PeerView::is_opening`] returns. A change clears any request to dial.
    pub fn set_opening(&mut self, is_opening: bool) {
        if is_opening != self.view.is_opening() {
            self.view.0.store(DIAL_REQUESTED, 0);
            self.view.0.word(OPENING).store(is_opening.into(), Edge::Announce.release());
            self.member.hive().notify_change(HiveChange::Remote);
        }
    }

    /// Sets what [`PeerView::carries_deadlines`] says. Call it before adding the link's nodes.
    pub fn set_carries_deadlines(&mut self, carries: bool) {
        self.view.0.store(DEADLINES, carries.into());
    }

    /// Whether a sender waits for the link to open.
    pub fn is_dial_requested(&self) -> bool {
        self.view.is_opening() && self.view.0.load(DIAL_REQUESTED) != 0
    }

    fn grow(&mut self) -> Result<usize> {
        let old = self.view.capacity();
        if old >= MAX_ENTRIES {
            return Err(Error::Limit { what: "nodes of one peer", limit: MAX_ENTRIES });
        }
        let new = MAX_ENTRIES.min(4 * old);
        self.view = publish(&self.member, &self.file, new, Some(&self.view.0))?;
        self.free.extend((old + 1..new).rev());
        Ok(old)
    }

    /// Lists a node, and returns its route.
    ///
    /// # Panics
    /// If the name or the advert is too long.
    pub fn add(&mut self, Profile { name, key, advert }: Profile<'_>) -> Result<u64> {
        assert!(name.len() <= MAX_NAME_BYTES && advert.len() <= MAX_ADVERT_BYTES);
        let index = self.free.pop().map_or_else(|| self.grow(), Ok)?;
        let words = &self.view.0;
        let hive = self.member.hive();
        let entry = ENTRIES + index * ENTRY_WORDS;
        let route = hive.next_serial().max(1);
        Edge::Void.release_fence();
        words.write(entry + KEY, key);
        words.store(entry + NAME_LEN, name.len() as u64);
        words.write(entry + NAME, name.as_bytes());
        words.store(entry + ADVERT_LEN, advert.len() as u64);
        words.write(entry + ADVERT, advert.as_bytes());
        words.word(entry).store(route, Edge::Announce.release());
        self.entries.insert(route, index);
        hive.notify_change(HiveChange::Remote);
        Ok(route)
    }

    /// Takes a node off the list.
    pub fn remove(&mut self, route: u64) {
        if let Some(index) = self.entries.remove(&route) {
            self.view.0.store(ENTRIES + index * ENTRY_WORDS, 0);
            self.free.push(index);
            self.member.hive().notify_change(HiveChange::Remote);
        }
    }
}

impl Drop for PeerFile {
    fn drop(&mut self) {
        if self.member.is_ours() {
            self.member.hive().remove_or_log(&self.file);
            self.member.hive().notify_change(HiveChange::Remote);
        }
    }
}

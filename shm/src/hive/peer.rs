//! The file in which a bridge shows one other hive: the link's state, and the nodes over there.
//!
//! ```text
//! word 0       the bridge
//! word 1       a report for onlookers, which this crate does not interpret
//! word 96...   16 words for each node: 0 its route, or 0; 1 key; 5 name length; 6 name
//! ```
//!
//! A route is a serial number, so an entry that has the same before and after it is read is whole.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Claim, FileName, Hive, MAX_NAME_BYTES, MAX_NODES, Member, News, NodeId, Subject};
use crate::ordering::Edge;
use crate::region::APART;
use crate::{Error, Region, Result};

const BRIDGE: usize = 0;
const REPORT: usize = 1;
const ENTRIES: usize = 6 * APART;
const KEY: usize = 1;
const NAME_LEN: usize = 5;
const NAME: usize = 6;

/// With the header, this many fill a page.
const FIRST_ENTRIES: usize = 25;

/// A node of another hive.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RemoteNode {
    /// What a lane to it is labelled with.
    pub route: u64,
    /// Its public key.
    pub key: [u8; 32],
    /// Its name over there. Shared memory gave it, so it may be any text.
    pub name: String,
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
        self.0.part(REPORT..ENTRIES)
    }

    fn capacity(&self) -> usize {
        (self.0.word_count() - ENTRIES) / APART
    }

    /// The nodes that can be reached.
    pub fn nodes(&self) -> impl Iterator<Item = RemoteNode> {
        (0..self.capacity()).filter_map(|index| {
            let (entry, mut key, mut name) =
                (ENTRIES + index * APART, [0; 32], [0; MAX_NAME_BYTES]);
            let route = self.0.word(entry).load(Edge::Announce.acquire());
            self.0.read(entry + KEY, &mut key);
            self.0.read(entry + NAME, &mut name);
            let name = &name[..MAX_NAME_BYTES.min(self.0.load(entry + NAME_LEN) as usize)];
            Edge::Void.acquire_fence();
            (route != 0 && route == self.0.load(entry)).then(|| RemoteNode {
                route,
                key,
                name: String::from_utf8_lossy(name).into(),
            })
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
    _claim: Claim,
}

fn publish(
    member: &Member,
    file: &FileName,
    entries: usize,
    old: Option<&Region>,
) -> Result<PeerView> {
    let draft = member.draft(file, ENTRIES + entries * APART)?;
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
        let claim = member.claim(Subject::Write(&file), what, || holder().unwrap_or_default())?;
        let view = publish(member, &file, FIRST_ENTRIES, None)?;
        let (entries, free) = (HashMap::new(), (0..FIRST_ENTRIES).rev().collect());
        Ok(Self { member: member.clone(), file, view, entries, free, _claim: claim })
    }

    /// The report's words.
    pub fn report(&self) -> Region {
        self.view.report()
    }

    fn grow(&mut self) -> Result<usize> {
        let old = self.view.capacity();
        if old >= MAX_NODES {
            return Err(Error::Limit { what: "nodes of one peer", limit: MAX_NODES });
        }
        let new = MAX_NODES.min(4 * old);
        self.view = publish(&self.member, &self.file, new, Some(&self.view.0))?;
        self.free.extend((old + 1..new).rev());
        Ok(old)
    }

    /// Lists a node, and returns its route.
    ///
    /// # Panics
    /// If `name` is past [`MAX_NAME_BYTES`].
    pub fn add(&mut self, key: &[u8; 32], name: &str) -> Result<u64> {
        assert!(name.len() <= MAX_NAME_BYTES);
        let index = self.free.pop().map_or_else(|| self.grow(), Ok)?;
        let (words, hive) = (&self.view.0, self.member.hive());
        let (entry, route) = (ENTRIES + index * APART, hive.next_serial().max(1));
        Edge::Void.release_fence();
        words.write(entry + KEY, key);
        words.store(entry + NAME_LEN, name.len() as u64);
        words.write(entry + NAME, name.as_bytes());
        words.word(entry).store(route, Edge::Announce.release());
        self.entries.insert(route, index);
        hive.tell(News::Remote);
        Ok(route)
    }

    /// Takes a node off the list.
    pub fn remove(&mut self, route: u64) {
        if let Some(index) = self.entries.remove(&route) {
            self.view.0.store(ENTRIES + index * APART, 0);
            self.free.push(index);
        }
    }
}

impl Drop for PeerFile {
    fn drop(&mut self) {
        if self.member.is_ours() {
            let _ = self.member.hive().remove(&self.file);
        }
    }
}

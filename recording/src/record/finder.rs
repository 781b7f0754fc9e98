//! Finds the streams of this hive and of its peers, as they appear.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use hivesync::dynamic::{Directory, DirectoryChange, Entry, EntryKind};
use hivesync::{Hive, Node, Source};

use super::inputs::Arrival;
use super::selection::Selection;
use crate::Pattern;
use crate::pattern::has_wild_card;
use crate::stream::StreamKind;
use crate::warnings::Warnings;

/// How often idle topics are released, and the links are listed for a pattern that needs that.
const CHORE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Finder {
    node: Node,
    hive: Hive,
    local: Directory,
    /// What was there at the start, until it is reported.
    first: Vec<Entry>,
    /// Each with whether a wild card needs it. Exact names of tables work without.
    peers: BTreeMap<String, (Directory, bool)>,
    wild_peers: Vec<Pattern>,
    chores_done_at: Option<Instant>,
}

fn stream_kind(kind: EntryKind) -> Option<StreamKind> {
    StreamKind::named(kind.name())
}

impl Finder {
    pub fn new(node: &Node, hive: &Hive, selection: &Selection) -> Result<Self> {
        // A publisher that has lived for a moment has left its samples in its ring.
        let mut local = node.directory()?;
        local.keep_idle_topics()?;
        let (mut peers, mut wild_peers) = (BTreeMap::new(), Vec::new());
        for pattern in selection.patterns() {
            match pattern.peer() {
                Some(peer) if has_wild_card(peer) => wild_peers.push(Pattern::new(peer)),
                Some(peer) if !peers.contains_key(peer) => {
                    let is_wild =
                        |it: &Pattern| it.peer() == Some(peer) && it.exact_name().is_none();
                    let is_needed = selection.patterns().any(is_wild);
                    peers.insert(peer.to_owned(), (node.peer_directory(peer)?, is_needed));
                }
                _ => {}
            }
        }
        let first = local.entries()?;
        Ok(Self {
            node: node.clone(),
            hive: hive.clone(),
            local,
            first,
            peers,
            wild_peers,
            chores_done_at: None,
        })
    }

    pub fn sources(&mut self) -> impl Iterator<Item = &mut dyn Source> {
        let directories =
            std::iter::once(&mut self.local).chain(self.peers.values_mut().map(|it| &mut it.0));
        directories.map(|directory| directory as &mut dyn Source)
    }

    fn follow_links(&mut self) -> Result<()> {
        if self.wild_peers.is_empty() {
            return Ok(());
        }
        for link in self.hive.survey()?.links {
            let is_wanted =
                self.wild_peers.iter().any(|it| it.matches(&link.name, StreamKind::Table));
            if is_wanted && !self.peers.contains_key(&link.name) {
                let directory = self.node.peer_directory(&link.name)?;
                self.peers.insert(link.name, (directory, true));
            }
        }
        Ok(())
    }

    /// Call it when all that has been found is open.
    pub fn do_chores(&mut self, warnings: &mut Warnings) {
        if self.chores_done_at.is_some_and(|at| at.elapsed() < CHORE_INTERVAL) {
            return;
        }
        self.chores_done_at = Some(Instant::now());
        self.local.release_idle_topics();
        if let Err(error) = self.follow_links() {
            warnings.once(format_args!("cannot list the hive's links: {error}"));
        }
    }

    /// The streams that have appeared since the last call. One may come more than once.
    pub fn find(&mut self, warnings: &mut Warnings) -> Result<Vec<(String, StreamKind, Arrival)>> {
        let mut found: Vec<_> = self.first.drain(..).map(|it| (it, Arrival::Before)).collect();
        while let Some(change) = self.local.try_next()? {
            if let DirectoryChange::Added(entry) = change {
                found.push((entry, Arrival::During));
            }
        }
        for (directory, is_needed) in self.peers.values_mut() {
            loop {
                match directory.try_next() {
                    // A link carries a stream only from when it is asked for.
                    Ok(Some(DirectoryChange::Added(entry))) => found.push((entry, Arrival::Before)),
                    Ok(Some(_)) => {}
                    Ok(None) => break,
                    Err(error) => {
                        if *is_needed {
                            warnings.once(error);
                        }
                        break;
                    }
                }
            }
        }
        let stream =
            |(entry, arrival): (Entry, _)| Some((entry.name, stream_kind(entry.kind)?, arrival));
        Ok(found.into_iter().filter_map(stream).collect())
    }
}

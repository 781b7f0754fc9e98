//! An observed-remove set.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteArray, ByteBuf};

use crate::Key;

/// Identifies one addition: its author, and the version of the author's part that it created.
type Dot = (ByteArray<32>, u64);

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Part {
    /// It rises with each change, and comes first, so that it orders the states.
    version: u64,
    added: BTreeMap<ByteBuf, u64>,
    /// The additions of others that this author has removed. Its own removed additions are simply
    /// left out.
    removed: BTreeSet<Dot>,
}

/// A set of byte strings. A removal undoes only the additions that the replica has seen, so a
/// concurrent addition wins. Removing another author's element permanently adds about 40 bytes to
/// the remover's part.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OrSet(BTreeMap<Key, Part>);

super::crdt!(OrSet, "or-set", Part);

impl OrSet {
    fn change(&mut self, author: Key) -> &mut Part {
        let part = self.0.entry(author).or_default();
        part.version = part.version.saturating_add(1);
        part
    }

    fn is_live(&self, dot: &Dot) -> bool {
        !self.0.values().any(|part| part.removed.contains(dot))
    }

    fn addings(&self, element: &[u8]) -> impl Iterator<Item = Dot> {
        let element = serde_bytes::Bytes::new(element);
        let dots = self.0.iter().filter_map(move |(author, part)| {
            Some(((*author.as_bytes()).into(), *part.added.get(element)?))
        });
        dots.filter(|dot| self.is_live(dot))
    }

    /// Adds an element.
    pub fn insert(&mut self, author: Key, element: impl Into<Vec<u8>>) {
        let part = self.change(author);
        part.added.insert(element.into().into(), part.version);
    }

    /// Removes an element, whoever has added it, and returns whether it was there.
    pub fn remove(&mut self, author: Key, element: &[u8]) -> bool {
        let seen: Vec<_> = self.addings(element).collect();
        let part = self.change(author);
        part.added.remove(serde_bytes::Bytes::new(element));
        part.removed.extend(seen.iter().filter(|(adder, _)| **adder != *author.as_bytes()));
        !seen.is_empty()
    }

    /// Whether it has an element.
    pub fn contains(&self, element: &[u8]) -> bool {
        self.addings(element).next().is_some()
    }

    /// Its elements.
    pub fn elements(&self) -> BTreeSet<&[u8]> {
        let added =
            self.0.values().flat_map(|part| part.added.keys().map(|element| element.as_slice()));
        added.filter(|element| self.contains(element)).collect()
    }
}

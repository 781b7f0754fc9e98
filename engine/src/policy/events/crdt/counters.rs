//! Counters. An author's totals stop at `u64::MAX`.

use std::collections::BTreeMap;

use crate::Key;

/// A count that only grows.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GCounter(BTreeMap<Key, u64>);

super::crdt!(GCounter, "g-counter", u64);

impl GCounter {
    /// Adds to an author's part.
    pub fn add(&mut self, author: Key, amount: u64) {
        let total = self.0.entry(author).or_default();
        *total = total.saturating_add(amount);
    }

    /// The sum of all parts.
    pub fn value(&self) -> u128 {
        self.0.values().map(|&total| u128::from(total)).sum()
    }
}

/// A count that goes up and down.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PnCounter(BTreeMap<Key, (u64, u64)>);

super::crdt!(
    PnCounter,
    "pn-counter",
    (u64, u64),
    fn join(ours: &mut (u64, u64), theirs: &(u64, u64)) {
        *ours = (ours.0.max(theirs.0), ours.1.max(theirs.1));
    }
);

impl PnCounter {
    /// Adds to an author's part, or below zero, takes from it.
    pub fn add(&mut self, author: Key, amount: i64) {
        let (up, down) = self.0.entry(author).or_default();
        let total = if amount < 0 { down } else { up };
        *total = total.saturating_add(amount.unsigned_abs());
    }

    /// The sum of all parts.
    pub fn value(&self) -> i128 {
        self.0.values().map(|&(up, down)| i128::from(up) - i128::from(down)).sum()
    }
}

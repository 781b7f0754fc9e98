//! Which stored events a subscription has given. Each store has its events in an order of its own,
//! so only this tells what is new at another.

use std::collections::{BTreeSet, HashMap};

use super::Event;

/// How many immutable events it remembers, and for how many others it remembers the newest.
const REMEMBERED: usize = 1 << 18;

/// An event's time, and the start of its id, inverted since the lower id counts as newer.
type Version = (u64, u64);

#[derive(Debug)]
pub(super) struct Delivered {
    immutable: BTreeSet<Version>,
    /// The newest of those that it has had to forget.
    forgotten: Option<Version>,
    /// By a hash of what makes one event replace another.
    newest: HashMap<[u8; 16], Version>,
    most: usize,
}

fn version_of(event: &Event) -> Version {
    (event.created_at_ns(), !u64::from_be_bytes(event.id().as_bytes().as_chunks().0[0]))
}

fn slot_of(event: &Event) -> Option<[u8; 16]> {
    event.slot().map(|slot| blake3::hash(&slot).as_bytes().as_chunks().0[0])
}

impl Default for Delivered {
    fn default() -> Self {
        Self {
            immutable: BTreeSet::new(),
            forgotten: None,
            newest: HashMap::new(),
            most: REMEMBERED,
        }
    }
}

impl Delivered {
    /// Whether it has given this event, or one that replaces it.
    pub fn covers(&self, event: &Event) -> bool {
        match slot_of(event) {
            Some(slot) => self.newest.get(&slot) >= Some(&version_of(event)),
            None => self.immutable.contains(&version_of(event)),
        }
    }

    /// Whether the event is so old that it may have been given and forgotten.
    pub fn may_have_forgotten(&self, event: &Event) -> bool {
        self.forgotten >= Some(version_of(event)) && event.slot().is_none()
    }

    pub fn insert(&mut self, event: &Event) {
        let version = version_of(event);
        let Some(slot) = slot_of(event) else {
            self.immutable.insert(version);
            if self.immutable.len() > self.most {
                self.forgotten = self.forgotten.max(self.immutable.pop_first());
            }
            return;
        };
        if self.newest.len() < self.most || self.newest.contains_key(&slot) {
            self.newest.insert(slot, version);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::events::Draft;
    use crate::{SecretKey, time};

    fn event(kind: u16, time_ns: u64) -> Event {
        let draft = Draft::new(kind, "").created_at(time::from_ns(time_ns));
        draft.sign(&SecretKey::from_seed(&[1; 32])).unwrap()
    }

    #[test]
    fn it_forgets_the_oldest_first_and_knows_that_it_has() {
        let mut delivered = Delivered { most: 2, ..Delivered::default() };
        for given in [event(1, 30), event(1, 10), event(1, 50), event(10_000, 5)] {
            delivered.insert(&given);
        }
        let verdict = |it: Event| (delivered.covers(&it), delivered.may_have_forgotten(&it));
        let verdicts = [5, 10, 20, 30].map(|time_ns| verdict(event(1, time_ns)));
        assert_eq!(verdicts, [(false, true), (false, true), (false, false), (true, false)]);
        let verdicts = [4, 5, 6].map(|time_ns| verdict(event(10_000, time_ns)));
        assert_eq!(verdicts, [(true, false), (true, false), (false, false)]);
    }
}

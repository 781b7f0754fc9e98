//! What lets a node know a durable message that comes again.

use std::collections::{HashSet, VecDeque};

use hivesync_codec::durable::Id;

const REMEMBERED_IDS: usize = 65_536;

/// The durable messages that a node has acknowledged lately.
#[derive(Debug, Default)]
pub(crate) struct RecentIds {
    ids: HashSet<Id>,
    oldest_first: VecDeque<Id>,
}

impl RecentIds {
    pub fn contains(&self, id: &Id) -> bool {
        self.ids.contains(id)
    }

    pub fn insert(&mut self, id: Id) {
        if self.ids.insert(id) {
            self.oldest_first.push_back(id);
        }
        if self.oldest_first.len() > REMEMBERED_IDS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.ids.remove(&oldest);
        }
    }
}

//! The contact filter and the rate limit, for one receiver.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::Rate;
use super::window::Window;
use crate::Key;

/// How many senders' rates it follows at once. Further ones are refused until one has gone quiet.
const MAX_SENDERS: usize = 65_536;

/// Decides which messages a receiver takes. By default it passes all.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Screen {
    contacts: Option<HashSet<Key>>,
    rate: Option<Rate>,
    windows: HashMap<Key, Window>,
    sweep_at: Duration,
}

impl Screen {
    /// Passes only what comes from these keys.
    pub fn contacts(self, keys: impl IntoIterator<Item = Key>) -> Self {
        Self { contacts: Some(keys.into_iter().collect()), ..self }
    }

    /// Passes only so much from each key.
    pub fn rate(self, rate: Rate) -> Self {
        Self { rate: Some(rate), ..self }
    }

    /// Whether a message of `len` bytes passes, which then counts. `now` is on any steady clock.
    pub fn passes(&mut self, sender: Key, len: usize, now: Duration) -> bool {
        if self.contacts.as_ref().is_some_and(|contacts| !contacts.contains(&sender)) {
            return false;
        }
        let Some(rate) = self.rate else { return true };
        if now >= self.sweep_at {
            self.sweep_at = now.saturating_add(rate.window / 4);
            self.windows.retain(|_, window| !window.slide(rate, now));
        }
        (self.windows.len() < MAX_SENDERS || self.windows.contains_key(&sender))
            && self.windows.entry(sender).or_default().admits(rate, len, now)
    }
}

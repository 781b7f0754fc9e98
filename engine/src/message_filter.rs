//! The contact filter and the rate limit, for one receiver.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::Key;
use crate::window::{Rate, Window};

/// How many senders' rates are tracked at once. Past that, a new sender replaces an arbitrary old
/// one. Keys cost nothing to make, so refusing new senders would let a flood lock everyone out.
const MAX_SENDERS: usize = 65_536;

/// Decides which messages a receiver accepts. By default it accepts all.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct MessageFilter {
    contacts: Option<HashSet<Key>>,
    rate: Option<Rate>,
    windows: HashMap<Key, Window>,
    sweep_at: Duration,
}

impl MessageFilter {
    /// Passes only what comes from these keys.
    pub fn contacts(self, keys: impl IntoIterator<Item = Key>) -> Self {
        Self { contacts: Some(keys.into_iter().collect()), ..self }
    }

    /// Passes only so much from each key.
    pub fn rate(self, rate: Rate) -> Self {
        Self { rate: Some(rate), ..self }
    }

    /// Whether anything at all is accepted from this key.
    pub(crate) fn knows(&self, sender: &Key) -> bool {
        self.contacts.as_ref().is_none_or(|contacts| contacts.contains(sender))
    }

    /// Whether a message of `len` bytes is accepted. If so, it counts towards the rate. `now` is on
    /// any steady clock.
    pub(crate) fn passes(&mut self, sender: Key, len: usize, now: Duration) -> bool {
        if !self.knows(&sender) {
            return false;
        }
        let Some(rate) = self.rate else { return true };
        if now >= self.sweep_at {
            self.sweep_at = now.saturating_add(rate.window / 4);
            self.windows.retain(|_, window| !window.slide(rate, now));
        }
        if self.windows.len() >= MAX_SENDERS && !self.windows.contains_key(&sender) {
            self.windows.extract_if(|_, _| true).next();
        }
        self.windows.entry(sender).or_default().admits(rate, len, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_keys_locks_nobody_out_and_takes_bounded_memory() {
        let mut message_filter =
            MessageFilter::default().rate(Rate::new(1, 100, Duration::from_secs(60)));
        for number in 0..MAX_SENDERS as u32 + 100 {
            let mut key = [0; 32];
            key[..4].copy_from_slice(&number.to_le_bytes());
            assert_eq!(
                [(); 2].map(|()| message_filter.passes(Key::from_bytes(key), 1, Duration::ZERO)),
                [true, false]
            );
        }
        assert_eq!(message_filter.windows.len(), MAX_SENDERS);
    }
}

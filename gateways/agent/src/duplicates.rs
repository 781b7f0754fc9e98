//! Tells the copies of a message that several relays bring.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use hivesync::Key;
use sha2::{Digest, Sha256};

const MAX_REMEMBERED: usize = 65_536;
/// How far apart the copies of an unsealed message may arrive. A later copy counts as a new
/// message.
const PLAIN_WINDOW: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Duplicates {
    /// How often each relay has brought each message.
    seen: HashMap<[u8; 32], Vec<u32>>,
    order: VecDeque<([u8; 32], Duration)>,
}

impl Duplicates {
    /// An unsealed message that one `relay` brings twice was sent twice. Sealed messages are all
    /// different, so for those `relay` is None, and each is accepted once.
    pub fn is_new(
        &mut self,
        from: Key,
        message: &[u8],
        relay: Option<usize>,
        now: Duration,
    ) -> bool {
        while let Some(&(oldest, at)) = self.order.front()
            && (self.order.len() >= MAX_REMEMBERED || (relay.is_some() && now - at > PLAIN_WINDOW))
        {
            self.seen.remove(&oldest);
            self.order.pop_front();
        }
        let hash =
            Sha256::new().chain_update(from.as_bytes()).chain_update(message).finalize().into();
        let counts = self.seen.entry(hash).or_insert_with(|| {
            self.order.push_back((hash, now));
            Vec::new()
        });
        let taken = counts.iter().copied().max().unwrap_or(0);
        let index = relay.unwrap_or(0);
        counts.resize(counts.len().max(index + 1), 0);
        counts[index] = counts[index].saturating_add(1);
        taken == 0 || (relay.is_some() && counts[index] > taken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_are_dropped_and_repetitions_are_not() {
        let mut duplicates = Duplicates::default();
        let from = Key::from_bytes([1; 32]);
        let mut is_new = |text: &str, relay, seconds| {
            duplicates.is_new(from, text.as_bytes(), relay, Duration::from_secs(seconds))
        };
        assert_eq!(
            [0, 1, 1, 0, 0].map(|relay| is_new("go", Some(relay), 0)),
            [true, false, true, false, true]
        );
        assert!(is_new("go", Some(1), 11));
        assert_eq!(
            [11, 11, 999].map(|seconds| is_new("sealed", None, seconds)),
            [true, false, false]
        );
    }
}

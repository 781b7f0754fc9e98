//! The state machine that decides whether to pull, and from whom. One pull runs at a time, so
//! however many announce a head, its data moves once.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Head, MAX_SUBSCRIBERS};

/// A pull that makes no progress for this long goes to another node.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(super) struct Puller {
    /// The head that each node has last announced.
    pub offers: BTreeMap<String, Head>,
    /// From whom, and until when.
    pub pulling: Option<(String, Duration)>,
}

impl Puller {
    pub fn on_hello(&mut self, node: &str, head: Head) {
        if self.offers.len() < MAX_SUBSCRIBERS || self.offers.contains_key(node) {
            self.offers.insert(node.into(), head);
        }
    }

    pub fn progress(&mut self, now: Duration) {
        if let Some((_, until)) = &mut self.pulling {
            *until = now + TIMEOUT;
        }
    }

    /// Ends the pull. After a failure, that node is not asked again before its next hello.
    pub fn end(&mut self, has_failed: bool) {
        if let Some((node, _)) = self.pulling.take().filter(|_| has_failed) {
            self.offers.remove(&node);
        }
    }

    /// Returns the node to pull from, if a pull should start. If the data is already held, only the
    /// epoch of `held` is updated.
    pub fn choose(&mut self, held: &mut Option<Head>, now: Duration) -> Option<&str> {
        match &self.pulling {
            Some((_, until)) if now < *until => return None,
            _ => self.end(true),
        }
        let (node, &best) = self.offers.iter().max_by_key(|(_, head)| (head.epoch, head.tick))?;
        match held {
            Some(held) if !best.is_after(*held) => None,
            Some(held) if best.is_like(*held) => {
                *held = best;
                None
            }
            _ => Some(&self.pulling.insert((node.clone(), now + TIMEOUT)).0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(epoch: u64, tick: u64) -> Head {
        Head { epoch, tick, checksum: tick }
    }

    #[test]
    fn three_who_announce_one_head_cause_one_pull_and_a_stalled_one_goes_elsewhere() {
        let mut puller = Puller::default();
        let mut held = None;
        let second = Duration::from_secs;
        let mut pulls = Vec::new();
        for node in ["a", "b", "c"] {
            puller.on_hello(node, head(1, 5));
            pulls.extend(puller.choose(&mut held, second(0)).map(String::from));
        }
        assert_eq!(pulls, ["a"]);
        puller.progress(second(9));
        assert_eq!(puller.choose(&mut held, second(18)), None);
        assert_eq!(puller.choose(&mut held, second(19)), Some("c"));
        held = Some(head(1, 5));
        puller.end(false);
        assert_eq!(puller.choose(&mut held, second(99)), None);
    }

    #[test]
    fn an_older_head_is_never_pulled_and_the_same_data_in_a_new_epoch_is_not_either() {
        let mut puller = Puller::default();
        let mut held = Some(head(2, 5));
        for (offer, pulls) in
            [(head(2, 4), false), (head(1, 9), false), (head(3, 5), false), (head(4, 1), true)]
        {
            puller.on_hello("a", offer);
            assert_eq!(puller.choose(&mut held, Duration::ZERO).is_some(), pulls);
        }
        assert_eq!(held, Some(head(3, 5)));
    }
}

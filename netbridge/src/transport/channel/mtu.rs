//! Finds the longest datagram that a path carries, by probing as in RFC 8899, and notices when the
//! path begins to drop long ones without a word.
//!
//! Sizes are those of UDP payloads.

use crate::SECOND;

/// Every path is taken to carry this.
const SMALLEST: usize = 512;
/// Nearly every path does, so a link starts with it.
const USUAL: usize = 1200;
/// What Ethernet carries over IPv4.
const ETHERNET: usize = 1472;

/// A size is too long after this many of its probes, or of other packets in a row, were lost.
const MAX_LOSSES: u32 = 3;
/// The search ends when it is this close.
const CLOSE_ENOUGH: usize = 16;
/// A path may change, so the search begins again after this long.
const SEARCH_INTERVAL: u64 = 60 * SECOND;

#[derive(Debug, Clone)]
pub(crate) struct Mtu {
    current: usize,
    /// None if the size is fixed.
    search: Option<Search>,
}

#[derive(Debug, Clone)]
struct Search {
    ceiling: usize,
    /// The size to try next, and the longest that may still work.
    candidate: usize,
    most: usize,
    lost_probes: u32,
    is_probing: bool,
    /// Whether there has been something to fill a longer packet with.
    is_wanted: bool,
    starts_at: u64,
    /// Whether the candidate is the size from which it has just fallen back.
    has_fallen_back: bool,
    /// How many long packets were lost since one as long arrived, and the shortest of them.
    suspects: (u32, usize),
}

impl Mtu {
    pub fn fixed(bytes: usize) -> Self {
        Self { current: bytes, search: None }
    }

    /// Until the peer has greeted. What goes then cannot be cut smaller later.
    pub fn for_greeting() -> Self {
        Self::fixed(SMALLEST)
    }

    /// `limit` is the user's setting. Only a peer that takes segments allows a search, since what
    /// was too long has to be sent again in smaller pieces.
    pub fn new(limit: Option<usize>, takes_segments: bool) -> Self {
        if !takes_segments {
            return Self::fixed(limit.unwrap_or(USUAL));
        }
        let ceiling = limit.unwrap_or(ETHERNET);
        let search = Search {
            ceiling,
            candidate: ceiling,
            most: ceiling,
            lost_probes: 0,
            is_probing: false,
            is_wanted: false,
            starts_at: 0,
            has_fallen_back: false,
            suspects: (0, usize::MAX),
        };
        Self { current: ceiling.min(USUAL), search: Some(search) }
    }

    /// Forgets what it has found, for a new path.
    pub(super) fn restart(&mut self) {
        if let Some(search) = &self.search {
            *self = Self::new(Some(search.ceiling), true);
        }
    }

    #[inline]
    pub(super) fn current(&self) -> usize {
        self.current
    }

    /// A packet was as long as it could be.
    #[inline]
    pub(super) fn note_full_packet(&mut self) {
        self.search.iter_mut().for_each(|search| search.is_wanted = true);
    }

    /// The size of a probe to send now, if one is due.
    #[inline]
    pub(super) fn take_probe(&mut self, now: u64) -> Option<usize> {
        let search = self.search.as_mut().filter(|it| it.is_wanted && !it.is_probing)?;
        search.is_wanted = false;
        search.is_probing = now >= search.starts_at && search.candidate > self.current;
        search.is_probing.then_some(search.candidate)
    }

    /// Returns whether it has confirmed a black hole: a size that used to pass no longer does.
    pub(super) fn settle_probe(&mut self, bytes: usize, has_arrived: bool, now: u64) -> bool {
        let Some(search) = &mut self.search else { return false };
        search.is_probing = false;
        if bytes != search.candidate {
            return false;
        }
        search.lost_probes += 1;
        if has_arrived {
            self.current = bytes;
        } else if search.lost_probes >= MAX_LOSSES {
            search.most = bytes - 1;
        } else {
            return false;
        }
        search.lost_probes = 0;
        search.candidate = (self.current + search.most).div_ceil(2);
        if search.most < self.current + CLOSE_ENOUGH {
            search.most = search.ceiling;
            search.candidate = search.ceiling;
            search.starts_at = now + SEARCH_INTERVAL;
        }
        std::mem::take(&mut search.has_fallen_back) && !has_arrived
    }

    /// Call it for each other packet, in the order of their sending.
    #[inline]
    pub(super) fn settle(&mut self, bytes: usize, has_arrived: bool) {
        let Some(Search { suspects: (count, shortest), .. }) = &mut self.search else { return };
        if has_arrived && bytes >= *shortest {
            *count = 0;
            *shortest = usize::MAX;
        } else if !has_arrived && bytes > SMALLEST && bytes <= self.current {
            *count += 1;
            *shortest = bytes.min(*shortest);
        }
    }

    /// A length from which packets seem to get lost, while shorter ones pass.
    #[inline]
    pub(super) fn suspected_bytes(&self) -> Option<usize> {
        let (count, shortest) = self.search.as_ref()?.suspects;
        (count >= MAX_LOSSES).then_some(shortest)
    }

    /// Goes on with the smallest size. The old one is probed first, so a false alarm costs one round trip.
    pub(super) fn fall_back(&mut self) {
        let Some(search) = &mut self.search else { return };
        search.suspects = (0, usize::MAX);
        search.candidate = self.current;
        search.most = search.most.max(self.current);
        search.lost_probes = 0;
        search.starts_at = 0;
        search.has_fallen_back = true;
        self.current = SMALLEST;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns how many probes it took.
    fn search(mtu: &mut Mtu, path: usize, now: u64) -> usize {
        let probe = || {
            mtu.note_full_packet();
            let bytes = mtu.take_probe(now)?;
            mtu.settle_probe(bytes, bytes <= path, now);
            Some(())
        };
        std::iter::from_fn(probe).count()
    }

    #[test]
    fn it_finds_the_paths_size_and_follows_it_down_and_up() {
        let mut mtu = Mtu::new(None, true);
        assert_eq!(mtu.take_probe(0), None, "nothing has filled a packet");
        assert_eq!((search(&mut mtu, 9000, 0), mtu.current()), (1, ETHERNET));
        for bytes in [ETHERNET, 100, ETHERNET, 600, ETHERNET] {
            assert_eq!(mtu.suspected_bytes(), None);
            mtu.settle(bytes, bytes <= 900);
        }
        assert_eq!(mtu.suspected_bytes(), Some(ETHERNET));
        mtu.fall_back();
        assert!(search(&mut mtu, 900, SECOND) <= 21);
        assert!((900 - CLOSE_ENOUGH..=900).contains(&mtu.current()), "{mtu:?}");
        assert_eq!(search(&mut mtu, 9000, 2 * SECOND), 0);
        search(&mut mtu, 9000, SECOND + SEARCH_INTERVAL);
        assert_eq!(mtu.current(), ETHERNET);
    }

    #[test]
    fn a_burst_of_loss_is_no_black_hole() {
        let mut mtu = Mtu::new(None, true);
        [false, false, false, false, true].into_iter().for_each(|fate| mtu.settle(USUAL, fate));
        assert_eq!(mtu.suspected_bytes(), None);
    }
}

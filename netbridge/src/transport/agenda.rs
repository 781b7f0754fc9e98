//! When each peer's link next needs a visit.

use super::application::PeerId;

const NEVER: u64 = u64::MAX;

/// A binary tree in an array. Its leaves are the peers' times, and each other node has the earlier
/// of its two children. Unlike a heap, it lets a time be moved without leaving a stale entry.
#[derive(Debug)]
pub(super) struct Agenda {
    /// The root is at 1, the children of `n` are at `2n` and `2n + 1`, and the second half is the leaves.
    tree: Vec<u64>,
}

impl Default for Agenda {
    fn default() -> Self {
        Self { tree: vec![NEVER; 2] }
    }
}

impl Agenda {
    #[inline]
    fn leaves(&self) -> usize {
        self.tree.len() / 2
    }

    #[inline]
    pub fn earliest(&self) -> u64 {
        self.tree[1]
    }

    /// Replaces a peer's time.
    #[inline]
    pub fn set(&mut self, peer: PeerId, at: u64) {
        if peer.index() >= self.leaves() {
            self.grow(peer.index() + 1);
        }
        let mut node = self.leaves() + peer.index();
        self.tree[node] = at;
        while node > 1 {
            node /= 2;
            self.tree[node] = self.tree[2 * node].min(self.tree[2 * node + 1]);
        }
    }

    /// Gives a peer a visit in the next turn.
    #[inline]
    pub fn set_due(&mut self, peer: PeerId) {
        self.set(peer, 0);
    }

    #[cold]
    fn grow(&mut self, peers: usize) {
        let old = self.tree.split_off(self.leaves());
        self.tree = vec![NEVER; 2 * peers.next_power_of_two()];
        for (index, at) in old.into_iter().enumerate() {
            self.set(PeerId(index as u64), at);
        }
    }

    /// Takes the time of the lowest peer that is due.
    #[inline]
    pub fn take_due(&mut self, now: u64) -> Option<PeerId> {
        if self.earliest() > now {
            return None;
        }
        let mut node = 1;
        while node < self.leaves() {
            node = if self.tree[2 * node] <= now { 2 * node } else { 2 * node + 1 };
        }
        let peer = PeerId((node - self.leaves()) as u64);
        self.set(peer, NEVER);
        Some(peer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list_while_it_grows() {
        let (mut agenda, mut list) = (Agenda::default(), [NEVER; 100]);
        let mut random = fastrand::Rng::with_seed(1);
        for now in 0..10_000 {
            let peer = random.usize(..=(now as usize / 50).min(99));
            list[peer] = now + random.u64(..200);
            agenda.set(PeerId(peer as u64), list[peer]);
            while let Some(due) = list.iter().position(|&at| at <= now) {
                assert_eq!(agenda.take_due(now), Some(PeerId(due as u64)));
                list[due] = NEVER;
            }
            assert_eq!(agenda.take_due(now), None);
            assert_eq!(Some(agenda.earliest()), list.into_iter().min());
        }
    }
}

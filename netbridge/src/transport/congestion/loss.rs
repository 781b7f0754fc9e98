//! Tells the losses of a full queue from those of a radio.
//!
//! A radio loses packets whether there is a queue or not. So the loss rate without a queue is the
//! path's own, and only what exceeds it while there is a queue is congestion.

use std::collections::VecDeque;

/// The path's own loss rate is a mean over about this many packets.
const MEAN_PACKETS: f64 = 2000.0;
/// A radio loses packets in bursts, so this many in excess may still be chance.
const MAX_CHANCE_PACKETS: f64 = 30.0;
/// That allowance is reached at this loss rate. On a path that loses less, it is smaller.
const LOSSY: f64 = 0.02;
/// To that are added the usual losses of this many round trips.
const CHANCE_ROUND_TRIPS: f64 = 3.0;
/// No loss is chance where a queue makes loss this many times as likely, over this many packets.
const CLEARLY_MORE: f64 = 3.0;
const QUEUED_MEAN_PACKETS: f64 = 500.0;
/// A loss is found within a few acknowledgements of its neighbours'.
const REMEMBERED_ACKS: usize = 16;

#[derive(Debug, Default)]
pub(super) struct LossFilter {
    /// When the newest packet of each acknowledgement left, and whether it met a queue.
    acknowledged: VecDeque<(u64, bool)>,
    random_share: f64,
    /// How many packets that share rests on, up to [`MEAN_PACKETS`].
    packets: f64,
    /// The share that is lost of the last packets that have met a queue.
    queued_share: f64,
    /// A cumulative sum (CUSUM) of the packets that were lost beyond twice that share.
    excess: f64,
}

impl LossFilter {
    /// The share of packets that is lost without a queue.
    pub fn random_share(&self) -> f64 {
        self.random_share
    }

    fn add_to_mean(&mut self, packets: f64, lost_share: f64) {
        self.packets = MEAN_PACKETS.min(self.packets + packets);
        self.random_share += (packets / self.packets).min(1.0) * (lost_share - self.random_share);
    }

    /// Whether one of the packets that arrived just before and after this one met a queue.
    fn is_near_queue(&self, sent_at: u64) -> bool {
        let after = self.acknowledged.partition_point(|&(at, _)| at < sent_at);
        self.acknowledged.iter().skip(after.saturating_sub(1)).take(2).any(|&(_, met)| met)
    }

    /// `packets` counts full packets, so it may be a fraction.
    pub fn delivered(&mut self, packets: f64, sent_at: u64, has_met_queue: bool) {
        if self.acknowledged.len() == REMEMBERED_ACKS {
            self.acknowledged.pop_front();
        }
        let follows_queue = self.acknowledged.back().is_some_and(|&(_, met)| met);
        self.acknowledged.push_back((sent_at, has_met_queue));
        self.excess = (self.excess - 2.0 * self.random_share * packets).max(0.0);
        if has_met_queue || follows_queue {
            self.queued_share *= 1.0 - (packets / QUEUED_MEAN_PACKETS).min(1.0);
        } else {
            self.add_to_mean(packets, 0.0);
        }
    }

    /// Returns whether the loss shows congestion. The path holds `full_path` packets.
    pub fn lost(&mut self, packets: f64, sent_at: u64, full_path: f64) -> bool {
        if !self.is_near_queue(sent_at) {
            self.add_to_mean(packets, 1.0);
            return false;
        }
        self.queued_share += (1.0 - self.queued_share) * (packets / QUEUED_MEAN_PACKETS).min(1.0);
        self.excess += packets;
        // While few packets have been seen, the path may be lossier than it has shown.
        let possible_share = self.random_share + 0.5 / self.packets.max(1.0);
        let chance = MAX_CHANCE_PACKETS * (possible_share / LOSSY).min(1.0).powi(2)
            + CHANCE_ROUND_TRIPS * possible_share * full_path;
        let is_congestion =
            self.excess > chance || self.queued_share > CLEARLY_MORE * possible_share;
        if is_congestion {
            self.excess = 0.0;
        }
        is_congestion
    }
}

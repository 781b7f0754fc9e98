//! Measures what the path delivers while BBR sends faster than its estimate.

use super::rate_of;

/// When a packet left, and when it would have been acknowledged without a delay.
#[derive(Debug, Clone, Copy)]
struct Passage {
    sent_at: u64,
    acknowledged_at: u64,
}

#[derive(Debug)]
pub(super) struct Probe {
    pub bandwidth_before: u64,
    pub began_at: u64,
    pub ended_at: u64,
    /// Its first and last packets that were acknowledged.
    span: Option<(Passage, Passage)>,
    /// What was delivered after the first.
    bytes: u64,
}

impl Probe {
    pub fn new(bandwidth_before: u64, now: u64) -> Self {
        Self { bandwidth_before, began_at: now, ended_at: u64::MAX, span: None, bytes: 0 }
    }

    /// Takes in an acknowledgement of `bytes`, whose newest packet is one of the probe's.
    pub fn add(&mut self, bytes: usize, sent_at: u64, round_trip: u64) {
        let passage = Passage { sent_at, acknowledged_at: sent_at + round_trip };
        match &mut self.span {
            None => self.span = Some((passage, passage)),
            Some((_, last)) => {
                *last = passage;
                self.bytes += bytes as u64;
            }
        }
    }

    /// Bytes a second. It is 0 if too little has come back to tell.
    pub fn rate(&self) -> u64 {
        let Some((first, last)) = self.span else { return 0 };
        let sending = last.sent_at.saturating_sub(first.sent_at);
        let arriving = last.acknowledged_at.saturating_sub(first.acknowledged_at);
        let is_telling = 4 * sending >= self.ended_at.saturating_sub(self.began_at);
        if is_telling { rate_of(self.bytes, sending.max(arriving)) } else { 0 }
    }
}

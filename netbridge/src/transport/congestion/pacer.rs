//! Spreads packets over time, so that they do not meet the path's queue in a burst.

use super::{bytes_in, time_for};
use crate::MILLISECOND;

/// What was not sent in this time may be made up for, since a sleeping process wakes late.
const CATCH_UP: u64 = 4 * MILLISECOND;
/// On a slow link, this many bytes of small packets may still go together.
const MIN_BURST_BYTES: u64 = 600;
/// Well below what one acknowledgement can speak of.
const MAX_BURST_BYTES: u64 = 512 << 10;
/// On a fast link, packets go in small groups, so that each does not cost a wake-up.
const MIN_PAUSE: u64 = MILLISECOND / 4;

/// A token bucket whose rate may change. It may go into debt by one packet.
#[derive(Debug, Default)]
pub(crate) struct Pacer {
    /// How many bytes the bucket lacks to be full.
    spent: u64,
    refilled_at: u64,
}

#[inline]
fn burst_bytes(rate: u64) -> u64 {
    bytes_in(CATCH_UP, rate).clamp(MIN_BURST_BYTES, MAX_BURST_BYTES)
}

impl Pacer {
    /// Adds what has been earned since the last call, and returns how many bytes may go now.
    #[inline]
    pub fn refill(&mut self, rate: u64, now: u64) -> i64 {
        let earned = bytes_in(now.saturating_sub(self.refilled_at), rate);
        if earned >= self.spent {
            self.spent = 0;
            self.refilled_at = now;
        } else if earned > 0 {
            self.spent -= earned;
            // Not `now`, or a polling bridge would lose a fraction of a byte in each turn.
            self.refilled_at += time_for(earned, rate);
        }
        burst_bytes(rate) as i64 - self.spent as i64
    }

    #[inline]
    pub fn spend(&mut self, bytes: usize) {
        self.spent += bytes as u64;
    }

    /// When it will be out of debt. None if it is not in debt.
    #[inline]
    pub fn ready_at(&self, rate: u64) -> Option<u64> {
        let debt = self.spent.checked_sub(burst_bytes(rate))?;
        Some(self.refilled_at + time_for(debt + 2, rate).max(MIN_PAUSE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SECOND;

    #[test]
    fn it_keeps_its_rate_however_often_it_is_asked() {
        for step in [700, MILLISECOND] {
            let mut pacer = Pacer::default();
            let mut sent = 0;
            for now in (0..SECOND).step_by(step as usize) {
                while pacer.refill(100_000, now) > 0 {
                    pacer.spend(1000);
                    sent += 1000;
                }
                assert!(pacer.ready_at(100_000).is_some_and(|at| at > now));
            }
            assert!((100_000..=102_000).contains(&sent), "{sent} with steps of {step} ns");
        }
    }
}

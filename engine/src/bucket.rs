//! A token bucket.

const SECOND: u64 = 1_000_000_000;

/// Limits a rate. It fills with `per_second` tokens each second, up to `burst`, and each use takes
/// some. It starts full, and may go into debt.
///
/// It reads no clock: each `now` is in nanoseconds, as from [`uptime_ns`](crate::uptime_ns).
#[derive(Debug, Clone)]
pub struct TokenBucket {
    per_second: u64,
    burst: u64,
    /// When it will be full again.
    full_at: u64,
}

impl TokenBucket {
    /// A full bucket.
    ///
    /// # Panics
    /// If either number is 0.
    pub fn new(per_second: u64, burst: u64) -> Self {
        assert!(per_second > 0 && burst > 0, "a token bucket needs a rate and a size");
        Self { per_second, burst, full_at: 0 }
    }

    /// How many tokens it holds when full.
    pub fn burst(&self) -> u64 {
        self.burst
    }

    fn time_for(&self, tokens: u64) -> u64 {
        (u128::from(tokens) * u128::from(SECOND)).div_ceil(self.per_second.into()) as u64
    }

    /// How many tokens it holds; below zero in debt.
    pub fn level(&self, now: u64) -> i64 {
        let owed = u128::from(self.full_at.saturating_sub(now)) * u128::from(self.per_second);
        self.burst as i64 - owed.div_ceil(SECOND.into()) as i64
    }

    /// When it will hold a token.
    pub fn ready_at(&self) -> u64 {
        (self.full_at + 1).saturating_sub(self.time_for(self.burst - 1))
    }

    /// Takes tokens, whether it has them or not.
    pub fn spend(&mut self, now: u64, tokens: u64) {
        self.full_at = self.full_at.max(now) + self.time_for(tokens);
    }

    /// Takes a token if it has one.
    pub fn take_one(&mut self, now: u64) -> bool {
        let has_one = self.level(now) > 0;
        self.spend(now, has_one.into());
        has_one
    }
}

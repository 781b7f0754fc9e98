//! The rules that a newly published event must meet, besides having a valid signature.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use super::event::Unverified;
use super::revocation::revoked_by;
use super::{Event, EventId, MAX_WORK_BITS};
use crate::bucket::TokenBucket;
use crate::policy::tokens::{Attempt, Grant, Ledger, Token, Trust};
use crate::{Error, Key, Reason, Result};

/// The most keys whose rate limits are in use at once. Past it, new keys are refused.
const MAX_BUSY_KEYS: usize = 65_536;

/// What a store requires of events that are published to it, and what a subscriber requires of
/// ephemeral events. By default, the only rule is that an event's time is within 60 seconds of the
/// receiver's clock.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Rules {
    pub(super) window: Duration,
    work: u8,
    rate: Option<(u32, u32)>,
    pub(super) roots: Vec<Key>,
    pub(super) ledger: Option<Ledger>,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            window: Duration::from_secs(60),
            work: 0,
            rate: None,
            roots: Vec::new(),
            ledger: None,
        }
    }
}

impl Rules {
    /// How far an event's time may be from the receiver's, either way.
    pub fn window(self, window: Duration) -> Self {
        Self { window, ..self }
    }

    /// Requires [proof of work](super::Draft::work).
    pub fn work(self, bits: u8) -> Self {
        Self { work: bits, ..self }
    }

    /// Gives each key a bucket of `burst` events, which fills at `per_second`.
    pub fn rate(self, per_second: u32, burst: u32) -> Self {
        Self { rate: Some((per_second, burst)), ..self }
    }

    /// Requires a token from this root, or from any other that is trusted. An author needs the
    /// grant `events:KIND:publish`. At a store, a reader also needs `events:KIND:read`, and another
    /// store needs `events:*:sync`.
    pub fn trust(mut self, root: Key) -> Self {
        self.roots.push(root);
        self
    }

    /// Keeps a subscriber's use counts, and the revocations that it learns of, in this ledger. A
    /// store needs none, since it keeps one in its own directory.
    pub fn ledger(self, ledger: Ledger) -> Self {
        Self { ledger: Some(ledger), ..self }
    }

    /// Gives them a ledger unless they have one, and returns that.
    pub(super) fn ensure_ledger(&mut self) -> Ledger {
        self.ledger.get_or_insert_default().clone()
    }

    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        if self.work > MAX_WORK_BITS {
            return Err(Error::Misuse("proof of work has at most 32 bits"));
        }
        match self.rate {
            Some((0, _) | (_, 0)) => Err(Error::Misuse("a rate and its burst are 1 at least")),
            _ => Ok(()),
        }
    }

    /// Checks an event's proof of work, and its time against `now`.
    pub fn judge(&self, event: &Event, now: SystemTime) -> Result<()> {
        self.check_work(event.id())?;
        let (gap, side) = match now.duration_since(event.created_at()) {
            Ok(gap) => (gap, "behind"),
            Err(early) => (early.duration(), "ahead of"),
        };
        if gap <= self.window {
            return Ok(());
        }
        Err(Reason::Untimely.because(format!(
            "the event's time is {:.1} s {side} the receiver's, past the window of {} s; set both clocks",
            gap.as_secs_f64(),
            self.window.as_secs_f64()
        )))
    }

    fn check_work(&self, id: EventId) -> Result<()> {
        if id.work() >= self.work {
            return Ok(());
        }
        let problem = format!(
            "the receiver requires {} bits of proof of work; give the draft that `work`, or --work",
            self.work
        );
        Err(Reason::TooLittleWork.because(problem))
    }

    /// The cheap check comes first, which is the point of proof of work.
    pub(super) fn verify(&self, event: Unverified) -> Result<Event> {
        self.check_work(event.id())?;
        event.verify()
    }

    pub(super) fn to_trust(&self) -> Option<Trust> {
        let trust = (!self.roots.is_empty()).then(|| Trust::new(self.roots.clone()))?;
        Some(self.ledger.iter().cloned().fold(trust, Trust::ledger))
    }
}

/// What comes with a live event.
#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival<'a> {
    /// Empty if there is none.
    pub token: &'a [u8],
    pub address: Option<IpAddr>,
    pub wall: SystemTime,
    pub now: u64,
}

/// The state machine that applies rules.
#[derive(Debug)]
pub(super) struct RuleChecker {
    pub rules: Rules,
    pub trust: Option<Trust>,
    buckets: HashMap<Key, TokenBucket>,
    prune_at: u64,
}

impl RuleChecker {
    pub fn new(rules: Rules) -> Self {
        Self { trust: rules.to_trust(), rules, buckets: HashMap::new(), prune_at: 0 }
    }

    /// Returns the token that has let the event in, whose use the caller counts.
    pub fn admit(
        &mut self,
        event: &Event,
        arrival: Arrival<'_>,
    ) -> Result<Option<(Token, Attempt)>> {
        self.rules.judge(event, arrival.wall)?;
        // A root needs no token to revoke one, and no rate holds that up.
        if self.rules.roots.contains(&event.author()) && revoked_by(event).is_some() {
            return Ok(None);
        }
        let examine = |trust: &mut Trust| {
            let need = Grant::of("events", event.kind(), "publish");
            let attempt = Attempt {
                holder: event.author(),
                need,
                address: arrival.address,
                now: arrival.wall,
            };
            trust.examine(arrival.token, &attempt).map(|token| (token, attempt))
        };
        let pass = self.trust.as_mut().map(examine).transpose()?;
        self.pace(event.author(), arrival.now).map(|()| pass)
    }

    fn pace(&mut self, author: Key, now: u64) -> Result<()> {
        let Some((per_second, burst)) = self.rules.rate else { return Ok(()) };
        if now >= self.prune_at {
            self.prune_at = now + 1_000_000_000;
            self.buckets.retain(|_, bucket| bucket.level(now) < burst.into());
        }
        if self.buckets.len() >= MAX_BUSY_KEYS && !self.buckets.contains_key(&author) {
            return Err(Reason::TooFast
                .because(format!("{MAX_BUSY_KEYS} keys are publishing at once; try again")));
        }
        let bucket = self
            .buckets
            .entry(author)
            .or_insert_with(|| TokenBucket::new(per_second.into(), burst.into()));
        bucket.take_one(now).then_some(()).ok_or_else(|| {
            Reason::TooFast.because(format!(
                "the key {author} is past the limit of {per_second} events a second, {burst} in a burst; slow down"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SecretKey;
    use crate::policy::events::Draft;

    #[test]
    fn each_key_has_a_bucket_that_fills_with_time_and_is_forgotten_when_full() {
        let mut checker = RuleChecker::new(Rules::default().rate(10, 3));
        let mut admitted = |seed: u8, ms: u64| {
            let event = Draft::new(1, "").sign(&SecretKey::from_seed(&[seed; 32])).unwrap();
            let arrival = Arrival {
                token: &[],
                address: None,
                wall: event.created_at(),
                now: ms * 1_000_000,
            };
            (
                (0..9).filter(|_| checker.admit(&event, arrival).is_ok()).count(),
                checker.buckets.len(),
            )
        };
        let seen =
            [admitted(1, 0), admitted(2, 0), admitted(1, 99), admitted(1, 200), admitted(1, 5000)];
        assert_eq!(seen, [(3, 1), (3, 2), (0, 2), (2, 2), (3, 1)]);
    }
}

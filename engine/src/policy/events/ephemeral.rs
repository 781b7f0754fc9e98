//! Receives ephemeral events, each only once however many ways it arrives.

use std::collections::HashSet;
use std::net::IpAddr;
use std::time::SystemTime;

use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::Counter;

use super::calls::open_envelope;
use super::event::Unverified;
use super::rules::{Arrival, RuleChecker};
use super::{Class, Event, EventId, Rules};
use crate::membership::Core;
use crate::{Error, Reason, Result};

/// The topic on which a store publishes what other stores forwarded to it. Each sample starts with
/// the forwarder's address as IPv6.
pub(super) const FAR_TOPIC: &str = "hivesync/events/far";

/// The ids are kept in two generations of at most this many.
const GENERATION: usize = 1 << 17;

/// How often the log tells of events that are discarded for their times.
const WARNING_INTERVAL_NS: u64 = 10_000_000_000;

/// Parses a loss notice, which is shorter than any envelope: a random id, and how many events a
/// store has missed.
pub(super) fn parse_loss(envelope: &[u8]) -> Option<(EventId, u64)> {
    let (name, count) = envelope.split_first_chunk()?;
    Some((EventId::from_bytes(*name), u64::from_be_bytes(count.try_into().ok()?)))
}

#[derive(Debug)]
pub(super) struct EphemeralReceiver {
    checker: RuleChecker,
    heard: [HashSet<EventId>; 2],
    /// When the older generation can be dropped, because its events are outside the time window and
    /// would be refused anyway.
    forget_at: u64,
    warn_at: u64,
}

impl EphemeralReceiver {
    pub fn new(rules: Rules) -> Self {
        Self {
            checker: RuleChecker::new(rules),
            heard: Default::default(),
            forget_at: 0,
            warn_at: 0,
        }
    }

    /// None for an event that is not wanted or was already received. Such an event is not verified.
    pub fn receive(
        &mut self,
        envelope: &[u8],
        is_wanted: impl FnOnce(&[u8]) -> bool,
        address: impl FnOnce() -> Option<IpAddr>,
        now: u64,
    ) -> Result<Option<Event>> {
        let (token, bytes) = open_envelope(envelope)?;
        if !is_wanted(bytes) {
            return Ok(None);
        }
        let event = Unverified::parse(bytes.into())?;
        if self.has_seen(event.id()) {
            return Ok(None);
        }
        let event = self.checker.rules.verify(event)?;
        if event.class() != Class::Ephemeral {
            return Err(Reason::Invalid.because(format!(
                "kind {} is not ephemeral; publish it to a store",
                event.kind()
            )));
        }
        let address = self.checker.trust.as_ref().and_then(|_| address());
        let pass =
            self.checker.admit(&event, Arrival { token, address, wall: SystemTime::now(), now })?;
        if let (Some((token, claim)), Some(trust)) = (pass, &mut self.checker.trust) {
            trust.spend(&token, &claim)?;
        }
        // Remember it only now. Otherwise a copy without its token could suppress the real event.
        self.remember(event.id(), now);
        Ok(Some(event))
    }

    /// Counts and logs a refusal that was caused by the event's time. A robot that starts with the
    /// wrong date receives nothing, and a program that looks only for events would never learn why.
    pub fn note_refusal(&mut self, core: &Core, refusal: &Error, now: u64) {
        if refusal.reason() != Some(Reason::Untimely) {
            return;
        }
        core.member.count(Counter::Untimely, 1);
        if now >= self.warn_at {
            self.warn_at = now + WARNING_INTERVAL_NS;
            tracing::warn!("node {:?} is discarding events: {refusal}", core.name);
        }
    }

    pub fn has_seen(&self, id: EventId) -> bool {
        self.heard.iter().any(|ids| ids.contains(&id))
    }

    pub fn remember(&mut self, id: EventId, now: u64) {
        if now >= self.forget_at || self.heard[0].len() >= GENERATION {
            self.forget_at =
                now.saturating_add(saturating_ns(self.checker.rules.window.saturating_mul(2)));
            self.heard.swap(0, 1);
            self.heard[0].clear();
        }
        self.heard[0].insert(id);
    }
}

//! Hearing ephemeral events: each once, however many ways it comes.

use std::collections::HashSet;
use std::net::IpAddr;
use std::time::SystemTime;

use hivesync_shm::clock::saturating_ns;

use super::calls::open_envelope;
use super::event::Unproven;
use super::rules::{Arrival, Gate};
use super::{Class, Event, EventId, Rules};
use crate::{Reason, Result};

/// Where a store puts the ephemeral events that other stores have passed to it.
pub(super) const FAR_TOPIC: &str = "hivesync/events/far";

/// The ids are kept in two generations of at most this many.
const GENERATION: usize = 1 << 17;

#[derive(Debug)]
pub(super) struct Ear {
    gate: Gate,
    heard: [HashSet<EventId>; 2],
    /// When the older generation is outside the window, so that its events would be refused anyway.
    forget_at: u64,
}

impl Ear {
    pub fn new(rules: Rules) -> Self {
        Self { gate: Gate::new(rules), heard: Default::default(), forget_at: 0 }
    }

    /// None for an event that is not wanted, or has been heard. Neither costs a verification.
    pub fn hear(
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
        let event = Unproven::parse(bytes.into())?;
        if self.heard.iter().any(|ids| ids.contains(&event.id())) {
            return Ok(None);
        }
        let event = self.gate.rules.verify(event)?;
        if event.class() != Class::Ephemeral {
            return Err(Reason::Invalid.because(format!(
                "kind {} is not ephemeral; publish it to a store",
                event.kind()
            )));
        }
        let address = self.gate.trust.as_ref().and_then(|_| address());
        let pass =
            self.gate.admit(&event, Arrival { token, address, wall: SystemTime::now(), now })?;
        if let (Some((token, claim)), Some(trust)) = (pass, &mut self.gate.trust) {
            trust.spend(&token, &claim)?;
        }
        // Only now, or a copy without its token could silence the true one.
        self.remember(event.id(), now);
        Ok(Some(event))
    }

    fn remember(&mut self, id: EventId, now: u64) {
        if now >= self.forget_at || self.heard[0].len() >= GENERATION {
            self.forget_at =
                now.saturating_add(saturating_ns(self.gate.rules.window.saturating_mul(2)));
            self.heard.swap(0, 1);
            self.heard[0].clear();
        }
        self.heard[0].insert(id);
    }
}

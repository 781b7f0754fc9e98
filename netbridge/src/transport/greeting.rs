//! The first item on a connection, with which each side says who it is and what it understands.

use hivesync::Key;
use hivesync_codec::link::{Greeting, Item, VERSION, capability};

use super::application::Introduction;
use super::channel::PeerClock;
use crate::MILLISECOND;
use crate::error::{Violation, require};

/// A link survives the loss of all but one of these in a time-out.
pub(super) const HEARTBEATS_PER_TIMEOUT: u64 = 8;

/// What the transport adds to the application's capabilities.
const CAPABILITIES: u64 = capability::STREAMS | capability::MIGRATION | capability::REKEY;

/// What one side says in its greeting.
#[derive(Debug, Clone)]
pub(super) struct Greeted {
    pub incarnation: u64,
    pub introduction: Introduction,
}

impl Greeted {
    pub fn to_item(&self, is_dialler: bool, timeout: u64, now: u64) -> Item<'_> {
        let Introduction { key, proof, token, capabilities } = &self.introduction;
        let greeting = Greeting {
            version: VERSION.into(),
            capabilities: capabilities | CAPABILITIES,
            incarnation: self.incarnation,
            timeout_ms: timeout / MILLISECOND,
            clock_ns: now,
            hive_key: key.as_bytes(),
            hive_proof: proof,
            token,
        };
        if is_dialler { Item::Hello(greeting) } else { Item::Welcome(greeting) }
    }

    /// Reads the other side's first item, which must have signed `challenge`.
    pub fn check(
        item: &Item<'_>,
        is_from_dialler: bool,
        challenge: &[u8],
        clock: &mut PeerClock,
        now: u64,
    ) -> Result<Self, Violation> {
        let greeting = match (item, is_from_dialler) {
            (Item::Hello(greeting), true) | (Item::Welcome(greeting), false) => greeting,
            _ => return Err(Violation::Rule("it has not greeted")),
        };
        require(greeting.version == u64::from(VERSION), "it greets with another version")?;
        let key = Key::from_bytes(*greeting.hive_key);
        let is_proven = key.verifies(challenge, greeting.hive_proof);
        require(is_proven, "it claims a hive that it cannot prove")?;
        let timeout = greeting.timeout_ms.clamp(100, 600_000) * MILLISECOND;
        clock.limit_interval(timeout / HEARTBEATS_PER_TIMEOUT, now);
        clock.guess(greeting.clock_ns, now);
        let introduction = Introduction {
            key,
            proof: *greeting.hive_proof,
            token: greeting.token.into(),
            capabilities: greeting.capabilities,
        };
        Ok(Self { incarnation: greeting.incarnation, introduction })
    }
}

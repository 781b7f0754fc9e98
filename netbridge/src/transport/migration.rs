//! The dialler's part in keeping a UDP link when its own address changes.
//!
//! It cannot tell when that happens, since a NAT may have done it. It only notices silence. So after
//! a silence it puts the link's id on its packets, by which the listener knows them from any address.

use crate::MILLISECOND;

/// After this long a silence, all packets carry the id.
const SHORT_SILENCE: u64 = 100 * MILLISECOND;
/// A dialler that only receives has no packets to put it on. It sends a PING once the silence is
/// this long, and this many times as long as the usual gap between packets.
const LONG_SILENCE: u64 = 150 * MILLISECOND;
const GAPS: u64 = 3;

#[derive(Debug)]
pub(super) struct Silence {
    heard_at: u64,
    usual_gap: u64,
    has_pinged: bool,
}

impl Silence {
    pub fn new(now: u64) -> Self {
        Self { heard_at: now, usual_gap: 0, has_pinged: false }
    }

    #[inline]
    pub fn hear(&mut self, now: u64) {
        self.usual_gap = (7 * self.usual_gap + (now - self.heard_at)) / 8;
        self.heard_at = now;
        self.has_pinged = false;
    }

    #[inline]
    pub fn calls_for_id(&self, now: u64) -> bool {
        now - self.heard_at >= SHORT_SILENCE
    }

    #[inline]
    pub fn ping_at(&self) -> u64 {
        if self.has_pinged {
            u64::MAX
        } else {
            self.heard_at + LONG_SILENCE.max(GAPS * self.usual_gap)
        }
    }

    /// Whether an extra PING is due. It is true once in each silence.
    #[inline]
    pub fn take_ping(&mut self, now: u64) -> bool {
        let is_due = now >= self.ping_at();
        self.has_pinged |= is_due;
        is_due
    }
}

//! Keeps a UDP link when an address changes. Over QUIC, only the dialler's extra PING is used.
//!
//! The dialler cannot tell when its own does, since a NAT may have done it. It only notices silence. So
//! after a silence it puts the link's id on its packets, by which the listener knows them from any address.

use hivesync_codec::link::LinkFrame;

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

/// Checks that the peer is at its new address. Otherwise it could forge its source address and its
/// acknowledgements, and so turn the link's traffic on a stranger.
#[derive(Debug, Default)]
pub(super) struct AddressCheck {
    /// What the peer has yet to send back.
    challenge: Option<[u8; 8]>,
    /// What this side has yet to.
    response: Option<[u8; 8]>,
}

impl AddressCheck {
    pub fn begin(&mut self) -> Result<(), getrandom::Error> {
        // Not from the seed, which the peer could work out from the greeting.
        self.challenge = Some(getrandom::u64()?.to_be_bytes());
        Ok(())
    }

    pub fn take_challenge(&mut self, random: [u8; 8]) {
        self.response = Some(random);
    }

    /// Returns whether it confirms the address.
    pub fn take_response(&mut self, random: [u8; 8]) -> bool {
        self.challenge.take_if(|challenge| *challenge == random).is_some()
    }

    #[inline]
    pub fn owes_response(&self) -> bool {
        self.response.is_some()
    }

    /// Appends the frames that are due. A challenge goes with each PING.
    #[inline]
    pub fn write(&mut self, has_ping: bool, packet: &mut Vec<u8>) {
        if let Some(random) = self.response.take() {
            LinkFrame::Response(random).write(packet);
        }
        if let Some(random) = self.challenge.filter(|_| has_ping) {
            LinkFrame::Challenge(random).write(packet);
        }
    }
}

//! Tells how much waits unsent inside QUIC, so that the hub hands over only what will go soon.
//!
//! QUIC takes all that it is given, and has no call for this. But it shows each packet to its
//! congestion controller, and it fills every packet while it has more to send.

use std::sync::Mutex;

use tokio::sync::Notify;

use super::mailbox::lock;
use crate::{MILLISECOND, SECOND};

/// More than a packet's header, tag and frames take, so that the estimate errs towards too much.
const PACKET_OVERHEAD: u64 = 64;
/// The same for each write.
const FRAME_OVERHEAD: u64 = 8;
/// What waits must last until the bridge's thread has brought more. On a busy host that takes
/// longer, up to the second of these times.
const REFILL_TIME: (u64, u64) = (20 * MILLISECOND, 250 * MILLISECOND);
/// What a late refill has added to that time fades by one part in this many of the time that passes.
const FADING: u64 = 100;
/// The least and the most that may wait. The least keeps packets short on a slow link, where urgent
/// data waits behind each.
const BACKLOG_BYTES: (u64, u64) = (600, 1 << 20);

#[derive(Debug, Default)]
struct Levels {
    /// All bytes that QUIC has been given.
    written: u64,
    unsent: u64,
    /// What was lost, and will be sent again before anything new.
    owed: u64,
    /// The pacing rate in bytes a second.
    rate: u64,
    /// What is added to the least refill time.
    extra_time: u64,
    /// Whether the hub has more than it has had room for.
    is_backlogged: bool,
}

/// One connection's.
#[derive(Debug, Default)]
pub(super) struct Gauge {
    levels: Mutex<Levels>,
    pub fallen: Notify,
}

impl Gauge {
    pub fn wrote(&self, bytes: usize) {
        let mut levels = lock(&self.levels);
        levels.written += bytes as u64;
        levels.unsent += bytes as u64 + FRAME_OVERHEAD;
    }

    /// Counts bytes that QUIC would not take.
    pub fn dropped(&self, bytes: usize) {
        lock(&self.levels).written += bytes as u64;
        self.fallen.notify_one();
    }

    pub fn set_backlogged(&self, is_backlogged: bool) {
        lock(&self.levels).is_backlogged = is_backlogged;
    }

    /// Whether there is nothing to send, here or in the hub.
    pub fn is_app_limited(&self) -> bool {
        let levels = lock(&self.levels);
        levels.unsent == 0 && !levels.is_backlogged
    }

    pub fn written(&self) -> u64 {
        lock(&self.levels).written
    }

    pub fn rate(&self) -> u64 {
        lock(&self.levels).rate
    }

    /// How much may wait.
    pub fn backlog(&self) -> u64 {
        let levels = lock(&self.levels);
        let bytes = levels.rate.saturating_mul(REFILL_TIME.0 + levels.extra_time) / SECOND;
        bytes.clamp(BACKLOG_BYTES.0, BACKLOG_BYTES.1)
    }

    /// Whether QUIC has nothing, although the hub has more.
    pub fn is_starved(&self) -> bool {
        let levels = lock(&self.levels);
        levels.unsent == 0 && levels.is_backlogged
    }

    /// Of the `pause` since the last packet, QUIC has spent `starved` waiting for the hub.
    pub fn adjust_backlog(&self, pause: u64, starved: u64) {
        let mut levels = lock(&self.levels);
        let extra_time = levels.extra_time.saturating_sub(pause / FADING) + starved;
        levels.extra_time = extra_time.min(REFILL_TIME.1 - REFILL_TIME.0);
    }

    /// How many bytes have left, of which `queued_datagrams` are known not to have.
    pub fn departed(&self, queued_datagrams: usize) -> u64 {
        let levels = lock(&self.levels);
        levels.written.saturating_sub(levels.unsent.max(queued_datagrams as u64))
    }

    /// A packet that is not full has taken all that there was.
    pub fn on_packet(&self, bytes: u64, mtu: u64, rate: u64) {
        lock(&self.levels).rate = rate;
        if bytes + PACKET_OVERHEAD < mtu {
            return self.on_idle();
        }
        let mut levels = lock(&self.levels);
        let payload = bytes.saturating_sub(PACKET_OVERHEAD);
        let repeated = payload.min(levels.owed);
        levels.owed -= repeated;
        levels.unsent = levels.unsent.saturating_sub(payload - repeated);
        self.fallen.notify_one();
    }

    pub fn on_loss(&self, bytes: u64) {
        lock(&self.levels).owed += bytes;
    }

    /// QUIC has had nothing more to send.
    pub fn on_idle(&self) {
        let mut levels = lock(&self.levels);
        levels.owed = 0;
        if std::mem::take(&mut levels.unsent) > 0 {
            self.fallen.notify_one();
        }
    }
}

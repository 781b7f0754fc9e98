//! Measures the rate at which the path delivers, as in section 4.1 of the BBR draft.

use super::rate_of;

/// How far delivery had come. Each packet keeps a copy from when it was sent.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Progress {
    delivered_bytes: u64,
    delivered_at: u64,
    /// When the newest of the delivered packets was sent.
    sent_at: u64,
}

#[derive(Debug, Default)]
pub(super) struct Delivery {
    progress: Progress,
    /// Until this many bytes are delivered, the rate shows the sender's limit and not the path's.
    app_limited_until: u64,
}

impl Delivery {
    /// What a packet that leaves now must keep.
    #[inline]
    pub fn depart(&mut self, in_flight: usize, now: u64) -> Progress {
        if in_flight == 0 {
            self.progress.delivered_at = now;
            self.progress.sent_at = now;
        }
        self.progress
    }

    /// The sender could have sent more, and had nothing.
    #[inline]
    pub fn set_app_limited(&mut self, in_flight: usize) {
        self.app_limited_until = self.progress.delivered_bytes + in_flight as u64 + 1;
    }

    #[inline]
    pub fn is_app_limited(&self) -> bool {
        self.progress.delivered_bytes < self.app_limited_until
    }

    /// Takes in `bytes` that were delivered, whose newest packet left at `sent_at` with `before`.
    /// Returns the rate while that packet was on its way.
    pub fn deliver(&mut self, bytes: usize, before: Progress, sent_at: u64, now: u64) -> u64 {
        let delivered_bytes = self.progress.delivered_bytes + bytes as u64;
        self.progress = Progress { delivered_bytes, delivered_at: now, sent_at };
        // Acknowledgements that come in a bunch must not suggest more than was sent in that time.
        let time = sent_at.saturating_sub(before.sent_at).max(now - before.delivered_at);
        rate_of(delivered_bytes.saturating_sub(before.delivered_bytes), time)
    }
}

//! What BBR believes of the path, and the sizes and times that follow from that.

use super::{ACK_DELAY, bytes_in, time_for};
use crate::{MILLISECOND, SECOND};

/// Bytes a second. The estimate never goes below the first, so that it can recover.
const BANDWIDTH: (u64, u64) = (1000, 10_000_000_000);
/// A short packet and the longest datagram, with their headers.
const SEGMENT_BYTES: (u64, u64) = (200, 1500);
/// On a slow link a packet is cut to take about this long, since urgent data waits behind it.
const PACKET_TIME: u64 = 20 * MILLISECOND;
/// Below this, headers would take too much of the link.
const SHORT_PACKET_BYTES: u64 = 800;
/// A busy host adds this much to a round trip, with no queue on the path.
const HOST_NOISE: u64 = 10 * MILLISECOND;
const MAX_CRUISE_QUEUE: u64 = 30 * MILLISECOND;
const PROBE_QUEUE: u64 = 120 * MILLISECOND;
const USUAL_SAMPLES: u64 = 64;
const MIN_INTERVAL: u64 = 25 * MILLISECOND;

#[derive(Debug, Default)]
pub(super) struct Model {
    /// The bottleneck's rate in bytes a second.
    bandwidth: u64,
    /// The round trip without a queue of ours. None until there is a sample.
    pub base: Option<u64>,
    /// The mean length of the last few packets.
    usual_packet_bytes: u64,
    pub latest_round_trip: u64,
    /// The mean of the last `samples`.
    usual_round_trip: u64,
    samples: u64,
    /// The mean difference between one round trip and the next, as in RFC 3550.
    pub jitter: u64,
}

impl Model {
    #[inline]
    pub fn bandwidth(&self) -> u64 {
        self.bandwidth.clamp(BANDWIDTH.0, BANDWIDTH.1)
    }

    pub fn set_bandwidth(&mut self, bandwidth: u64) {
        self.bandwidth = bandwidth;
    }

    #[inline]
    pub fn base(&self) -> u64 {
        self.base.unwrap_or(SECOND / 3)
    }

    #[inline]
    pub fn add_packet(&mut self, bytes: usize) {
        self.usual_packet_bytes = (7 * self.usual_packet_bytes + bytes as u64) / 8;
    }

    pub fn add_round_trip(&mut self, round_trip: u64) {
        if self.base.is_some() {
            self.jitter = (15 * self.jitter + self.latest_round_trip.abs_diff(round_trip)) / 16;
        }
        self.samples = USUAL_SAMPLES.min(self.samples + 1);
        self.usual_round_trip =
            ((self.samples - 1) * self.usual_round_trip + round_trip) / self.samples;
        self.base.get_or_insert(round_trip);
        self.latest_round_trip = round_trip;
    }

    /// How long a packet should be at most, whatever the carrier allows.
    #[inline]
    pub fn packet_bytes(&self) -> u64 {
        bytes_in(PACKET_TIME, self.bandwidth()).max(SHORT_PACKET_BYTES)
    }

    /// The unit in which windows and queues are counted.
    #[inline]
    pub fn segment_bytes(&self) -> u64 {
        self.usual_packet_bytes.clamp(SEGMENT_BYTES.0, SEGMENT_BYTES.1)
    }

    pub fn segment_time(&self) -> u64 {
        time_for(self.segment_bytes(), self.bandwidth())
    }

    /// The base, with any lasting rise that is too small to count as a queue.
    pub fn unqueued_round_trip(&self) -> u64 {
        self.usual_round_trip.clamp(self.base(), self.base() + HOST_NOISE)
    }

    /// The bytes in flight that just fill the path: its bandwidth-delay product, and what has
    /// arrived and waits for its acknowledgement.
    pub fn full_path_bytes(&self) -> u64 {
        bytes_in(self.base() + ACK_DELAY / 2, self.bandwidth()) + self.segment_bytes()
    }

    /// How far the mean round trip may exceed the base before that counts as a queue.
    #[inline]
    pub fn tolerance(&self) -> u64 {
        (self.base() / 4).max(HOST_NOISE) + self.segment_time() + self.jitter
    }

    /// With this little in flight, none of it waits in a queue.
    pub fn drained_bytes(&self) -> u64 {
        (bytes_in(self.base(), self.bandwidth()) * 3 / 4).max(self.segment_bytes())
    }

    /// With more than this in flight, a queue is forming.
    pub fn cruise_bytes(&self) -> u64 {
        self.full_path_bytes()
            + bytes_in(MAX_CRUISE_QUEUE.min(self.base() / 8) + 2 * self.jitter, self.bandwidth())
    }

    /// With more than this in flight, a probe has queued enough to show that it has failed.
    pub fn probe_bytes(&self) -> u64 {
        self.full_path_bytes() + bytes_in(PROBE_QUEUE.max(self.base() * 3 / 8), self.bandwidth())
    }

    /// Whether the newest round trip suggests a queue, however short. Jitter often does too.
    pub fn is_queueing(&self) -> bool {
        let above_base = self.base() + 2 * self.jitter + self.segment_time();
        let above_usual = self.usual_round_trip + self.segment_time() / 4;
        self.latest_round_trip > above_base.min(above_usual) + MILLISECOND
    }

    /// How long a probe must last for its result to stand out from jitter.
    pub fn probe_time(&self) -> u64 {
        self.round().max(8 * self.jitter).max(SECOND.min(6 * self.segment_time()))
    }

    /// A round trip, but long enough for a few packets and acknowledgements.
    pub fn round(&self) -> u64 {
        self.base().max(MIN_INTERVAL).max(3 * self.segment_time())
    }
}

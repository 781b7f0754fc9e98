//! Heartbeats, and what they tell of the other's clock.

use hivesync_codec::link::Frame;

/// The offset comes from the quickest of this many exchanges, which queues have skewed least.
const SAMPLES: usize = 16;

#[derive(Debug)]
pub(crate) struct Clock {
    /// Between heartbeats.
    pub interval: u64,
    next_ping: u64,
    /// A PING's clock, and when it came.
    unanswered: Option<(u64, u64)>,
    /// Round trips, each with the other's clock less ours.
    samples: [(u64, u64); SAMPLES],
    taken: usize,
    offset: u64,
}

impl Clock {
    pub fn new(interval: u64) -> Self {
        let samples = [(u64::MAX, 0); SAMPLES];
        Self { interval, next_ping: 0, unanswered: None, samples, taken: 0, offset: 0 }
    }

    /// Stands in until a PONG comes. It is off by the time that the greeting took.
    pub fn guess(&mut self, theirs: u64, now: u64) {
        if self.taken == 0 {
            self.offset = theirs.wrapping_sub(now);
        }
    }

    pub fn ping(&mut self, theirs: u64, now: u64) {
        self.unanswered = Some((theirs, now));
    }

    /// Returns the round trip.
    pub fn pong(&mut self, echo: u64, theirs: u64, now: u64) -> Option<u64> {
        let round_trip = now.checked_sub(echo)?;
        self.samples[self.taken % SAMPLES] =
            (round_trip, theirs.wrapping_sub(echo + round_trip / 2));
        self.taken += 1;
        self.offset = self.samples.iter().min()?.1;
        Some(round_trip)
    }

    /// A time of the other's clock on ours.
    #[inline]
    pub fn to_ours(&self, theirs: u64) -> u64 {
        theirs.wrapping_sub(self.offset)
    }

    #[inline]
    pub fn due_at(&self) -> u64 {
        if self.unanswered.is_some() { 0 } else { self.next_ping }
    }

    /// Appends the frames that are due.
    #[inline]
    pub fn write(&mut self, now: u64, packet: &mut Vec<u8>) {
        if let Some((theirs, came)) = self.unanswered.take() {
            Frame::Pong { echo_ns: theirs.wrapping_add(now - came), clock_ns: now }.write(packet);
        }
        if now >= self.next_ping {
            self.next_ping = now + self.interval;
            Frame::Ping(now).write(packet);
        }
    }

    /// Brings the heartbeats closer, if the other side needs that.
    pub fn hasten(&mut self, interval: u64, now: u64) {
        self.interval = self.interval.min(interval);
        self.next_ping = self.next_ping.min(now + self.interval);
    }
}

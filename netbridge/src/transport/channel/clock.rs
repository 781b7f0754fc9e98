//! Heartbeats, and what they tell of the other's clock.

use std::time::Duration;

use hivesync::clock::ClockOffset;
use hivesync_codec::link::LinkFrame;

use crate::MILLISECOND;

/// The offset comes from the one of this many exchanges that queues and drift have skewed least.
const SAMPLES: usize = 16;
/// Two clocks are assumed to drift apart by at most one part in this many: 200 ppm, as two poor
/// crystals do.
const DRIFT: u64 = 5_000;
/// Until a PONG has come, messages with deadlines wait for one.
const FIRST_PINGS: u64 = 100 * MILLISECOND;

/// The most that the other's clock can be ahead of ours.
#[derive(Debug, Clone, Copy)]
struct Bound {
    offset: u64,
    measured_at: u64,
}

impl Bound {
    fn at(self, now: u64) -> u64 {
        self.offset.wrapping_add(now.saturating_sub(self.measured_at) / DRIFT)
    }
}

/// One exchange of a PING and a PONG.
#[derive(Debug, Clone, Copy, Default)]
struct Sample {
    round_trip: u64,
    /// The other's clock less ours.
    offset: u64,
    taken_at: u64,
}

impl Sample {
    /// The most by which its offset can be wrong by now.
    fn uncertainty(&self, now: u64) -> u64 {
        self.round_trip.div_ceil(2) + now.saturating_sub(self.taken_at) / DRIFT
    }
}

/// Offsets wrap, as either clock may be ahead.
fn is_below(offset: u64, other: u64) -> bool {
    (offset.wrapping_sub(other) as i64) < 0
}

#[derive(Debug)]
pub(crate) struct PeerClock {
    /// Between heartbeats.
    pub interval: u64,
    next_ping: u64,
    /// A PING's clock, and when it came.
    unanswered: Option<(u64, u64)>,
    samples: [Sample; SAMPLES],
    taken: usize,
    offset: u64,
    bound: Option<Bound>,
}

impl PeerClock {
    pub fn new(interval: u64) -> Self {
        let samples = [Sample::default(); SAMPLES];
        Self { interval, next_ping: 0, unanswered: None, samples, taken: 0, offset: 0, bound: None }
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
        let offset = theirs.wrapping_sub(echo + round_trip / 2);
        let sample = Sample { round_trip, offset, taken_at: now };
        let is_at_odds = |old: &Sample| {
            (old.offset.wrapping_sub(offset) as i64).unsigned_abs()
                > old.uncertainty(now) + sample.uncertainty(now)
        };
        // One of the clocks has stood still, so the earlier samples are void.
        if self.best(now).is_some_and(is_at_odds) {
            self.taken = 0;
        }
        self.samples[self.taken % SAMPLES] = sample;
        self.taken += 1;
        self.offset = self.best(now)?.offset;
        // The other read its clock between `echo` and `now`, however unequal the two ways are.
        let least = theirs.wrapping_sub(now);
        let most = theirs.wrapping_sub(echo);
        let old = self.bound.map(|bound| bound.at(now));
        // A bound below the least has been broken by a clock that stood still.
        if old.is_none_or(|old| is_below(most, old) || is_below(old, least)) {
            self.bound = Some(Bound { offset: most, measured_at: echo });
        }
        Some(round_trip)
    }

    fn best(&self, now: u64) -> Option<&Sample> {
        self.samples.iter().take(self.taken).min_by_key(|sample| sample.uncertainty(now))
    }

    /// How far the other's clock is ahead of ours. None until a PONG has come.
    pub fn measured_offset(&self, now: u64) -> Option<ClockOffset> {
        let best = self.best(now)?;
        let uncertainty = Duration::from_nanos(best.uncertainty(now));
        Some(ClockOffset { offset_ns: best.offset as i64, uncertainty })
    }

    /// The least time that remains until the peer's clock reaches `deadline`. None until a PONG has
    /// come.
    #[inline]
    pub fn time_until(&self, deadline: u64, now: u64) -> Option<u64> {
        let theirs_at_most = now.wrapping_add(self.bound?.at(now));
        Some(deadline.saturating_sub(theirs_at_most))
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

    /// Makes the next PING due at once.
    pub fn ping_now(&mut self) {
        self.next_ping = 0;
    }

    /// Appends the frames that are due, and returns whether a PING is among them.
    #[inline]
    pub fn write(&mut self, now: u64, packet: &mut Vec<u8>) -> bool {
        if let Some((theirs, came)) = self.unanswered.take() {
            LinkFrame::Pong { echo_ns: theirs.wrapping_add(now - came), clock_ns: now }
                .write(packet);
        }
        let is_due = now >= self.next_ping;
        if is_due {
            let is_first = self.bound.is_none();
            self.next_ping =
                now + if is_first { self.interval.min(FIRST_PINGS) } else { self.interval };
            LinkFrame::Ping(now).write(packet);
        }
        is_due
    }

    /// Brings the heartbeats closer, if the other side needs that.
    pub fn limit_interval(&mut self, interval: u64, now: u64) {
        self.interval = self.interval.min(interval);
        self.next_ping = self.next_ping.min(now + self.interval);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SECOND;

    /// The other's clock is this far ahead.
    const AHEAD: u64 = 77 * SECOND;

    fn exchange(clock: &mut PeerClock, sent: u64, out_ms: u64, back_ms: u64) -> u64 {
        let answered = sent + out_ms * MILLISECOND;
        let now = answered + back_ms * MILLISECOND;
        clock.pong(sent, answered + AHEAD, now);
        now
    }

    fn ms_left_of_a_second(clock: &PeerClock, now: u64) -> Option<u64> {
        clock.time_until(now + AHEAD + SECOND, now).map(|ns| ns / MILLISECOND)
    }

    #[test]
    fn a_deadline_is_never_put_late_and_a_queue_does_not_make_it_early() {
        let mut clock = PeerClock::new(SECOND);
        assert_eq!(ms_left_of_a_second(&clock, 0), None);
        // All of the delay is on the way here, which the mean of the two ways would halve.
        let now = exchange(&mut clock, SECOND, 0, 400);
        assert_eq!(ms_left_of_a_second(&clock, now), Some(999));
        let mut now = now;
        for _ in 0..20 {
            now = exchange(&mut clock, now, 500, 0);
        }
        assert_eq!(ms_left_of_a_second(&clock, now), Some(997));
    }
}

//! BBR's states, and how fast each sends.

/// Of a probe, and of the one that follows if it succeeds. After two successes comes Startup.
pub(super) const UP_GAINS: [f64; 2] = [1.25, 1.5];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Doubles the rate each round trip.
    Startup,
    /// Empties our queue, because the round trip has grown.
    Drain,
    /// Sends a few packets through the emptied queue, whose round trips become the base.
    ProbeRtt,
    /// The three phases of the draft's ProbeBW.
    Up,
    Down,
    Cruise,
}

impl State {
    /// The pacing rate, as a multiple of the bandwidth.
    pub fn gain(self) -> f64 {
        match self {
            Self::Startup => 2.77,
            Self::Drain => 0.5,
            Self::Up => UP_GAINS[0],
            Self::Down | Self::ProbeRtt => 0.75,
            Self::Cruise => 0.99,
        }
    }
}

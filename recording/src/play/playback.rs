//! How a replay is to go, and where it is.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::duration::saturating_ns;
use crate::{Recording, duration_text};

/// How a recording is played.
#[derive(Debug, Clone)]
pub struct Playback {
    /// How long after the recording's start the replay starts.
    pub from: Option<Duration>,
    /// How long after the recording's start it ends.
    pub to: Option<Duration>,
    /// How many times faster than recorded.
    pub speed: f64,
    /// Plays this many messages a second, whatever their times. That drives no clock.
    pub rate: Option<f64>,
    /// A longer stretch with no message is skipped.
    pub max_gap: Duration,
    /// Whether it starts again at the end.
    pub repeats: bool,
    /// Whether it starts paused.
    pub is_paused: bool,
    /// Whether the hive's clock follows the replay.
    pub drives_clock: bool,
    /// The nodes for which that clock waits.
    pub lock_step: Vec<String>,
}

/// Where a replay is.
#[derive(Debug, Clone, PartialEq)]
pub struct Status {
    /// How long after the recording's start.
    pub position: Duration,
    /// How long after the recording's start it ends.
    pub end: Duration,
    /// How many times faster than recorded it plays.
    pub speed: f64,
    /// Whether it is paused.
    pub is_paused: bool,
    /// Whether it has played its last message.
    pub is_at_end: bool,
    /// The consumer that it is waiting for, in lock-step.
    pub awaited: Option<String>,
}

impl Playback {
    /// The first and the last time that is played, on the recording's clock.
    pub fn span_of(&self, recording: &Recording) -> Result<(i64, i64)> {
        let (start_ns, end_ns) = (recording.start_ns(), recording.end_ns());
        let after_start = |offset| start_ns.saturating_add(saturating_ns(offset));
        let from_ns = self.from.map_or(start_ns, after_start);
        let length = duration_text(end_ns.saturating_sub(start_ns));
        ensure!(from_ns <= end_ns, "--from is after the end: the recording lasts {length}");
        let to_ns = self.to.map_or(end_ns, after_start).min(end_ns);
        ensure!(from_ns <= to_ns, "--to is before --from");
        Ok((from_ns, to_ns))
    }

    /// Whether the time after the last message that is played matters too.
    pub(super) fn plays_to_end(&self) -> bool {
        self.rate.is_none() && (self.drives_clock || self.repeats || self.to.is_some())
    }
}

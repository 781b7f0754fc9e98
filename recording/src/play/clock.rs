//! Makes the hive's clock show what it showed when the recording was made.

use std::time::Duration;

use hivesync::clock::{MAX_SPEED, SimulatedClock};
use hivesync::{Error, Node, Result};

/// How often a clock in lock-step is moved on between two messages.
const STEP_INTERVAL: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub struct ReplayClock {
    clock: SimulatedClock,
    is_lock_step: bool,
    /// How far it is ahead of the recording's own clock.
    offset_ns: i64,
}

impl ReplayClock {
    pub fn start(node: &Node, log_ns: i64, offset_ns: i64, consumers: &[String]) -> Result<Self> {
        let mut clock = node.simulate_clock(log_ns.saturating_add(offset_ns))?;
        consumers.iter().try_for_each(|consumer| clock.lock_step(consumer))?;
        Ok(Self { clock, is_lock_step: !consumers.is_empty(), offset_ns })
    }

    fn time_at(&self, log_ns: i64) -> i64 {
        log_ns.saturating_add(self.offset_ns)
    }

    pub fn now(&self) -> i64 {
        self.clock.now()
    }

    pub fn offset_ns(&self) -> i64 {
        self.offset_ns
    }

    pub fn awaited(&self) -> Option<&str> {
        self.clock.awaited()
    }

    /// Waits until the consumers have finished with what has been written.
    pub fn settle(&mut self, timeout: Duration) -> Result<()> {
        self.clock.settle(timeout)
    }

    pub fn stop(&mut self) {
        self.clock.stop();
    }

    /// Sets it with no time passing, as for a seek.
    pub fn jump(&mut self, log_ns: i64, offset_ns: i64) -> Result<()> {
        self.offset_ns = offset_ns;
        self.clock.jump_to(self.time_at(log_ns))
    }

    /// Keeps it moving from `log_ns` towards the next message. Returns how soon to call this again.
    pub fn follow(
        &mut self,
        log_ns: i64,
        next_ns: i64,
        speed: f64,
        timeout: Duration,
    ) -> Result<Duration> {
        if self.is_lock_step {
            return self.clock.advance_to(self.time_at(log_ns), timeout).map(|()| STEP_INTERVAL);
        }
        self.clock.run(self.time_at(log_ns), self.time_at(next_ns), speed.min(MAX_SPEED))?;
        Ok(Duration::MAX)
    }

    /// Brings it to the time of a message that is about to be written. Without a `speed`, it then
    /// stands still.
    pub fn reach(&mut self, log_ns: i64, speed: Option<f64>, timeout: Duration) -> Result<()> {
        let time_ns = self.time_at(log_ns);
        match speed.filter(|_| !self.is_lock_step) {
            // Stopping it would wake every timer for every message.
            Some(speed) => self.clock.run(time_ns, time_ns, speed.min(MAX_SPEED)),
            None => self.clock.advance_to(time_ns, timeout),
        }
    }
}

/// Whether a call has only run out of time while it waited for a consumer.
pub fn is_waiting(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::TimedOut))
}

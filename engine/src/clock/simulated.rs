//! Driving the hive's clock.

use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::clock::now_ns;
use hivesync_shm::hive::{LockGuard, LockTarget, Member, WaitStrategy};
use hivesync_shm::ring::ClockSetting;

use super::lock_step::Consumers;
use crate::membership::Core;
use crate::name::NameKind;
use crate::{Error, Result};

/// The most times faster than real time that a simulated clock runs by itself.
pub const MAX_SPEED: f64 = 1e12;

/// Timers sleep for as long as a running clock should need. They are woken if it leaps further
/// ahead than this much real time.
const LEAP_NS: f64 = 1e6;

/// Drives the clock of every node in the hive. [`Node::simulate_clock`](crate::Node::simulate_clock)
/// makes one. The hive is back on real time when this is dropped, or its process dies.
///
/// ```
/// # use std::time::Duration;
/// # let hive = hivesync_testkit::TestHive::new();
/// # let (simulator, controller) = (hive.join("simulator"), hive.join("controller"));
/// let mut clock = simulator.simulate_clock(0)?;
/// for step in 1..=100 {
///     clock.advance_to(step * 1_000_000, Duration::MAX)?;
///     // Step the physics to that time, and write the sensors' tables.
/// }
/// assert_eq!(controller.now(), 100_000_000);
/// # Ok::<(), hivesync::Error>(())
/// ```
///
/// # Lock-step
/// After [`SimulatedClock::lock_step`], the clock stops at every time for which a consumer's timer
/// is set, and goes on only when the consumers have finished. A consumer has finished when it waits
/// in hivesync with nothing left to read: on a timer, in `sleep`, `next`, `recv` or a
/// [`Waiter`](crate::Waiter). Consumers run one at a time, in the order in which they were named.
/// So the same inputs give the same outputs, however fast the machine is.
///
/// That holds for a consumer that does its work on one thread, takes its time from its node, and
/// acts on no time-out. One that only polls, or waits in an event loop, never finishes.
#[derive(Debug)]
pub struct SimulatedClock {
    setting: ClockSetting,
    consumers: Consumers,
    /// Whether the consumers have been given, or are being given, all that there is to see.
    is_round_begun: bool,
    wait_strategy: WaitStrategy,
    own_name: String,
    member: Arc<Member>,
    _lock: LockGuard,
}

impl SimulatedClock {
    pub(crate) fn start(core: &Core, time_ns: i64) -> Result<Self> {
        let member = core.member.clone();
        member.check()?;
        let hive = member.hive();
        let what = || "the hive's clock".into();
        let lock =
            member.lock(LockTarget::Clock, what, || hive.clock_driver().unwrap_or_default())?;
        let clock = hive.read_clock();
        let setting = ClockSetting {
            simulation: clock.simulation,
            set_at: clock.uptime_ns,
            time_ns,
            steady_ns: clock.steady_ns,
            ..ClockSetting::default()
        };
        hive.clock().set(setting);
        hive.set_clock_driver(Some(member.id()));
        let mut clock = Self {
            setting,
            consumers: Consumers::default(),
            is_round_begun: false,
            wait_strategy: core.wait_strategy.clone(),
            own_name: core.name.clone(),
            member,
            _lock: lock,
        };
        // Timers start again when they see this, which must not be before the clock stands still.
        clock.setting.simulation = setting.steady_ns;
        clock.set(time_ns, 0.0, 0);
        Ok(clock)
    }

    /// What the clock shows.
    pub fn now(&self) -> i64 {
        self.setting.time_at(crate::uptime_ns())
    }

    /// Lets the time up to `time_ns` pass, if it has yet to, and has the clock run on from there.
    fn set(&mut self, time_ns: i64, speed: f64, until_ns: i64) {
        let old = self.setting;
        self.publish(time_ns, speed, until_ns);
        // Readers have seen the old setting run on until just now, and must not be left with an earlier time.
        let uptime_ns = crate::uptime_ns();
        if old.speed != 0.0 && old.time_at(uptime_ns) > self.setting.time_at(uptime_ns) {
            self.publish(old.time_at(uptime_ns), speed, until_ns);
        }
    }

    fn publish(&mut self, time_ns: i64, speed: f64, until_ns: i64) {
        let clock = self.setting.driven(crate::uptime_ns());
        let shown_ns = self.setting.time_at(clock.uptime_ns);
        let time_ns = time_ns.max(shown_ns);
        let passed_ns = time_ns.abs_diff(shown_ns);
        let wakes = speed == 0.0 || speed != clock.speed || passed_ns as f64 > LEAP_NS * speed;
        self.setting = ClockSetting {
            simulation: clock.simulation,
            set_at: clock.uptime_ns,
            time_ns,
            steady_ns: clock.steady_ns.wrapping_add(passed_ns),
            speed,
            run_ns: if speed == 0.0 { 0 } else { until_ns.max(time_ns).abs_diff(time_ns) },
        };
        let shared = self.member.hive().clock();
        shared.set(self.setting);
        if wakes {
            shared.signal().notify(|| ());
        }
    }

    /// Moves the clock forward to this time, where it then stands still. An earlier time only stops it.
    ///
    /// In lock-step, the consumers first finish with what has been written, and then with each of
    /// their timers on the way. The time-out is for that. After an error, call it again to go on; it
    /// fails as [`SimulatedClock::settle`] does.
    pub fn advance_to(&mut self, time_ns: i64, timeout: Duration) -> Result<()> {
        let started_ns = now_ns();
        let left = || timeout.saturating_sub(Duration::from_nanos(now_ns() - started_ns));
        self.stop();
        self.settle(left())?;
        while self.setting.time_ns < time_ns {
            let deadline = self.consumers.time_to_deadline(self.setting.steady_ns);
            let due_ns = deadline.map(|it| self.setting.time_ns.saturating_add_unsigned(it));
            let due_ns = due_ns.filter(|&due_ns| due_ns <= time_ns);
            self.set(due_ns.unwrap_or(time_ns), 0.0, 0);
            if due_ns.is_some() {
                self.settle(left())?;
            }
        }
        Ok(())
    }

    /// Moves the clock forward to `from_ns`, and lets it run on by itself, `speed` times faster than
    /// real time, until it reaches `until_ns`. A replay uses this between two messages. It waits for
    /// no consumer, and gives none a turn.
    pub fn run(&mut self, from_ns: i64, until_ns: i64, speed: f64) -> Result<()> {
        self.member.check()?;
        if !(speed > 0.0 && speed <= MAX_SPEED) {
            return Err(Error::Misuse("a clock's speed must be above 0, and at most 1e12"));
        }
        self.set(from_ns, speed, until_ns);
        Ok(())
    }

    /// Makes a [running](Self::run) clock stand still.
    pub fn stop(&mut self) {
        if self.setting.speed != 0.0 && self.member.is_ours() {
            self.set(i64::MIN, 0.0, 0);
        }
    }

    /// Sets the clock to any time, as for a seek, where it then stands still. No time passes: ticks
    /// get no older, and timers come no closer.
    pub fn jump_to(&mut self, time_ns: i64) -> Result<()> {
        self.member.check()?;
        self.stop();
        self.setting.time_ns = time_ns;
        self.set(time_ns, 0.0, 0);
        Ok(())
    }

    /// Makes the clock wait for the node of this name, in [lock-step](Self#lock-step). The node need
    /// not have joined yet.
    pub fn lock_step(&mut self, consumer: &str) -> Result<()> {
        NameKind::Node.check(consumer)?;
        if consumer == self.own_name {
            return Err(Error::Misuse("a clock cannot wait for the node that drives it"));
        }
        self.member.check()?;
        self.consumers.add(consumer, self.member.hive());
        self.is_round_begun = false;
        Ok(())
    }

    /// Waits until every consumer has joined, and has finished with what has been written so far.
    ///
    /// After [`Error::TimedOut`], call it again before writing more. [`Error::Offline`] names a
    /// consumer that has left or died. Later calls go on without it, unless it is
    /// [named](Self::lock_step) again.
    pub fn settle(&mut self, timeout: Duration) -> Result<()> {
        self.member.check()?;
        let started_ns = now_ns();
        let left = || timeout.saturating_sub(Duration::from_nanos(now_ns() - started_ns));
        if !std::mem::replace(&mut self.is_round_begun, true) {
            self.consumers.begin_round();
        }
        self.consumers.run(self.member.hive(), &mut self.wait_strategy, left)?;
        self.is_round_begun = false;
        Ok(())
    }

    /// After a time-out: the consumer that has not joined, or has not finished.
    pub fn awaited(&self) -> Option<&str> {
        self.consumers.awaited()
    }
}

impl Drop for SimulatedClock {
    fn drop(&mut self) {
        if self.member.is_ours() {
            self.set(i64::MIN, 0.0, 0);
            self.member.hive().set_clock_driver(None);
        }
    }
}

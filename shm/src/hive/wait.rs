//! The three ways to wait.

use std::hint::spin_loop;
use std::sync::Arc;
use std::time::Duration;

use super::{Member, Turns};
use crate::clock::{now_ns, saturating_ns};
use crate::ring::{Signal, Wake};

/// What a thread does while it has nothing to read, or no room to write.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum WaitMode {
    /// Polls without pause or system call: the lowest latency, for a whole core.
    Spin,
    /// Polls for up to 50 µs, for as long as that keeps paying off, and then sleeps.
    #[default]
    SpinThenSleep,
    /// Sleeps at once.
    Sleep,
}

/// Tells a source why it is being checked for data. One such check is called a look.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// The caller wants an answer at once.
    Poll,
    /// The caller is spinning, so the look may [spin briefly](Phase::spin_until) too.
    Spin,
    /// The caller will sleep unless this look succeeds. Anything else that can wake it must be
    /// armed first.
    LastLook,
    /// An audit is due: the periodic checks for dead peers and damage, which cost too much for
    /// every look.
    Audit,
}

impl Phase {
    /// In the `Spin` phase, spins for a moment or until `has_data`. In other phases it does
    /// nothing. `has_data` should be only a load or two, which keeps the loop as tight as possible.
    /// Returns whether it has seen data.
    #[inline(always)]
    pub fn spin_until(self, mut has_data: impl FnMut() -> bool) -> bool {
        if self == Self::Spin {
            for _ in 0..SPINS_PER_LOOK {
                if has_data() {
                    return true;
                }
                spin_loop();
            }
        }
        false
    }
}

/// Longer than a sleeping peer takes to wake, so that two processes that answer each other stop
/// sleeping.
const MAX_SPIN_NS: u64 = 50_000;
/// After this many sleeps a full spin is tried again, even if the last spins found nothing.
const PROBE_WAITS: u32 = 64;
const SPINS_PER_LOOK: u32 = 64;

/// Times the audits of a reader that polls by itself and never waits.
#[derive(Debug, Clone, Default)]
pub struct AuditTimer {
    looks: u32,
    next_ns: u64,
}

impl AuditTimer {
    const LOOKS_PER_CLOCK_READ: u32 = 64;
    const INTERVAL_NS: u64 = 50_000_000;

    /// Whether this look is to be an audit.
    #[inline(always)]
    pub fn is_due(&mut self, phase: Phase) -> bool {
        self.looks = self.looks.wrapping_add(1);
        phase == Phase::Audit
            || (self.looks.is_multiple_of(Self::LOOKS_PER_CLOCK_READ) && self.has_run_out())
    }

    #[inline(never)]
    fn has_run_out(&mut self) -> bool {
        let now = now_ns();
        let has_run_out = now >= self.next_ns;
        if has_run_out {
            self.next_ns = now + Self::INTERVAL_NS;
        }
        has_run_out
    }
}

/// How far a wait has come, in nanoseconds.
struct WaitTimes {
    now: u64,
    waited: u64,
    left: u64,
}

/// What a wait needs in order to take turns, should a clock's driver ask its node to.
#[derive(Debug, Clone)]
struct LockStep {
    turns: Turns,
    member: Arc<Member>,
}

impl LockStep {
    #[inline(always)]
    fn is_on(&self) -> bool {
        self.turns.is_led() && self.member.hive().clock_driver().is_some()
    }
}

/// How one thread waits. It adapts how long it spins to the traffic that it has seen.
#[derive(Debug, Clone)]
pub struct WaitStrategy {
    mode: WaitMode,
    audit_interval_ns: u64,
    next_audit_ns: u64,
    spin_ns: u64,
    sleeps: u32,
    /// None while it waits for a turn.
    lock_step: Option<LockStep>,
    /// The steady time at which a timer's wait ends, which a driver in lock-step must not pass.
    pub deadline_ns: Option<u64>,
}

impl WaitStrategy {
    /// A process's death wakes nobody, so no sleep lasts longer than `audit_interval`.
    pub fn new(member: &Arc<Member>, mode: WaitMode, audit_interval: Duration) -> Self {
        let audit_interval_ns = saturating_ns(audit_interval).max(1_000_000);
        let turns = member.hive().turns(member.id());
        Self {
            mode,
            audit_interval_ns,
            next_audit_ns: 0,
            spin_ns: MAX_SPIN_NS,
            sleeps: 0,
            lock_step: Some(LockStep { turns, member: member.clone() }),
            deadline_ns: None,
        }
    }

    /// The longest sleep, in nanoseconds.
    pub fn audit_interval_ns(&self) -> u64 {
        self.audit_interval_ns
    }

    /// Whether the node may read only in the turns that a clock's driver gives it. A shortcut round
    /// [`WaitStrategy::wait`] must not be taken then.
    #[inline(always)]
    pub fn takes_turns(&self) -> bool {
        self.lock_step.as_ref().is_some_and(LockStep::is_on)
    }

    /// Calls `look` until it finds something or `timeout` has passed. Whoever makes `look`
    /// succeed must then notify `signal`.
    #[inline(always)]
    pub fn wait<T>(
        &mut self,
        signal: &Signal,
        timeout: Duration,
        mut look: impl FnMut(Phase) -> Option<T>,
    ) -> Option<T> {
        let spins = self.mode != WaitMode::Sleep && !timeout.is_zero();
        let mut started = None;
        let mut slept = false;
        loop {
            if self.takes_turns() {
                return self.wait_led(signal, started, timeout, look);
            }
            if let Some(found) = look(if spins && !slept { Phase::Spin } else { Phase::Poll }) {
                if started.is_some() && !slept {
                    self.spin_ns = MAX_SPIN_NS;
                }
                return Some(found);
            }
            let now = now_ns();
            let waited = now - *started.get_or_insert(now);
            let left = saturating_ns(timeout).saturating_sub(waited);
            let times = WaitTimes { now, waited, left };
            if let Some(found) = self.rest(signal, times, &mut slept, &mut look) {
                return Some(found);
            }
            if left == 0 {
                return None;
            }
        }
    }

    /// As [`WaitStrategy::wait`], for a condition that is no input, such as room to send. If that holds
    /// already, the node needs no turn. It has none while it starts up.
    #[inline]
    pub fn wait_for_condition<T>(
        &mut self,
        signal: &Signal,
        timeout: Duration,
        mut look: impl FnMut(Phase) -> Option<T>,
    ) -> Option<T> {
        let at_once = if self.takes_turns() { look(Phase::Poll) } else { None };
        at_once.or_else(|| self.wait(signal, timeout, look))
    }

    /// The rest of a wait that has met lock-step. It owns `look`, so that the usual path can keep what
    /// that captures in registers.
    #[cold]
    #[inline(never)]
    fn wait_led<T>(
        &mut self,
        signal: &Signal,
        started_ns: Option<u64>,
        timeout: Duration,
        mut look: impl FnMut(Phase) -> Option<T>,
    ) -> Option<T> {
        self.wait_in_turns(signal, started_ns.unwrap_or_else(now_ns), timeout, &mut look)
    }

    /// Looks only while the node has a turn, and finishes each turn in which it finds nothing. If
    /// lock-step ends, the wait goes on as usual.
    fn wait_in_turns<T>(
        &mut self,
        signal: &Signal,
        started_ns: u64,
        timeout: Duration,
        look: &mut dyn FnMut(Phase) -> Option<T>,
    ) -> Option<T> {
        let left = || timeout.saturating_sub(Duration::from_nanos(now_ns() - started_ns));
        let lock_step = self.lock_step.take()?;
        let turns = &lock_step.turns;
        let outcome = loop {
            let has_news = |_| (turns.current().is_some() || !lock_step.is_on()).then_some(());
            if self.wait(turns.signal(), left(), has_news).is_none() {
                break Some(None);
            }
            let Some(turn) = turns.current().filter(|_| lock_step.is_on()) else { break None };
            if let Some(found) = look(Phase::Poll) {
                turns.note_work(turn);
                break Some(Some(found));
            }
            // A caller that does not wait has more to do in this turn.
            if timeout.is_zero() {
                break Some(None);
            }
            turns.finish(turn, self.deadline_ns);
        };
        self.lock_step = Some(lock_step);
        outcome.unwrap_or_else(|| self.wait(signal, left(), look))
    }

    #[inline(never)]
    fn rest<T>(
        &mut self,
        signal: &Signal,
        WaitTimes { now, waited, left }: WaitTimes,
        slept: &mut bool,
        look: &mut dyn FnMut(Phase) -> Option<T>,
    ) -> Option<T> {
        if now >= self.next_audit_ns {
            self.next_audit_ns = now.saturating_add(self.audit_interval_ns);
            return look(Phase::Audit);
        }
        let spin_ns = match self.mode {
            WaitMode::Spin => u64::MAX,
            WaitMode::SpinThenSleep if !*slept => self.spin_ns,
            _ => 0,
        };
        if left == 0 || waited < spin_ns {
            return None;
        }
        if !std::mem::replace(slept, true) {
            self.sleeps = self.sleeps.wrapping_add(1);
            let probe = self.sleeps.is_multiple_of(PROBE_WAITS);
            self.spin_ns = if probe { MAX_SPIN_NS } else { self.spin_ns / 8 };
        }
        let ticket = signal.arm(Wake::Futex);
        let found = look(Phase::LastLook);
        if found.is_none() {
            signal.sleep(ticket, left.min(self.next_audit_ns - now));
        }
        found
    }
}

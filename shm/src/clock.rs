//! The clocks behind every age, deadline and time-out.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// How long a measurement of the time spent in suspend is used.
const REMEASURE_NS: u64 = 10_000_000;

static SUSPENDED_NS: AtomicI64 = AtomicI64::new(0);
static REMEASURE_AT: AtomicU64 = AtomicU64::new(0);

#[inline]
fn read(clock: ClockId) -> u64 {
    // Through the C library, so that simulators which interpose on it reach this clock too.
    let now = clock_gettime(clock).expect("Linux has this clock");
    now.tv_sec() as u64 * 1_000_000_000 + now.tv_nsec() as u64
}

/// Nanoseconds on `CLOCK_MONOTONIC`, which a host's processes share and nobody can step.
/// It stands still while the host is suspended.
#[inline]
pub fn now_ns() -> u64 {
    read(ClockId::CLOCK_MONOTONIC)
}

/// Nanoseconds on `CLOCK_BOOTTIME`, which is [`now_ns`] plus the time that the host has spent in
/// suspend. Ages and deadlines go by this clock.
#[inline]
pub fn uptime_ns() -> u64 {
    read(ClockId::CLOCK_BOOTTIME)
}

/// How far [`uptime_ns`] is ahead of `now_ns`, which the caller has just read. Using this saves the
/// hot path a second clock reading. Just after a resume the result may be too small, so that a
/// value looks older than it is.
#[inline]
pub fn suspended_ns(now_ns: u64) -> i64 {
    if now_ns >= REMEASURE_AT.load(Relaxed) {
        measure_suspend();
    }
    SUSPENDED_NS.load(Relaxed)
}

#[cold]
fn measure_suspend() {
    let before = now_ns();
    let uptime = uptime_ns();
    let after = now_ns();
    let least = uptime.wrapping_sub(after) as i64;
    let most = uptime.wrapping_sub(before) as i64;
    // Keep the old value while it is plausible, so that it stays exactly 0 on a host that never
    // slept.
    if !(least..=most).contains(&SUSPENDED_NS.load(Relaxed)) {
        SUSPENDED_NS.store(least, Relaxed);
    }
    REMEASURE_AT.store(after + REMEASURE_NS, Relaxed);
}

/// A duration in nanoseconds. One past 584 years counts as forever.
pub fn saturating_ns(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[cfg(not(loom))]
pub(crate) fn timespec(ns: u64) -> rustix::time::Timespec {
    rustix::time::Timespec {
        tv_sec: (ns / 1_000_000_000) as i64,
        tv_nsec: (ns % 1_000_000_000) as i64,
    }
}

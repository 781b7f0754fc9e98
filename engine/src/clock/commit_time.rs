//! When a tick was committed, and how old that makes it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use hivesync_shm::clock::{now_ns, suspended_ns, uptime_ns};
use hivesync_shm::hive::{Hive, Member};

use super::state::ClockState;

/// The top two bits of a simulated commit time. An uptime has 00, or 11 where it has wrapped.
const SIMULATED: u64 = 0b01 << 62;
const TAG_MASK: u64 = 0b11 << 62;

/// A commit time as shared memory holds it: an uptime, or the steady time of a simulated clock. So a
/// tick from before a simulation, or from a peer, keeps ageing in real time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Committed(pub u64);

/// The source time and the commit time of a tick that is committed now.
#[inline(always)]
pub(crate) fn commit_times(hive: &Hive, source_ns: Option<i64>) -> (i64, u64) {
    match source_ns {
        _ if hive.clock_driver().is_some() => simulated_commit_times(hive, source_ns),
        Some(source_ns) => (source_ns, uptime_ns()),
        None => {
            let now = now_ns();
            (now as i64, now.wrapping_add_signed(suspended_ns(now)))
        }
    }
}

#[cold]
fn simulated_commit_times(hive: &Hive, source_ns: Option<i64>) -> (i64, u64) {
    let clock = ClockState::of(hive);
    (source_ns.unwrap_or(clock.now_ns), SIMULATED | clock.steady_ns & !TAG_MASK)
}

impl Committed {
    #[inline(always)]
    fn is_simulated(self) -> bool {
        self.0 & TAG_MASK == SIMULATED
    }

    /// How far `steady_ns` is past a simulated commit. The shifts drop the tag and keep the sign.
    fn until(self, steady_ns: u64) -> i64 {
        (steady_ns.wrapping_sub(self.0) as i64) << 2 >> 2
    }

    /// It is negative for a tick that a hive on a disk has kept over a reboot.
    #[inline]
    pub fn signed_age_ns(self, hive: &Hive) -> i64 {
        match self.is_simulated() {
            true => self.until(hive.read_clock().steady_ns),
            false => uptime_ns().wrapping_sub(self.0) as i64,
        }
    }

    #[inline]
    pub fn age(self, hive: &Hive) -> Duration {
        Duration::from_nanos(self.signed_age_ns(hive).max(0) as u64)
    }

    /// The uptime that lies as far in the past as the tick is old.
    #[inline]
    pub fn to_uptime(self, hive: &Hive) -> u64 {
        if !self.is_simulated() {
            return self.0;
        }
        let clock = hive.read_clock();
        clock.uptime_ns.wrapping_add_signed(-self.until(clock.steady_ns))
    }

    /// The same on the hive's steady clock.
    pub fn to_steady(self, hive: &Hive) -> u64 {
        let clock = hive.read_clock();
        match self.is_simulated() {
            true => clock.steady_ns.wrapping_add_signed(-self.until(clock.steady_ns)),
            false => clock.steady_ns.wrapping_sub(clock.uptime_ns.wrapping_sub(self.0)),
        }
    }

    #[inline(always)]
    pub fn keep(self, member: &Arc<Member>) -> CommitTime {
        CommitTime {
            uptime_ns: self.to_uptime(member.hive()),
            simulated: self.is_simulated().then(|| (self, Arc::downgrade(member))),
        }
    }
}

/// When a tick was committed, in a form that can be kept after the next read.
#[derive(Debug, Clone)]
pub struct CommitTime {
    uptime_ns: u64,
    simulated: Option<(Committed, Weak<Member>)>,
}

impl CommitTime {
    /// The time of a commit by the host's [uptime](crate::uptime_ns).
    pub fn from_uptime(uptime_ns: u64) -> Self {
        Self { uptime_ns, simulated: None }
    }

    /// How long ago it was, on the hive's clock. Once its node has left, it ages in real time.
    #[inline]
    pub fn age(&self) -> Duration {
        if let Some((committed, member)) = &self.simulated
            && let Some(member) = member.upgrade()
        {
            return committed.age(member.hive());
        }
        Duration::from_nanos((uptime_ns().wrapping_sub(self.uptime_ns) as i64).max(0) as u64)
    }
}

//! Reading the hive's clock, and waiting for it.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use hivesync::clock::Timer;

use crate::node::hivesync_node;
use crate::pointers::{close, fill_required, given, open, text, timeout};
use crate::status::{guard, hivesync_status};

/// The time on the hive's clock. It is hivesync_now_ns(), unless a simulator or a replay drives that
/// clock. Default source times and ages follow it. Time-outs stay on real time.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_node_now(
    node: Option<&hivesync_node>,
    time_ns: Option<&mut MaybeUninit<i64>>,
) -> hivesync_status {
    guard(|| {
        given(time_ns)?.write(given(node)?.0.now());
        Ok(())
    })
}

/// The hive's clock at one moment. Set `size` before a call fills the rest.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_clock_state {
    /// sizeof(hivesync_clock_state).
    pub size: usize,
    /// What hivesync_node_now() gives.
    pub now_ns: i64,
    /// It passes as the clock does, but never jumps. Only differences mean anything.
    pub steady_ns: u64,
    /// Whether a simulator or a replay drives the clock.
    pub is_simulated: bool,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_clock(
    node: Option<&hivesync_node>,
    state: *mut hivesync_clock_state,
) -> hivesync_status {
    guard(|| {
        let clock = given(node)?.0.clock();
        let found = hivesync_clock_state {
            size: size_of::<hivesync_clock_state>(),
            now_ns: clock.now_ns,
            steady_ns: clock.steady_ns,
            is_simulated: clock.is_simulated,
        };
        // SAFETY: the header's terms.
        unsafe { fill_required(state, found) }
    })
}

/// How a peer's hivesync_now_ns() relates to this host's. It does not apply to source times of any
/// other clock, such as a sensor's. Set `size` before a call fills the rest.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_clock_offset {
    /// sizeof(hivesync_clock_offset).
    pub size: usize,
    /// The peer's clock less this host's. Subtract it from a mirror's source time to get a local time.
    pub offset_ns: i64,
    /// The most by which that can be wrong, either way.
    pub uncertainty_ns: u64,
    /// False until a link has measured the offset, and while the link is down.
    pub is_known: bool,
}

/// It reads a file, so keep it out of a fast loop. Clocks drift, so ask again about once a second.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_clock_offset(
    node: Option<&hivesync_node>,
    peer: *const c_char,
    offset: *mut hivesync_clock_offset,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let measured = given(node)?.0.clock_offset(unsafe { text(peer) }?)?;
        let found = hivesync_clock_offset {
            size: size_of::<hivesync_clock_offset>(),
            offset_ns: measured.map_or(0, |it| it.offset_ns),
            uncertainty_ns: measured.map_or(0, |it| it.uncertainty.as_nanos() as u64),
            is_known: measured.is_some(),
        };
        // SAFETY: the header's terms.
        unsafe { fill_required(offset, found) }
    })
}

/// Waits until this much time has passed on the hive's clock.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_node_sleep(
    node: Option<&hivesync_node>,
    duration_ns: u64,
) -> hivesync_status {
    guard(|| given(node)?.0.sleep(timeout(duration_ns)))
}

/// Paces a loop on the hive's clock. Each cycle is due a whole number of periods after the start, so
/// lateness never adds up. It starts again when a simulation begins.
#[derive(Debug)]
pub struct hivesync_timer(Timer);

/// Starts a timer, whose first cycle is due one period from now.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_timer_open(
    node: Option<&hivesync_node>,
    period_ns: u64,
    timer: Option<&mut MaybeUninit<*mut hivesync_timer>>,
) -> hivesync_status {
    guard(|| open(timer, || given(node)?.0.timer(timeout(period_ns)).map(hivesync_timer)))
}

/// Waits until the next cycle is due. `skipped`, which may be null, gets how many were skipped because
/// the caller was late. After a time-out, the next call waits for the same cycle.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_timer_wait(
    timer: Option<&mut hivesync_timer>,
    timeout_ns: u64,
    skipped: Option<&mut MaybeUninit<u64>>,
) -> hivesync_status {
    guard(|| {
        let count = given(timer)?.0.wait_timeout(timeout(timeout_ns))?;
        if let Some(skipped) = skipped {
            skipped.write(count);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_timer_close(timer: Option<Box<hivesync_timer>>) {
    close(timer);
}

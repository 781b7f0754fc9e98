//! Driving the hive's clock.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use hivesync::clock::SimulatedClock;

use crate::node::hivesync_node;
use crate::pointers::{c_text, close, given, open, text, timeout};
use crate::status::{guard, hivesync_status};

/// Drives the clock of every node in the hive. The hive is back on real time when this is closed, or
/// its process dies.
#[derive(Debug)]
pub struct hivesync_simulated_clock {
    clock: SimulatedClock,
    awaited: CString,
}

/// Takes over the hive's clock, and stops it at `time_ns`. If another has it, this gives HIVESYNC_TAKEN.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_open(
    node: Option<&hivesync_node>,
    time_ns: i64,
    clock: Option<&mut MaybeUninit<*mut hivesync_simulated_clock>>,
) -> hivesync_status {
    let start = || {
        let clock = given(node)?.0.simulate_clock(time_ns)?;
        Ok(hivesync_simulated_clock { clock, awaited: CString::default() })
    };
    guard(|| open(clock, start))
}

/// Moves the clock forward to `time_ns`, where it then stands still. In lock-step, the consumers first
/// finish with what has been written, and then with each of their timers on the way. It fails as
/// hivesync_simulated_clock_settle() does, perhaps part of the way; call it again to go on.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_advance_to(
    clock: Option<&mut hivesync_simulated_clock>,
    time_ns: i64,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| given(clock)?.clock.advance_to(time_ns, timeout(timeout_ns)))
}

/// Moves the clock forward to `from_ns`, and lets it run on by itself, `speed` times faster than real
/// time, until it reaches `until_ns`. It returns at once, and waits for no consumer.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_run(
    clock: Option<&mut hivesync_simulated_clock>,
    from_ns: i64,
    until_ns: i64,
    speed: f64,
) -> hivesync_status {
    guard(|| given(clock)?.clock.run(from_ns, until_ns, speed))
}

/// Makes a running clock stand still.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_stop(
    clock: Option<&mut hivesync_simulated_clock>,
) -> hivesync_status {
    guard(|| given(clock).map(|it| it.clock.stop()))
}

/// Sets the clock to any time, as for a seek. No time passes: ticks get no older, and timers come no
/// closer.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_jump_to(
    clock: Option<&mut hivesync_simulated_clock>,
    time_ns: i64,
) -> hivesync_status {
    guard(|| given(clock)?.clock.jump_to(time_ns))
}

/// Makes the clock wait for the node of this name, which need not have joined yet. Such a consumer has
/// finished when it waits in hivesync with nothing left to read. Consumers run one at a time, in the
/// order in which they were named.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_simulated_clock_lock_step(
    clock: Option<&mut hivesync_simulated_clock>,
    consumer: *const c_char,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| given(clock)?.clock.lock_step(unsafe { text(consumer) }?))
}

/// Waits until every consumer has joined, and has finished with what has been written so far. After
/// HIVESYNC_TIMED_OUT, call it again before writing more. HIVESYNC_OFFLINE reports a consumer that has
/// left or died, and later calls go on without it.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_settle(
    clock: Option<&mut hivesync_simulated_clock>,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| given(clock)?.clock.settle(timeout(timeout_ns)))
}

/// After a time-out: the name of the consumer that has not joined, or has not finished. It is empty if
/// there is none, or `clock` is null. The text stays valid until this is called again, or the clock is
/// closed.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_awaited(
    clock: Option<&mut hivesync_simulated_clock>,
) -> *const c_char {
    let Some(hivesync_simulated_clock { clock, awaited }) = clock else { return c"".as_ptr() };
    *awaited = c_text(clock.awaited().unwrap_or_default());
    awaited.as_ptr()
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_simulated_clock_close(clock: Option<Box<hivesync_simulated_clock>>) {
    close(clock);
}

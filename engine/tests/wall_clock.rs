//! The wall clock steps an hour either way: order, ages and time-outs are unaffected. A suspend, in
//! which only `CLOCK_BOOTTIME` goes on, counts towards ages and deadlines.
//!
//! Stepping the real one would upset the whole machine, so this program interposes on the C
//! library's `clock_gettime`, through which all its clocks are read.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use hivesync::Error;
use hivesync_testkit::{PATIENCE, Role, TestHive};

static STEP_SECONDS: AtomicI64 = AtomicI64::new(0);
static SUSPENDED_SECONDS: AtomicI64 = AtomicI64::new(0);
static READINGS: AtomicI64 = AtomicI64::new(0);

/// # Safety
/// `time` must be valid for writes.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(
    clock: libc::clockid_t,
    time: *mut libc::timespec,
) -> libc::c_int {
    READINGS.fetch_add(1, Relaxed);
    let is_wall =
        [libc::CLOCK_REALTIME, libc::CLOCK_REALTIME_COARSE, libc::CLOCK_TAI].contains(&clock);
    // SAFETY: the caller vouches for `time`.
    unsafe {
        let outcome = libc::syscall(libc::SYS_clock_gettime, clock, time);
        (*time).tv_sec += if is_wall { STEP_SECONDS.load(Relaxed) } else { 0 };
        (*time).tv_sec +=
            if clock == libc::CLOCK_BOOTTIME { SUSPENDED_SECONDS.load(Relaxed) } else { 0 };
        outcome as libc::c_int
    }
}

#[test]
fn a_stepping_wall_clock_changes_nothing() {
    let writer = Role::new(|cue| {
        let mut writer = cue.join("writer").table("t").create().unwrap();
        while let Ok(step) = cue.hear().parse() {
            STEP_SECONDS.store(step, Relaxed);
            writer.commit().unwrap();
        }
    });
    let hive = TestHive::new();
    let (mut reader, mut writer) =
        (hive.join("reader").watch("t").unwrap(), writer.start(&hive, ""));
    let (unstepped, mut last_ns) = (SystemTime::now(), 0);
    for (own, other) in [(0, 3600), (3600, -3600), (-3600, 0), (3600, 3600)] {
        let started = Instant::now();
        writer.tell(&other.to_string());
        let tick = reader.next(PATIENCE).unwrap();
        STEP_SECONDS.store(own, Relaxed);
        assert_eq!(SystemTime::now() < unstepped, own < 0, "the step must be real to this process");
        let readings = READINGS.load(Relaxed);
        let age = tick.age();
        assert!(READINGS.load(Relaxed) > readings, "hivesync must read the interposed clock");
        assert!(!age.is_zero() && age <= started.elapsed());
        assert!(std::mem::replace(&mut last_ns, tick.time_ns()) < last_ns);

        let (started, timeout) = (Instant::now(), Duration::from_millis(80));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(timeout / 4);
                STEP_SECONDS.store(-own, Relaxed);
            });
            assert!(matches!(reader.next(timeout), Err(Error::TimedOut)));
        });
        assert!((timeout..Duration::from_secs(1800)).contains(&started.elapsed()));
    }
}

#[test]
fn what_was_sent_before_a_suspend_is_old_after_it() {
    const HOUR: Duration = Duration::from_secs(3600);
    // In a process of its own, since the clock is the whole process's.
    let robot = Role::new(|cue| {
        let node = cue.join("robot");
        let (mut writer, mut reader) =
            (node.table("t").create().unwrap(), node.watch("t").unwrap());
        writer.commit().unwrap();
        node.sender("robot").unwrap().time_to_live(PATIENCE).send(b"go").unwrap();
        SUSPENDED_SECONDS.store(3600, Relaxed);
        assert!(
            matches!(reader.latest_within(PATIENCE), Err(Error::Stale { age, .. }) if age >= HOUR)
        );
        assert!(node.inbox().unwrap().try_recv().unwrap().is_none());

        // Going to sleep and waking take longer than this.
        std::thread::sleep(Duration::from_millis(11));
        let committed_ns = reader.latest().unwrap().committed_ns();
        let age = Duration::from_nanos(hivesync::now_ns().wrapping_sub(committed_ns));
        assert!(age.abs_diff(HOUR) < PATIENCE);
        writer.commit().unwrap();
        assert_eq!(reader.latest_within(PATIENCE).unwrap().tick(), 2);
    });
    robot.start(&TestHive::new(), "").finish();
}

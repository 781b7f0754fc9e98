//! The hive's clock, real and simulated.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use hivesync::{Error, Node, TableWriter, Value, now_ns};
use hivesync_testkit::{PATIENCE, Raise, TestHive, eventually};

use crate::assert_refused;

const MILLISECOND: Duration = Duration::from_millis(1);
const HOUR_NS: i64 = 3_600_000_000_000;

fn is_real(node: &Node) -> bool {
    let before = now_ns() as i64;
    let now = node.now();
    (before..=now_ns() as i64).contains(&now) && !node.clock().is_simulated
}

#[test]
fn a_real_timer_is_never_early_and_counts_the_cycles_that_it_skips() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let started = Instant::now();
    let mut timer = node.timer(2 * MILLISECOND).unwrap();
    let cycles: u64 = (0..5).map(|_| 1 + timer.wait().unwrap()).sum();
    assert!(started.elapsed() >= 2 * MILLISECOND * cycles as u32);
    node.sleep(10 * MILLISECOND).unwrap();
    assert!(timer.wait().unwrap() >= 4);
    assert!(matches!(
        node.timer(PATIENCE).unwrap().wait_timeout(MILLISECOND),
        Err(Error::TimedOut)
    ));
    assert_refused(node.timer(Duration::ZERO), &["above zero"]);
}

#[test]
fn times_and_ages_follow_a_simulated_clock_until_it_ends() {
    let hive = TestHive::new();
    let (simulator, node) = (hive.join("simulator"), hive.join("node"));
    let mut writer = node.table("t").fields(["x"]).create().unwrap();
    let mut reader = node.watch("t").unwrap();
    let mut subscriber = node.subscribe("t").unwrap();
    writer.commit().unwrap();

    let mut clock = simulator.simulate_clock(-5).unwrap();
    assert_refused(node.simulate_clock(0), &["the hive's clock", "\"simulator\""]);
    assert_eq!(hive.hive().survey().unwrap().clock_driver.unwrap(), "simulator");
    clock.advance_to(HOUR_NS, PATIENCE).unwrap();
    assert!(reader.latest().unwrap().age() < PATIENCE, "an earlier tick ages in real time");
    writer.commit().unwrap();
    node.publisher("t").unwrap().publish(b"").unwrap();
    assert_eq!(subscriber.recv(PATIENCE).unwrap().time_ns(), HOUR_NS);
    thread::sleep(5 * MILLISECOND);
    let values = reader.latest_within(Duration::ZERO).unwrap();
    assert_eq!((values.time_ns(), node.now()), (HOUR_NS, HOUR_NS));
    let commit_time = values.commit_time();

    clock.advance_to(2 * HOUR_NS, PATIENCE).unwrap();
    clock.jump_to(7).unwrap();
    let hour = Duration::from_secs(3600);
    assert_eq!((node.now(), commit_time.age()), (7, hour));
    assert!(matches!(reader.latest_within(hour / 2), Err(Error::Stale { age, .. }) if age == hour));
    let forwarded = node.frame_reader("t").unwrap().next(PATIENCE).unwrap().time.committed_ns;
    assert!(hivesync::uptime_ns().wrapping_sub(forwarded) >= HOUR_NS as u64);

    drop(clock);
    assert!(is_real(&node));
    eventually("the tick ages on", || commit_time.age() > hour);
    assert!(commit_time.age() < hour + PATIENCE);
}

#[test]
fn a_sleep_ends_with_simulated_time_or_when_the_simulation_does() {
    let hive = TestHive::new();
    let (simulator, node) = (hive.join("simulator"), hive.join("node"));
    let mut clock = simulator.simulate_clock(0).unwrap();
    let mut hourly = node.timer(Duration::from_secs(3600)).unwrap();
    let mut quick = node.timer(MILLISECOND).unwrap();
    assert!(matches!(quick.wait_timeout(5 * MILLISECOND), Err(Error::TimedOut)));
    thread::scope(|scope| {
        let sleeper = scope.spawn(|| hourly.wait().unwrap());
        clock.run(0, HOUR_NS + 1, 1e6).unwrap();
        assert_eq!(sleeper.join().unwrap(), 0);
    });
    eventually("the clock is at its limit", || node.now() == HOUR_NS + 1);
    assert_eq!(quick.wait().unwrap(), 3_599_999);
    assert_refused(clock.run(0, 1, f64::NAN), &["speed"]);
    thread::scope(|scope| {
        scope.spawn(|| quick.wait().unwrap());
        drop(clock);
    });
}

fn write(writer: &mut TableWriter, x: f64) {
    writer.set_values("x", &[Value::F64(x)]).unwrap();
    writer.commit().unwrap();
}

fn dawdle(random: &mut fastrand::Rng) {
    if random.u8(..) < 16 {
        thread::sleep(Duration::from_micros(random.u64(..2000)));
    }
}

/// Doubles each tick of `input`, until one is negative.
fn filter(node: &Node, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut output = node.table("filtered").fields(["x"]).create().unwrap();
    let mut input = node.watch("input").unwrap();
    let x = input.field::<f64>("x").unwrap();
    while let value @ 0.0.. = input.next(PATIENCE).unwrap().get(x) {
        dawdle(&mut random);
        write(&mut output, 2.0 * value);
    }
}

/// Every 3 ms, notes the time, the filter's newest value and its age.
fn controller(node: &Node, seed: u64) -> Vec<(i64, f64, Duration)> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut input = node.watch("filtered").unwrap();
    let x = input.field::<f64>("x").unwrap();
    let mut timer = node.timer(3 * MILLISECOND).unwrap();
    let cycle = |_| {
        assert_eq!(timer.wait().unwrap(), 0);
        dawdle(&mut random);
        let values = input.latest().unwrap();
        (node.now(), values.get(x), values.age())
    };
    (0..100).map(cycle).collect()
}

#[test]
fn in_lock_step_a_chain_of_slow_nodes_gives_exactly_the_expected_outputs() {
    for seed in 0..4 {
        let hive = TestHive::new();
        let simulator = hive.join("simulator");
        let mut input = simulator.table("input").fields(["x"]).create().unwrap();
        let mut clock = simulator.simulate_clock(0).unwrap();
        ["controller", "filter"].iter().for_each(|name| clock.lock_step(name).unwrap());
        assert!(matches!(clock.settle(MILLISECOND), Err(Error::TimedOut)));
        assert_eq!(clock.awaited(), Some("controller"));
        let outputs = thread::scope(|scope| {
            scope.spawn(|| filter(&hive.join("filter"), seed));
            let controller = scope.spawn(|| controller(&hive.join("controller"), !seed));
            let mut departures = Vec::new();
            for step in 0..=32 {
                // Short time-outs, which must not change the outcome.
                while let Err(error) = clock.advance_to(step * 10_000_000, MILLISECOND / 4) {
                    match error {
                        Error::TimedOut => {}
                        Error::Offline { node, .. } => departures.push(node.to_string()),
                        other => panic!("{other}"),
                    }
                }
                write(&mut input, if step < 31 { step as f64 } else { -1.0 });
            }
            assert_eq!(departures, ["controller", "filter"]);
            controller.join().unwrap()
        });
        let expected = (1..=100).map(|cycle: i64| {
            // A timer that is due at the time of an input comes before that input.
            let step = (3 * cycle - 1) / 10;
            (cycle * 3_000_000, 2.0 * step as f64, MILLISECOND * (3 * cycle - 10 * step) as u32)
        });
        assert_eq!(outputs, Vec::from_iter(expected));
    }
}

#[test]
fn a_timer_has_the_same_phase_whether_it_is_older_than_the_simulation_or_not() {
    let hive = TestHive::new();
    let (simulator, node) = (hive.join("simulator"), hive.join("node"));
    let older = node.timer(10 * MILLISECOND).unwrap();
    let mut clock = simulator.simulate_clock(0).unwrap();
    let mut timers = [older, node.timer(10 * MILLISECOND).unwrap()];
    for (time_ms, skipped) in [(25, Some(1)), (29, None), (30, Some(0))] {
        clock.advance_to(time_ms * 1_000_000, PATIENCE).unwrap();
        assert_eq!(timers.each_mut().map(|it| it.wait_timeout(Duration::ZERO).ok()), [skipped; 2]);
    }
}

#[test]
fn a_consumer_gets_nothing_between_its_turns() {
    let hive = TestHive::new();
    let (simulator, node) = (hive.join("simulator"), hive.join("consumer"));
    let mut writer = simulator.table("t").fields(["x"]).create().unwrap();
    let mut publisher = simulator.publisher("t").unwrap();
    let (mut reader, mut inbox) = (node.watch("t").unwrap(), node.inbox().unwrap());
    let mut subscriber = node.subscribe("t").unwrap();
    // After a first sample, the subscriber has a quicker way to the next.
    publisher.publish(b"first").unwrap();
    subscriber.recv(PATIENCE).unwrap();
    assert!(subscriber.try_recv().unwrap().is_none());

    let mut clock = simulator.simulate_clock(0).unwrap();
    clock.lock_step("consumer").unwrap();
    write(&mut writer, 1.0);
    publisher.publish(b"second").unwrap();
    simulator.send("consumer", b"message").unwrap();
    let mut read_each = || {
        let sample = subscriber.recv(MILLISECOND).is_ok();
        [sample, reader.next(MILLISECOND).is_ok(), inbox.recv(MILLISECOND).is_ok()]
    };
    assert_eq!(read_each(), [false; 3]);
    assert!(matches!(clock.settle(Duration::ZERO), Err(Error::TimedOut)));
    assert_eq!(read_each(), [true; 3]);
    assert!(matches!(inbox.recv(MILLISECOND), Err(Error::TimedOut)));
    clock.settle(PATIENCE).unwrap();
}

#[test]
fn a_consumer_can_send_and_look_round_before_its_first_turn() {
    let hive = TestHive::new();
    let (simulator, node) = (hive.join("simulator"), hive.join("consumer"));
    let mut clock = simulator.simulate_clock(0).unwrap();
    clock.lock_step("consumer").unwrap();
    node.send("simulator", b"ready").unwrap();
    assert_eq!(simulator.inbox().unwrap().recv(PATIENCE).unwrap().payload(), b"ready");
    assert!(!node.directory().unwrap().list(Duration::ZERO).unwrap().is_empty());
}

#[test]
fn what_a_late_consumer_writes_while_it_starts_is_read_before_the_clock_moves() {
    let hive = TestHive::new();
    let [simulator, early, late] = ["simulator", "early", "late"].map(|name| hive.join(name));
    let mut clock = simulator.simulate_clock(0).unwrap();
    ["early", "late"].iter().for_each(|name| clock.lock_step(name).unwrap());
    let is_over = [AtomicBool::new(false)];
    let (seen, times) = mpsc::channel();
    let listen = |node: Node| {
        let mut inbox = node.inbox().unwrap();
        while !is_over[0].load(Relaxed) {
            if inbox.recv(MILLISECOND).is_ok() {
                seen.send(node.now()).unwrap();
            }
        }
    };
    thread::scope(|scope| {
        let _end = Raise(&is_over);
        scope.spawn(|| listen(early));
        eventually("the early consumer has had its turn", || {
            clock.settle(MILLISECOND).is_err() && clock.awaited() == Some("late")
        });
        late.send("early", b"ready").unwrap();
        scope.spawn(|| listen(late));
        clock.advance_to(5, PATIENCE).unwrap();
        assert_eq!(times.try_recv(), Ok(0));
    });
}

#[test]
fn a_consumer_that_takes_the_place_of_another_does_not_hide_its_departure() {
    let hive = TestHive::new();
    let simulator = hive.join("simulator");
    let mut clock = simulator.simulate_clock(0).unwrap();
    let first = hive.join("first");
    ["first", "second"].iter().for_each(|name| clock.lock_step(name).unwrap());
    drop(first);
    let mut inbox = hive.join("second").inbox().unwrap();
    let is_over = [AtomicBool::new(false)];
    thread::scope(|scope| {
        let _end = Raise(&is_over);
        scope.spawn(|| {
            while !is_over[0].load(Relaxed) {
                assert!(inbox.recv(MILLISECOND).is_err());
            }
        });
        assert!(
            matches!(clock.settle(PATIENCE), Err(Error::Offline { node, .. }) if &*node == "first")
        );
        clock.settle(PATIENCE).unwrap();
    });
}

//! The driver of a simulated clock, and its consumers, are killed and stopped.

use std::time::Duration;

use hivesync::{Error, uptime_ns};
use hivesync_testkit::{Cue, PATIENCE, Role, TestHive, eventually};

const PERIOD: Duration = Duration::from_millis(10);
const PERIOD_NS: i64 = PERIOD.as_nanos() as i64;

/// In each cycle of a timer, says the simulated time. The argument is the node's name.
fn consume(cue: Cue) {
    let node = cue.join(&cue.argument);
    let mut timer = node.timer(PERIOD).unwrap();
    loop {
        timer.wait().unwrap();
        match node.clock() {
            clock if clock.is_simulated => cue.say(clock.now_ns),
            _ => cue.say("real"),
        }
    }
}

#[test]
fn a_killed_driver_leaves_the_hive_on_real_time_at_any_speed() {
    let driver = Role::new(|cue| {
        let node = cue.join("driver");
        let mut clock = node.simulate_clock(0).unwrap();
        let mut writer = node.table("t").fields(["x"]).create().unwrap();
        writer.commit().unwrap();
        if cue.number() != 0 {
            clock.run(0, i64::MAX, cue.number() as f64).unwrap();
        }
        cue.say("running");
        cue.hear();
    });
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut reader = node.watch("t").unwrap();
    for speed in [0, 1, 1000, 1000] {
        let mut driver = driver.start(&hive, speed);
        driver.expect("running");
        let mut timer = node.timer(PERIOD).unwrap();
        std::thread::sleep(PERIOD);
        let last_simulated = node.clock();
        driver.kill();

        let started_ns = uptime_ns();
        let first_real = node.clock();
        assert!(last_simulated.is_simulated && !first_real.is_simulated);
        assert!(first_real.steady_ns >= last_simulated.steady_ns);
        timer.wait_timeout(PATIENCE).unwrap();
        node.sleep(PERIOD).unwrap();
        let passed_ns = node.clock().steady_ns - first_real.steady_ns;
        assert!((PERIOD_NS as u64..=uptime_ns() - started_ns).contains(&passed_ns), "{speed}");
        assert!(matches!(reader.latest_within(PERIOD), Err(Error::Stale { .. })));
    }
}

#[test]
fn a_consumer_waits_for_a_stopped_driver_and_is_freed_by_its_death() {
    let consumer = Role::new(consume);
    let driver = Role::new(|cue| {
        let mut clock = cue.join("driver").simulate_clock(0).unwrap();
        clock.lock_step("consumer").unwrap();
        cue.say("driving");
        clock.advance_to(2 * PERIOD_NS, PATIENCE).unwrap();
        cue.say("advanced");
        cue.hear();
    });
    let hive = TestHive::new();
    let mut driver = driver.start(&hive, "");
    driver.expect("driving");
    let mut consumer = consumer.start(&hive, "consumer");
    (1..=2).for_each(|cycle| consumer.expect(&(cycle * PERIOD_NS).to_string()));
    driver.expect("advanced");
    driver.stop();
    std::thread::sleep(10 * PERIOD);
    assert!(consumer.heard().is_empty());
    driver.kill();
    consumer.expect("real");

    // The next driver finds nothing of the dead one in its way.
    let mut clock = hive.join("driver").simulate_clock(7).unwrap();
    clock.lock_step("consumer").unwrap();
    clock.advance_to(7 + PERIOD_NS, PATIENCE).unwrap();
    let expected = (7 + PERIOD_NS).to_string();
    eventually("the consumer follows the next driver", || consumer.hear() == expected);
}

#[test]
fn the_clock_waits_for_a_stopped_consumer_and_reports_a_killed_one() {
    let role = Role::new(consume);
    let hive = TestHive::new();
    let mut clock = hive.join("driver").simulate_clock(0).unwrap();
    let [mut victim, mut survivor] = ["victim", "survivor"].map(|name| {
        clock.lock_step(name).unwrap();
        role.start(&hive, name)
    });
    let time = |cycle: i64| (cycle * PERIOD_NS).to_string();
    clock.advance_to(PERIOD_NS, PATIENCE).unwrap();

    victim.stop();
    assert!(matches!(clock.advance_to(2 * PERIOD_NS, 10 * PERIOD), Err(Error::TimedOut)));
    assert_eq!((clock.awaited(), clock.now()), (Some("victim"), PERIOD_NS));
    victim.resume();
    clock.advance_to(2 * PERIOD_NS, PATIENCE).unwrap();
    (1..=2).for_each(|cycle| victim.expect(&time(cycle)));

    // It dies in the middle of a turn.
    victim.stop();
    assert!(matches!(clock.settle(PERIOD), Err(Error::TimedOut)));
    victim.kill();
    let outcome = clock.advance_to(3 * PERIOD_NS, PATIENCE);
    assert!(matches!(outcome, Err(Error::Offline { node, .. }) if &*node == "victim"));
    clock.advance_to(3 * PERIOD_NS, PATIENCE).unwrap();

    let mut restarted = role.start(&hive, "victim");
    clock.lock_step("victim").unwrap();
    clock.advance_to(5 * PERIOD_NS, PATIENCE).unwrap();
    (4..=5).for_each(|cycle| restarted.expect(&time(cycle)));
    (1..=5).for_each(|cycle| survivor.expect(&time(cycle)));
}

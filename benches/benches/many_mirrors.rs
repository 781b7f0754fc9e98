//! How long one turn of a bridge takes while the most mirrors that a link can have come and go.
//!
//! Two bridges take turns on one thread. A turn's time is that thread's CPU time, so that other
//! programs do not count.

use std::time::{Duration, Instant};

use hivesync::SecretKey;
use hivesync_netbridge::limits::MAX_SUBSCRIPTIONS;
use hivesync_netbridge::{Bridge, Config, Peer};
use hivesync_testkit::TestHive;
use rustix::time::{ClockId, clock_gettime};

fn cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap()
}

/// Polls the bridges until `is_done`, and prints what their turns took.
fn measure(phase: &str, bridges: &mut [Bridge], mut is_done: impl FnMut() -> bool) {
    let (started, mut turns) = (Instant::now(), Vec::new());
    while !is_done() {
        for _ in 0..50 {
            for bridge in bridges.iter_mut() {
                let before = cpu_time();
                bridge.poll().unwrap();
                turns.push(cpu_time() - before);
            }
        }
    }
    turns.sort();
    let (p99, worst) = (turns[turns.len() * 99 / 100], turns[turns.len() - 1]);
    println!(
        "{phase:<16} {:>6.1?} in all; a turn: p99 {p99:.1?}, worst {worst:.1?}",
        started.elapsed()
    );
}

fn link(rover: &TestHive, base: &TestHive) -> Vec<Bridge> {
    let [rover_key, base_key] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
    // Neither is polled while the tables are opened.
    let config = |key: &SecretKey, hive: &TestHive| {
        Config::new(key.clone()).hive(&hive.hive()).timeout(Duration::from_secs(600))
    };
    let listener = config(&rover_key, rover).listen("tcp://127.0.0.1:0".parse().unwrap());
    let listener = Bridge::start(listener.peers([Peer::new("base", base_key.public())])).unwrap();
    let peer = Peer::new("rover", rover_key.public()).connect(listener.addresses()[0].clone());
    let dialler = Bridge::start(config(&base_key, base).peers([peer])).unwrap();
    vec![listener, dialler]
}

fn main() {
    let (rover, base) = (TestHive::new(), TestHive::new());
    let (robot, viewer) = (rover.join("robot"), base.join("viewer"));
    let mut bridges = link(&rover, &base);
    for number in 0..MAX_SUBSCRIPTIONS {
        robot.table(&number.to_string()).fields(["x"]).create().unwrap().commit().unwrap();
    }
    let watch_all = || -> Vec<_> {
        (0..MAX_SUBSCRIPTIONS).map(|it| viewer.watch(&format!("rover:{it}")).unwrap()).collect()
    };
    let for_a_second = || {
        let started = Instant::now();
        move || started.elapsed().as_secs() >= 1
    };

    let mut readers = watch_all();
    measure("opening", &mut bridges, || readers.iter_mut().all(|it| it.latest().is_ok()));
    measure("idle", &mut bridges, for_a_second());
    drop(readers);
    measure("closing", &mut bridges, || base.files("rover:").is_empty());

    let mut readers = watch_all();
    measure("opening again", &mut bridges, || readers.iter_mut().all(|it| it.latest().is_ok()));
    bridges.pop();
    measure("losing the link", &mut bridges, for_a_second());
}

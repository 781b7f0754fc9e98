//! What a link costs on the wire.

use std::time::Duration;

use hivesync::FieldSpec;
use hivesync_perf::radio::path::Profile;

use super::load::Radio;
use super::*;

const PATH: Profile = Profile::clean("path", 10_000_000, 4).queue_ms(500);

/// Commits at 1 kHz. Returns the bytes of IP a tick in both directions, and the longest that one took.
fn cost(carrier: Carrier, budget_ms: u64) -> (usize, f64) {
    let budget = Duration::from_millis(budget_ms);
    let (mut network, radio) = Radio::linking(carrier, PATH, |peer| peer.latency_budget(budget));
    let mut counter = Counter::new(&network);
    let names = Vec::from_iter((0..30).map(|it| format!("f{it}")));
    let spec = |name| FieldSpec::f64(name).with_resolution(0.001);
    counter.writer.add_fields(names.iter().map(spec)).unwrap();
    let fields = Vec::from_iter(names.iter().map(|it| counter.writer.field::<f64>(it).unwrap()));
    let mut random = fastrand::Rng::with_seed(1);
    let mut worst: f64 = 0.0;
    let mut last = 0.0;
    for step in 0..4000 {
        if step == 2000 {
            radio.take_offered_bytes();
        }
        fields.iter().for_each(|&field| counter.writer.set(field, random.f64() / 10.0));
        counter.commit();
        network.run(1);
        for tick in counter.ticks() {
            if step >= 2000 {
                assert_eq!(tick, last + 1.0, "{carrier:?} has left a tick out");
                worst = worst.max(counter.value - tick);
            }
            last = tick;
        }
    }
    (radio.take_offered_bytes().iter().sum::<usize>() / 2000, worst)
}

#[test]
fn within_a_latency_budget_ticks_share_packets_and_none_is_left_out() {
    for carrier in CARRIERS {
        let (alone, _) = cost(carrier, 0);
        for budget_ms in [20, 100] {
            let (shared, worst) = cost(carrier, budget_ms);
            println!("{carrier:?}: {alone} bytes, and {shared} within {budget_ms} ms; {worst} ms");
            // The frames' bodies are 38 bytes.
            assert!(shared <= 62 && alone >= shared + 40, "{carrier:?}: {alone}, {shared}");
            assert!(worst <= budget_ms as f64 + 10.0, "{carrier:?}: {worst} ms of {budget_ms}");
        }
    }
}

#[test]
fn a_lone_tick_does_not_wait_for_the_latency_budget() {
    let budget = Duration::from_secs(1);
    let (mut network, _) = Radio::linking(Carrier::Udp, PATH, |peer| peer.latency_budget(budget));
    let mut counter = Counter::new(&network);
    for _ in 0..3 {
        network.run(1100);
        counter.commit();
        assert!(counter.converge(&mut network).as_millis() < 10);
    }
}

#[test]
fn dialling_a_silent_peer_backs_off_and_still_finds_it() {
    let mut network = Network::new(1, 2, Carrier::Udp, &[[0, 1]]);
    network.start(0);
    network.run(120_000);
    network.captured = Some(Vec::new());
    network.run(120_000);
    let bytes: usize = network.captured.take().unwrap().iter().map(|it| it.2.len() + 28).sum();
    let each_day = bytes * 720;
    assert!((1_000_000..2_500_000).contains(&each_day), "{each_day}");
    network.start(1);
    assert!(network.run_until("the link is up", |it| it.is_up(0, 1)).as_secs() <= 15);
}

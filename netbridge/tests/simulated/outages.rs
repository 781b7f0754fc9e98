//! How soon a UDP link is fresh again once its radio is back.

use std::time::Duration;

use hivesync_perf::radio::path::Profile;

use super::load::Radio;
use super::*;

const PATH: Profile = Profile::clean("path", 2_000_000, 50).queue_ms(100);

/// Commits at 100 Hz through an outage, and returns how many milliseconds after its end the mirror
/// has a tick from after its end.
fn recovery_ms(network: &mut Network, counter: &mut Counter, outage_ms: u64) -> u64 {
    let mut run = |network: &mut Network, milliseconds: u64| {
        for _ in 0..milliseconds / 10 {
            counter.commit();
            network.run(10);
        }
        (counter.value, counter.mirrored().unwrap_or(0.0))
    };
    run(network, 5000);
    network.weather.cuts.push([0, 1]);
    let (at_end, _) = run(network, outage_ms);
    network.weather.cuts.clear();
    (1..3000).find(|_| run(network, 10).1 > at_end).unwrap() * 10
}

#[test]
fn a_link_that_rides_out_an_outage_is_fresh_at_once() {
    let (mut network, _) = Radio::linking(Carrier::Udp, PATH, |peer| peer);
    network.link_timeout = Some(Duration::from_secs(120));
    (0..2).for_each(|host| network.start(host));
    let mut counter = Counter::new(&network);
    let recoveries =
        [700, 1400, 2000, 2700, 6000, 30_000].map(|it| recovery_ms(&mut network, &mut counter, it));
    assert!(recoveries[..4].iter().all(|ms| *ms < 400), "{recoveries:?}");
    assert!(recoveries.iter().all(|ms| *ms < 800), "{recoveries:?}");
    assert_eq!(network.counts(1, 0).connections, 1);
}

#[test]
fn a_link_that_has_timed_out_is_back_within_a_second() {
    let (mut network, _) = Radio::linking(Carrier::Udp, PATH, |peer| peer);
    let mut counter = Counter::new(&network);
    let recoveries = [3500, 5300, 8100, 12_700, 30_000, 47_300]
        .map(|it| recovery_ms(&mut network, &mut counter, it));
    assert!(recoveries.iter().all(|ms| *ms < 1000), "{recoveries:?}");
}

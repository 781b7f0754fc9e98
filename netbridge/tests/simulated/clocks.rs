//! The offset between the clocks of a link's two hosts.

use std::time::Duration;

use hivesync::clock::ClockOffset;
use hivesync_testkit::Weather;

use super::*;

/// What `host` knows of the other, which must agree with the truth to within its uncertainty.
#[track_caller]
fn checked_offset(network: &Network, nodes: &[Node; 2], host: usize) -> Option<ClockOffset> {
    let other = 1 - host;
    let offset = nodes[host].clock_offset(&format!("h{other}")).unwrap()?;
    let [here, there] =
        [host, other].map(|it| network.clock(it) as i64 - network.hosts[it].suspended);
    let errors = [offset.to_local(there) - here, offset.to_peer(here) - there];
    let is_within = |error: &i64| u128::from(error.unsigned_abs()) <= offset.uncertainty.as_nanos();
    assert!(errors.iter().all(is_within), "{offset:?} is off by {errors:?}");
    Some(offset)
}

fn nodes(network: &Network) -> [Node; 2] {
    [0, 1].map(|host| join(network, host, "node"))
}

#[test]
fn the_true_offset_is_always_within_the_uncertainty() {
    for (seed, carrier) in (0..4).zip(CARRIERS.into_iter().cycle()) {
        let mut network = Network::new(seed, 2, carrier, &[[0, 1]]);
        network.weather = Weather { delay_ms: 20, jitter_ms: 30, loss: 0.1, ..Weather::default() };
        let nodes = nodes(&network);
        (0..2).for_each(|host| network.start(host));
        for _ in 0..200 {
            network.run(25);
            (0..2).for_each(|host| _ = checked_offset(&network, &nodes, host));
        }
        for host in 0..2 {
            let offset = checked_offset(&network, &nodes, host).unwrap();
            assert!((20..=52).contains(&offset.uncertainty.as_millis()), "{offset:?}");
            let links = network.hosts[host].hive.hive().survey().unwrap().links;
            assert_eq!(links[0].clock_offset, Some(offset));
        }
    }
}

#[test]
fn the_time_that_either_host_has_spent_in_suspend_is_left_out() {
    let mut network = Network::pair(Carrier::Udp);
    let nodes = nodes(&network);
    for (host, seconds) in [(1, 3600), (0, 70), (1, 3605)] {
        network.hosts[host].suspended = seconds * 1_000_000_000;
        network.run(200);
        for host in 0..2 {
            let offset = checked_offset(&network, &nodes, host).unwrap();
            assert!(offset.uncertainty < Duration::from_millis(5));
        }
    }
}

#[test]
fn there_is_no_offset_without_a_link() {
    let mut network = Network::pair(Carrier::Tcp);
    let nodes = nodes(&network);
    let is_known = |network: &mut Network| checked_offset(network, &nodes, 0).is_some();
    network.run_until("the offset is known", is_known);
    assert_eq!(nodes[0].clock_offset("stranger").unwrap(), None);
    network.weather.cuts.push([0, 1]);
    network.run_until("the link is down", |it| !it.is_up(0, 1));
    assert!(!is_known(&mut network));
    network.weather.cuts.clear();
    network.run_until("the offset is known again", is_known);
    network.hosts[0].hub = None;
    assert!(!is_known(&mut network));
}

//! Many mirrors come and go a few in each turn, and one that cannot be made says why.

use hivesync::Error;
use hivesync_netbridge::limits::MAX_SUBSCRIPTIONS;

use super::*;

/// Takes one turn of a host's bridge, and returns by how many the files in its hive have changed.
fn files_changed_by_a_turn(network: &mut Network, host: usize, later_ms: u64) -> usize {
    let before = network.hosts[host].hive.files("").len();
    let now = network.clock(host) + later_ms * 1_000_000;
    network.hub(host).turn(now, None).unwrap();
    network.hosts[host].hive.files("").len().abs_diff(before)
}

#[test]
fn one_turn_opens_and_closes_only_a_few_of_many_mirrors() {
    let mut network = Network::pair(Carrier::Tcp);
    let viewer = join(&network, 0, "viewer");
    let subscribers: Vec<_> =
        (0..50).map(|number| viewer.subscribe(&format!("h1:{number}")).unwrap()).collect();
    assert_eq!(files_changed_by_a_turn(&mut network, 0, 0), 2);
    network.run(10);
    assert_eq!(network.hosts[0].hive.files(".seat.").len(), 50);
    drop(subscribers);
    assert_eq!(files_changed_by_a_turn(&mut network, 0, 1100), 4);
    let turns = (0..100).take_while(|_| files_changed_by_a_turn(&mut network, 0, 1100) > 0).count();
    assert_eq!((turns, network.hosts[0].hive.files("h1:").len()), (24, 0));
}

#[test]
fn many_tables_whose_first_ticks_come_together_are_all_mirrored() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        (network.weather.jitter_ms, network.weather.delay_ms) = (5, 1);
        let (viewer, robot) = (join(&network, 0, "viewer"), join(&network, 1, "robot"));
        let mut readers: Vec<_> =
            (0..60).map(|it| viewer.watch(&format!("h1:{it}")).unwrap()).collect();
        let mut writers: Vec<_> =
            (0..60).map(|it| robot.table(&it.to_string()).create().unwrap()).collect();
        network.run(100);
        for _ in 0..3 {
            writers.iter_mut().for_each(|writer| _ = writer.commit().unwrap());
            network.run(1);
        }
        network.run_until("all have the last tick", |_| {
            readers
                .iter_mut()
                .all(|it| it.latest().is_ok_and(|it| it.tick() == 3 && it.writer_alive()))
        });
    }
}

#[test]
fn a_mirror_past_the_limit_says_so_and_comes_once_there_is_room() {
    let mut network = Network::pair(Carrier::Tcp);
    let viewer = join(&network, 0, "viewer");
    let mut others: Vec<_> =
        (0..MAX_SUBSCRIPTIONS).map(|it| viewer.watch(&format!("h1:x{it}")).unwrap()).collect();
    network.run(1);
    let mut counter = Counter::new(&network);
    counter.commit();
    network.run(1);
    let error = counter.reader.latest().unwrap_err();
    assert!(
        matches!(&error, Error::NotMirrored { cause, .. } if cause.contains("limit of 4096")),
        "{error}"
    );
    others.pop();
    counter.converge(&mut network);
}

#[test]
fn a_topic_that_the_peer_cannot_read_says_so_until_it_can() {
    let mut network = Network::pair(Carrier::Tcp);
    let crowd = join(&network, 1, "crowd");
    let mut places: Vec<_> =
        (0..hivesync::limits::MAX_READERS).map(|_| crowd.subscribe("t").unwrap()).collect();
    let mut subscriber = join(&network, 0, "viewer").subscribe("h1:t").unwrap();
    network.run(10);
    let error = subscriber.try_recv().unwrap_err().to_string();
    assert!(error.contains("at the peer, the limit of 512 readers"), "{error}");
    places.pop();
    network.run(1100);
    crowd.publisher("t").unwrap().publish(b"at last").unwrap();
    network.run(10);
    assert_eq!(*subscriber.try_recv().unwrap().unwrap(), *b"at last");
}

//! Links come and go, and tables follow.

use std::time::Duration;

use hivesync::Error;
use hivesync_codec::link::{Item, Stamp, Stream, Update, add_table_frame};
use hivesync_codec::table::{Catalog, Encoder, Encoding, FieldSpec};
use hivesync_testkit::TestHive;

use super::*;

#[test]
fn first_values_come_within_two_round_trips_of_the_secure_channel() {
    for (carrier, call) in CARRIERS.into_iter().flat_map(|it| [(it, [0, 1]), (it, [1, 0])]) {
        let mut network = Network::new(1, 2, carrier, &[call]);
        network.weather.delay_ms = 40;
        let mut counter = Counter::new(&network);
        counter.commit();
        (0..2).for_each(|host| network.start(host));
        // The dialler is secure after the handshake's one round trip.
        assert!(counter.converge(&mut network) <= Duration::from_millis(3 * 80 + 2));
    }
}

#[test]
fn a_pulled_cable_is_noticed_in_time_and_the_link_comes_back() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        counter.commit();
        counter.converge(&mut network);
        network.weather.cuts.push([0, 1]);
        let noticed = network.run_until("both notice", |it| !it.is_up(0, 1) && !it.is_up(1, 0));
        assert!(noticed <= Duration::from_millis(3001), "{noticed:?}");
        assert!(network.has_said(0, "the link to h1 is down: nothing has come from it for 3 s"));
        assert_eq!((counter.mirrored(), counter.reader.latest().unwrap().tick()), (None, 1));

        (0..100).for_each(|_| counter.commit());
        network.run(20_000);
        network.weather.cuts.clear();
        counter.converge(&mut network);
        let (counts, ticks) = (network.counts(1, 0), counter.ticks());
        if carrier == Carrier::Tcp {
            assert_eq!((counts.baselines, counts.resumptions), (1, 1));
            assert_eq!(ticks, (1..=101).map(f64::from).collect::<Vec<_>>());
        } else {
            assert_eq!((ticks, counter.reader.missed()), (vec![1.0, 101.0], 99));
        }
    }
}

#[test]
fn a_gap_that_the_log_has_lost_gets_a_baseline() {
    let mut network = Network::pair(Carrier::Tcp);
    let mut counter = Counter::new(&network);
    counter.commit();
    counter.converge(&mut network);
    network.hosts[1].hub = None;
    (0..10_000).for_each(|_| counter.commit());
    network.start(1);
    counter.converge(&mut network);
    assert_eq!((counter.ticks(), network.counts(1, 0).baselines), (vec![1.0, 10_001.0], 1));
}

#[test]
fn a_gap_whose_log_is_damaged_gets_a_baseline_and_no_wrong_value() {
    let mut network = Network::pair(Carrier::Tcp);
    let mut counter = Counter::new(&network);
    counter.commit();
    counter.converge(&mut network);
    network.hosts[1].hub = None;
    // After a zero, the log's difference has the bits of the value itself.
    for value in [0.0, 1234.5, 7.0, 8.0, 9.0] {
        counter.value = value - 1.0;
        counter.commit();
    }
    assert_eq!(network.hosts[1].hive.replace_in_tables(1234.5, 1234.25), 1);
    network.start(1);
    counter.converge(&mut network);
    let counts = network.counts(1, 0);
    assert_eq!((counter.ticks(), counts.baselines, counts.resumptions), (vec![1.0, 9.0], 1, 0));
}

#[test]
fn after_either_bridge_restarts_both_agree_with_no_new_write() {
    for (carrier, host) in CARRIERS.into_iter().flat_map(|it| [(it, 0), (it, 1)]) {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        counter.commit();
        counter.converge(&mut network);
        network.hosts[host].hub = None;
        network.run_until("the mirror is stale", |_| counter.mirrored().is_none());
        network.start(host);
        counter.converge(&mut network);
        assert_eq!(counter.ticks(), [1.0], "no tick comes twice");
    }
}

#[test]
fn a_peer_that_reboots_before_the_time_out_starts_from_a_fresh_baseline() {
    for carrier in CARRIERS {
        let mut network = Network::new(1, 2, carrier, &[[1, 0]]);
        (0..2).for_each(|host| network.start(host));
        let mut counter = Counter::new(&network);
        (0..5).for_each(|_| counter.commit());
        counter.converge(&mut network);
        counter.ticks();

        // The same fields, tick and place in the log, with other values.
        (network.hosts[1].hub, network.hosts[1].hive) = (None, TestHive::new());
        (counter.writer, counter.written) = Counter::writer(&network);
        counter.value = 1000.0;
        (0..5).for_each(|_| counter.commit());
        network.start(1);
        assert!(counter.converge(&mut network) < Duration::from_millis(100));
        counter.commit();
        counter.converge(&mut network);
        assert_eq!(counter.ticks(), [1005.0, 1006.0]);
        assert_eq!(network.counts(1, 0).baselines, 1);
    }
}

#[test]
fn a_table_crosses_once_and_only_while_it_is_read() {
    let mut network = Network::pair(Carrier::Tcp);
    let (mut writer, _) = Counter::writer(&network);
    let mut commit_ten = |network: &mut Network| {
        network.run(10);
        (0..10).for_each(|_| _ = writer.commit().unwrap());
        (writer.readers(), network.counts(1, 0).ticks_sent)
    };
    assert_eq!(commit_ten(&mut network), (0, 0));
    let readers: Vec<_> =
        (0..5).map(|it| join(&network, 0, &format!("r{it}")).watch("h1:t")).collect();
    assert_eq!(commit_ten(&mut network), (1, 11));
    drop(readers);
    network.run(1100);
    assert_eq!(commit_ten(&mut network), (0, 11));
    assert!(network.hosts[0].hive.files("h1:").is_empty());
}

#[test]
fn what_is_not_exported_is_refused_until_it_is() {
    let mut network = Network::pair(Carrier::Tcp);
    let all = network.hosts[1].peers[0].clone();
    let patterns = ["topic:t", "node:pub*"].map(|it| it.parse().unwrap());
    network.hub(1).set_peers(vec![all.clone().export(patterns)]).unwrap();
    let (mut counter, node) = (Counter::new(&network), join(&network, 0, "node"));
    let (_public, mut log) = (join(&network, 1, "public"), node.subscribe("h1:log").unwrap());
    counter.commit();
    network.run(500);
    assert!(matches!(counter.reader.latest(), Err(Error::Refused { .. })));
    assert!(
        matches!(log.try_recv(), Err(Error::Refused { .. })) && log.try_recv().unwrap().is_none()
    );
    assert!(matches!(node.send("h1:writer", b""), Err(Error::Offline { .. })));
    node.send("h1:public", b"").unwrap();

    network.hub(1).set_peers(vec![all]).unwrap();
    counter.converge(&mut network);
    node.send("h1:writer", b"").unwrap();
}

#[test]
fn when_all_dial_all_each_pair_keeps_one_link_and_nothing_goes_round() {
    for (seed, carrier) in (0..6).zip(CARRIERS.into_iter().cycle()) {
        let calls: Vec<_> = (0..9).map(|it| [it / 3, it % 3]).collect();
        let mut network = Network::new(seed, 3, carrier, &calls);
        (network.weather.delay_ms, network.weather.jitter_ms) = (seed, 3 * seed);
        (0..3).for_each(|host| network.start(host));
        let nodes = [0, 1, 2].map(|host| join(&network, host, "node"));
        let topics =
            nodes.iter().zip([1, 2, 0]).map(|(node, next)| node.subscribe(&format!("h{next}:log")));
        let mut topics: Vec<_> = topics.map(Result::unwrap).collect();
        network.run(1000);
        let connections = network.counts(0, 1).connections;
        nodes[1].publisher("log").unwrap().publish(b"once").unwrap();
        network.run(5000);
        let heard =
            topics.iter_mut().map(|it| (0..9).filter(|_| it.try_recv().unwrap().is_some()).count());
        assert_eq!(heard.collect::<Vec<_>>(), [1, 0, 0]);
        assert!(calls.iter().all(|&[host, other]| network.is_up(host, other) == (host != other)));
        assert_eq!(network.counts(0, 1).connections, connections);
        assert!(matches!(nodes[0].watch("h1:h2:t"), Err(Error::BadName { .. })));
    }
}

#[test]
fn a_mirror_that_has_diverged_is_repaired_and_counted() {
    let mut network = Network::pair(Carrier::Tcp);
    let mut counter = Counter::new(&network);
    counter.writer.add_fields([FieldSpec::f64("idle").array(100)]).unwrap();
    counter.commit();
    counter.converge(&mut network);

    let catalog = Catalog::new(Encoding::Packed, counter.writer.fields().to_vec()).unwrap();
    let (wrong, mut frames, mut bytes) =
        (Encoder::new(catalog, 1, &[7; 202]), Vec::new(), Vec::new());
    add_table_frame(&mut frames, |out| wrong.state().write_full_sync(50..51, out));
    let step = Stamp::default();
    let update =
        Update { id: 1, writer_alive: true, source: None, chain: None, step, frames: &frames };
    Item::Update(update).write_with_length(&mut bytes);
    network.hub(1).send_raw(Some(Stream::State), &bytes);
    let idle = counter.reader.array::<f64>("idle", 100).unwrap();
    let is_right =
        |it: &mut Counter| it.reader.latest().unwrap().elements(idle).all(|it| it == 0.0);
    network.run(5);
    assert!(!is_right(&mut counter));

    (0..59).for_each(|_| counter.commit());
    counter.converge(&mut network);
    assert!(is_right(&mut counter));
    assert_eq!((network.counts(0, 1).repairs, network.counts(1, 0).baselines), (1, 1));
}

#[test]
fn a_table_that_is_ruined_goes_stale_until_a_writer_restarts() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        counter.commit();
        counter.converge(&mut network);
        let file = std::fs::File::options()
            .write(true)
            .open(&network.hosts[1].hive.files(".data.")[0])
            .unwrap();
        let ruin = vec![0xFF; file.metadata().unwrap().len() as usize - 256];
        std::os::unix::fs::FileExt::write_all_at(&file, &ruin, 256).unwrap();
        network.run_until("it is stale", |_| counter.mirrored().is_none());
        assert!(network.has_said(1, "cannot read a table for it") && network.is_up(0, 1));

        counter.writer = join(&network, 1, "other").table("spare").create().unwrap();
        (counter.writer, counter.written) = Counter::writer(&network);
        counter.commit();
        counter.converge(&mut network);
    }
}

//! A UDP link whose path changes under it, and one that has lasted.

use std::net::SocketAddr;

use hivesync::FieldSpec;
use hivesync_codec::link::{Ack, LinkFrame};
use hivesync_perf::radio::path::Profile;
use hivesync_testkit::path_from;

use super::load::{Camera, Radio};
use super::*;

const PATH: Profile = Profile::clean("path", 2_000_000, 200).queue_ms(1000);

/// Commits at 100 Hz beside a camera, and returns how many milliseconds behind the mirror was at worst.
fn worst_staleness(network: &mut Network, counter: &mut Counter, camera: &mut Camera) -> f64 {
    let mut worst: f64 = 0.0;
    for _ in 0..400 {
        counter.commit();
        camera.run(network, 10);
        worst = worst.max(10.0 * (counter.value - counter.mirrored().unwrap_or(0.0)));
    }
    worst
}

#[test]
fn the_link_follows_a_dialler_that_only_receives_to_a_new_port_and_a_new_host() {
    let (mut network, _) = Radio::linking(Carrier::Udp, PATH, |peer| peer);
    let mut counter = Counter::new(&network);
    let mut camera = Camera::overloading(&network, PATH);
    worst_staleness(&mut network, &mut counter, &mut camera);
    for address in ["10.0.0.0:999", "10.9.9.9:999"] {
        network.readdress(0, |_| address.parse().unwrap());
        let staleness = worst_staleness(&mut network, &mut counter, &mut camera);
        assert!((200.0..700.0).contains(&staleness), "{address}: {staleness}");
        assert!(network.has_said(1, &format!("has moved to udp://{address}")));
        assert!(camera.run(&mut network, 3000) > 0.8 * PATH.bytes_per_second());
    }
    assert_eq!(network.counts(1, 0).connections, 1);
}

#[test]
fn a_packet_that_is_sent_again_or_changed_moves_no_link() {
    let mut network = Network::pair(Carrier::Udp);
    let mut counter = Counter::new(&network);
    network.captured = Some(Vec::new());
    network.run(2000);
    let elsewhere: SocketAddr = "10.6.6.6:666".parse().unwrap();
    let captured = network.captured.take().unwrap();
    let identified = captured.into_iter().filter(|(host, _, bytes)| *host == 0 && bytes[0] == 6);
    let mut count = 0;
    for (_, _, mut bytes) in identified {
        let now = network.clock(1);
        network.hub(1).datagram(path_from(elsewhere), &bytes, now);
        // A number that is yet to come.
        bytes[10] += 1;
        network.hub(1).datagram(path_from(elsewhere), &bytes, now);
        count += 2;
    }
    counter.commit();
    counter.converge(&mut network);
    assert!(count >= 8 && !network.has_said(1, "has moved"));
    assert_eq!(network.counts(1, 0).packets_rejected, count);
}

#[test]
fn little_goes_to_a_new_address_that_does_not_answer_its_challenge() {
    let mut network = Network::pair(Carrier::Udp);
    let mut camera = Camera::new(&network, "camera", 50_000);
    camera.run(&mut network, 500);
    // The dialler forges a stranger's address on all its packets. Its own still gets nothing.
    let stranger = path_from("10.6.6.6:666".parse().unwrap());
    network.weather.cuts.push([0, 1]);
    for _ in 0..2000 {
        network.captured = Some(Vec::new());
        camera.run(&mut network, 1);
        let now = network.clock(1);
        for (_, _, bytes) in network.captured.take().unwrap().iter().filter(|it| it.0 == 0) {
            network.hub(1).datagram(stranger, bytes, now);
        }
        if network.has_said(1, "has moved to udp://10.6.6.6") {
            break;
        }
    }
    let before = network.counts(1, 0);
    // It claims that all has arrived.
    for _ in 0..20 {
        let largest = network.counts(1, 0).packets_sent - 1;
        let mut frames = Vec::new();
        LinkFrame::Ack(Ack { largest, delay_us: 0, span: 1000, missing: &[] }).write(&mut frames);
        network.captured = Some(Vec::new());
        network.hub(0).send_raw(None, &frames);
        camera.run(&mut network, 20);
        let now = network.clock(1);
        for (_, _, bytes) in network.captured.take().unwrap().iter().filter(|it| it.0 == 0) {
            network.hub(1).datagram(stranger, bytes, now);
        }
    }
    let after = network.counts(1, 0);
    let bytes = after.bytes_sent - before.bytes_sent;
    assert!(network.is_up(1, 0) && (2000..14_000).contains(&bytes), "{bytes}");
}

#[test]
fn the_link_finds_its_paths_mtu_and_survives_a_black_hole() {
    let (mut network, radio) = Radio::linking(Carrier::Udp, PATH, |peer| peer);
    let mut camera = Camera::overloading(&network, PATH);
    for (mtu, expected) in [(1500, 1440..=1472), (1280, 1200..=1252), (576, 480..=548)] {
        radio.change(Profile { mtu, ..PATH }, &network);
        camera.run(&mut network, 10_000);
        network.captured = Some(Vec::new());
        let share = camera.run(&mut network, 2000) / PATH.bytes_per_second();
        let captured = network.captured.take().unwrap();
        let mut lengths =
            Vec::from_iter(captured.iter().filter(|it| it.0 == 1).map(|it| it.2.len()));
        lengths.sort_unstable();
        let median = lengths[lengths.len() / 2];
        assert!(expected.contains(&median) && share > 0.65, "{mtu}: {median} bytes, {share}");
    }
    assert_eq!(network.counts(1, 0).connections, 1);
}

#[test]
fn a_link_comes_up_on_a_path_that_drops_long_packets_from_the_start() {
    let (mut network, _) = Radio::linking(Carrier::Udp, Profile { mtu: 600, ..PATH }, |peer| peer);
    let mut counter = Counter::new(&network);
    let names = (0..2000).map(|it: u64| format!("f{}", it.wrapping_mul(0x9E37_79B9_7F4A_7C15)));
    counter.writer.add_fields(names.map(FieldSpec::f64)).unwrap();
    counter.commit();
    assert!(counter.converge(&mut network).as_secs() < 5);
    assert_eq!(network.counts(1, 0).connections, 1);
}

#[test]
fn ticks_that_are_longer_than_a_datagram_do_not_wait_for_each_other() {
    let (mut network, _) = Radio::linking(Carrier::Udp, PATH, |peer| peer);
    let mut counter = Counter::new(&network);
    let names = Vec::from_iter((0..400).map(|it| format!("f{it}")));
    counter.writer.add_fields(names.iter().map(FieldSpec::f64)).unwrap();
    let fields = Vec::from_iter(names.iter().map(|it| counter.writer.field::<f64>(it).unwrap()));
    let mut random = fastrand::Rng::with_seed(1);
    let mut ticks = 0;
    // 3.5 KB each, at 50 Hz and then between short ones. One in each round trip would be 50.
    for step in 0..700 {
        if step < 450 || step % 7 == 0 {
            fields.iter().for_each(|&field| counter.writer.set(field, random.f64()));
        }
        counter.commit();
        network.run(20);
        ticks = counter.ticks().len() + if step < 200 { 0 } else { ticks };
    }
    assert!(ticks >= 480, "{ticks}");
    counter.converge(&mut network);
}

#[test]
fn a_link_renews_its_keys_and_loses_nothing_by_that() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        network.weather.delay_ms = 30;
        let mut counter = Counter::new(&network);
        counter.commit();
        network.run(119_000);
        counter.ticks();
        let mut ticks = 0;
        for _ in 0..200 {
            counter.commit();
            network.run(10);
            ticks += counter.ticks().len();
        }
        counter.converge(&mut network);
        assert_eq!(ticks + counter.ticks().len(), 200, "{carrier:?}");
        assert_eq!([0, 1].map(|host| network.hub(host).key_renewals()), [1, 1]);
        for [host, other] in [[0, 1], [1, 0]] {
            let counts = network.counts(host, other);
            assert_eq!((counts.connections, counts.packets_rejected), (1, 0));
        }
    }
}

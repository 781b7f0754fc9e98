//! A cap or a slow link replaces a value only by a newer one of its stream.

use std::time::Duration;

use hivesync::policy::events::{Delivery, Draft, Events, Filter, Subscription};

use super::*;

/// Host 1 sends each stream ten times a second.
fn capped_pair(carrier: Carrier) -> Network {
    let mut network = Network::pair(carrier);
    let peer = network.hosts[1].peers[0].clone().max_hz(10.0);
    network.hub(1).set_peers(vec![peer]).unwrap();
    network
}

fn event_ends(network: &mut Network) -> (Events, Subscription) {
    let filter = Filter::new().kind(20_000).kind(20_001);
    let subscription = join(network, 0, "robot").events().subscribe([filter]).unwrap();
    network.run(200);
    (join(network, 1, "base").events(), subscription)
}

fn publish(events: &mut Events, draft: Draft) {
    events.publish(draft, Duration::ZERO).unwrap();
}

/// The contents that have come, and how many were missed.
fn heard(subscription: &mut Subscription) -> (Vec<String>, u64) {
    let (mut contents, mut missed) = (Vec::new(), 0);
    while let Some(delivery) = subscription.try_next().unwrap() {
        match delivery {
            Delivery::Event(event) => {
                contents.push(String::from_utf8_lossy(event.content()).trim().into())
            }
            Delivery::Missed(count) => missed += count,
            _ => {}
        }
    }
    (contents, missed)
}

#[test]
fn under_a_cap_each_publisher_of_a_topic_is_heard() {
    for carrier in CARRIERS {
        let mut network = capped_pair(carrier);
        let mut subscriber = join(&network, 0, "viewer").subscribe("h1:t").unwrap();
        let mut publishers =
            ["rare", "busy"].map(|name| join(&network, 1, name).publisher("t").unwrap());
        network.run(200);
        for step in 0..1000 {
            if step % 200 == 50 {
                publishers[0].publish(b"rare").unwrap();
            }
            publishers[1].publish(b"busy").unwrap();
            network.run(1);
        }
        let got: Vec<_> =
            std::iter::from_fn(|| subscriber.try_recv().unwrap().map(|it| it.to_vec())).collect();
        let count = |payload: &[u8]| got.iter().filter(|it| *it == payload).count();
        assert_eq!((count(b"rare"), count(b"busy")), (5, 10));
    }
}

#[test]
fn under_a_cap_each_publisher_of_a_bulk_topic_is_heard() {
    let mut network = capped_pair(Carrier::Tcp);
    let mut frames = join(&network, 0, "viewer").bulk("h1:camera").depth(4).subscribe().unwrap();
    let node = join(&network, 1, "cameras");
    let mut cameras = [(); 2].map(|()| node.bulk("camera").publisher(1).unwrap());
    network.run(200);
    let mut counts = [0; 2];
    for _ in 0..1000 {
        (0..).zip(&mut cameras).for_each(|(number, camera)| camera.publish(&[number]).unwrap());
        network.run(1);
        while let Some(frame) = frames.try_recv().unwrap() {
            counts[usize::from(frame[0])] += 1;
        }
    }
    assert_eq!(counts, [10, 10]);
}

#[test]
fn under_a_cap_an_event_gives_way_only_to_one_with_its_author_kind_and_tags() {
    for carrier in CARRIERS {
        let mut network = capped_pair(carrier);
        let (mut base, mut subscription) = event_ends(&mut network);
        let mut other = join(&network, 1, "other").events();
        publish(&mut base, Draft::new(20_001, "first"));
        network.run(5);
        publish(&mut base, Draft::new(20_001, "replaced"));
        publish(&mut base, Draft::new(20_000, "stop arm").tag("what", ["arm"]));
        publish(&mut base, Draft::new(20_000, "stop wheels").tag("what", ["wheels"]));
        publish(&mut base, Draft::new(20_001, "newest"));
        network.run(5);
        publish(&mut other, Draft::new(20_001, "another's"));
        network.run(5);
        assert_eq!(heard(&mut subscription).0, ["first"]);
        network.run(100);
        let (contents, missed) = heard(&mut subscription);
        assert_eq!(contents, ["stop arm", "stop wheels", "newest", "another's"]);
        assert_eq!(missed, 1);
    }
}

#[test]
fn no_cap_delays_or_replaces_an_urgent_event() {
    for carrier in CARRIERS {
        let mut network = capped_pair(carrier);
        let (mut base, mut subscription) = event_ends(&mut network);
        publish(&mut base, Draft::new(20_001, "heartbeat"));
        network.run(5);
        heard(&mut subscription);
        (0..20).for_each(|_| publish(&mut base, Draft::new(20_000, "stop").urgent()));
        network.run(10);
        assert_eq!(heard(&mut subscription), (vec!["stop".to_owned(); 20], 0));
    }
}

#[test]
fn a_flood_that_a_link_is_too_slow_for_costs_no_other_stream_its_event() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let (mut base, mut subscription) = event_ends(&mut network);
        network.weather.bytes_per_second = Some(100_000);
        let mut contents = Vec::new();
        for step in 0..400 {
            publish(&mut base, Draft::new(20_001, " ".repeat(10_000)));
            match step {
                200 => publish(&mut base, Draft::new(20_000, "usual")),
                201 => publish(&mut base, Draft::new(20_000, "urgent").urgent()),
                _ => {}
            }
            network.run(10);
            contents.extend(heard(&mut subscription).0);
        }
        assert!(contents.len() < 100);
        contents.retain(|content| !content.is_empty());
        contents.sort();
        assert_eq!(contents, ["urgent", "usual"]);
    }
}

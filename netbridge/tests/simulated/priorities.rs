//! The priorities and caps of exports, and what a link does with data that is too much for it.

use hivesync_netbridge::Peer;
use hivesync_perf::radio::path::Profile;

use super::load::{Camera, Radio, milliseconds};
use super::*;

/// 100,000 bytes a second.
const PATH: Profile = Profile::clean("path", 800_000, 40).queue_ms(5000);

fn exporting(patterns: &[&str]) -> impl FnOnce(Peer) -> Peer {
    move |peer| peer.export(patterns.iter().map(|text| text.parse().unwrap()))
}

/// The kilobytes a second that arrive of two cameras, `a` and `b`, which each offer 250.
fn camera_rates(carrier: Carrier, exports: &[&str]) -> [usize; 2] {
    let (mut network, _) = Radio::linking(carrier, PATH, exporting(exports));
    let mut cameras = ["a", "b"].map(|topic| Camera::new(&network, topic, 5000));
    for step in 0..7000 {
        for camera in &mut cameras {
            camera.received_bytes *= usize::from(step != 2000);
            camera.step(&network);
        }
        network.run(1);
    }
    cameras.map(|camera| camera.received_bytes / 5000)
}

#[test]
fn equals_share_the_link_and_a_lower_priority_gets_what_is_left() {
    for carrier in CARRIERS {
        let [a, b] = camera_rates(carrier, &["*"]);
        assert!(a.abs_diff(b) <= 2 && a + b >= 80, "{carrier:?}: {a}, {b}");
        let [a, b] = camera_rates(carrier, &["a priority=low", "*"]);
        assert!(a == 0 && b >= 80, "{carrier:?}: {a}, {b}");
        let [a, b] = camera_rates(carrier, &["b max_hz=4", "a priority=normal", "* priority=high"]);
        assert!(a >= 60 && (19..=21).contains(&b), "{carrier:?}: {a}, {b}");
        let [a, b] = camera_rates(carrier, &["a max_bytes_per_second=10000", "b"]);
        assert!((8..=11).contains(&a) && b >= 70, "{carrier:?}: {a}, {b}");
    }
}

#[test]
fn a_pattern_caps_only_the_tables_that_match() {
    for carrier in CARRIERS {
        for (pattern, expected) in [("t max_hz=10", 19..=22), ("other max_hz=10", 190..=200)] {
            let (mut network, _) = Radio::linking(carrier, PATH, exporting(&[pattern, "*"]));
            let mut counter = Counter::new(&network);
            network.run(200);
            for _ in 0..200 {
                counter.commit();
                network.run(10);
            }
            counter.converge(&mut network);
            let ticks = counter.ticks().len();
            assert!(expected.contains(&ticks), "{carrier:?}, {pattern}: {ticks}");
        }
    }
}

#[test]
fn a_topic_that_stays_too_much_for_the_link_drops_samples_and_stays_fresh() {
    for carrier in CARRIERS {
        let (mut network, _) = Radio::linking(carrier, PATH, |peer| peer);
        let mut subscriber = join(&network, 0, "viewer").subscribe("h1:scan").unwrap();
        let mut publisher = join(&network, 1, "lidar").publisher("scan").unwrap();
        network.run_until("it has subscribed", |_| publisher.subscribers() == 1);
        let mut oldest = 0;
        let mut missed = 0;
        for step in 0..8000 {
            let now = milliseconds(&network);
            publisher.publish(&now.to_be_bytes().repeat(50)).unwrap();
            network.run(1);
            while let Some(sample) = subscriber.try_recv().unwrap() {
                let age = now - u64::from_be_bytes(*sample.payload().first_chunk().unwrap());
                oldest = if step < 2000 { 0 } else { oldest.max(age) };
                missed += sample.missed();
            }
        }
        assert!((1..300).contains(&oldest) && missed > 5000, "{carrier:?}: {oldest} ms, {missed}");
    }
}

#[test]
fn one_senders_long_messages_do_not_hold_up_anothers() {
    for carrier in CARRIERS {
        let (mut network, _) = Radio::linking(carrier, PATH, |peer| peer);
        let mut inbox = join(&network, 0, "base").inbox().unwrap();
        let [mapper, pilot] = ["mapper", "pilot"].map(|name| join(&network, 1, name));
        network.run_until("the node is known", |_| mapper.send("h0:base", &[0; 60_000]).is_ok());
        network.run(100);
        pilot.send("h0:base", b"left").unwrap();
        let mut first = None;
        let took = network.run_until("a message has come", |_| {
            first = inbox.try_recv().unwrap().map(|message| message.payload().len());
            first.is_some()
        });
        assert!(
            first == Some(4) && took.as_millis() < 150,
            "{carrier:?}: {first:?} after {took:?}"
        );
    }
}

//! Bulk topics across a link.

use hivesync::{Error, Frame};

use super::*;

fn pattern(number: u8, len: usize) -> Vec<u8> {
    (0..len).map(|at| number.wrapping_add((at % 251) as u8)).collect()
}

#[test]
fn frames_of_growing_sizes_cross_whole_even_where_packets_are_lost() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        network.weather.loss = 0.02;
        let mut frames = join(&network, 0, "viewer").bulk("h1:camera").subscribe().unwrap();
        let mut camera = join(&network, 1, "camera").bulk("camera").publisher(3 << 20).unwrap();
        network.run_until("the bridge subscribes", |_| camera.subscribers() == 1);
        let mut held = Vec::<Frame>::new();
        for (number, len) in (0..).zip([0, 16 << 10, 100_000, 3 << 20]) {
            camera.publish(&pattern(number, len)).unwrap();
            network.run_until("it comes", |_| {
                frames.try_recv().unwrap().map(|it| held.push(it)).is_some()
            });
        }
        assert!(
            (0..)
                .zip(&held)
                .all(|(number, it)| **it == pattern(number, it.len()) && it.missed() == 0)
        );
        assert_eq!(
            held.iter().map(|it| it.len()).collect::<Vec<_>>(),
            [0, 16 << 10, 100_000, 3 << 20]
        );
    }
}

#[test]
fn a_slow_link_sends_the_newest_frame_next_and_starves_neither_tables_nor_topics() {
    let mut network = Network::pair(Carrier::Tcp);
    network.weather.bytes_per_second = Some(1_000_000);
    let (viewer, driver, mut counter) =
        (join(&network, 0, "viewer"), join(&network, 1, "camera"), Counter::new(&network));
    let (mut frames, mut camera) = (
        viewer.bulk("h1:camera").subscribe().unwrap(),
        driver.bulk("camera").publisher(500_000).unwrap(),
    );
    let (mut lines, mut log) =
        (viewer.subscribe("h1:log").unwrap(), driver.publisher("log").unwrap());
    network.run_until("the bridge subscribes", |_| camera.subscribers() + log.subscribers() == 2);
    for number in 0..5 {
        camera.publish(&pattern(number, 500_000)).unwrap();
        network.run(10);
    }
    counter.commit();
    log.publish(b"").unwrap();
    counter.converge(&mut network);
    network.run_until("the sample comes", |_| lines.try_recv().unwrap().is_some());
    assert!(frames.try_recv().unwrap().is_none(), "they have passed the first frame");
    let mut seen = Vec::new();
    network.run_until("two frames come", |_| {
        seen.extend(frames.try_recv().unwrap().map(|it| (it[0], it.missed())));
        seen.len() == 2
    });
    assert_eq!((seen, network.counts(1, 0).samples_skipped), (vec![(0, 0), (4, 3)], 3));

    // A frame that a restart cuts short is never shown.
    camera.publish(&pattern(5, 500_000)).unwrap();
    network.run(100);
    network.hosts[1].peers[0] = network.hosts[1].peers[0].clone().export(["log".parse().unwrap()]);
    network.start(1);
    network.run_until("it is refused", |_| match frames.try_recv() {
        Ok(frame) => frame.is_some_and(|_| panic!("a part of a frame has come")),
        Err(error) => matches!(error, Error::Refused { .. }),
    });
}

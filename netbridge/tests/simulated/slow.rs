//! A slow, lossy or capped link gives fresh state, and says what it has left out.

use hivesync::FieldSpec;

use super::*;

/// Commits at 1 kHz, and returns how many ticks behind the mirror was at worst in the second half.
fn worst_lag(network: &mut Network, counter: &mut Counter, milliseconds: u64) -> f64 {
    let lags = (0..milliseconds).map(|_| {
        counter.commit();
        network.run(1);
        counter.value - counter.mirrored().unwrap_or(0.0)
    });
    lags.collect::<Vec<_>>()[milliseconds as usize / 2..]
        .iter()
        .fold(0.0, |worst, lag| lag.max(worst))
}

#[test]
fn a_link_that_keeps_up_carries_every_tick() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        network.weather.delay_ms = 10;
        network.run(100);
        assert!(worst_lag(&mut network, &mut counter, 1000) <= 11.0);
        counter.converge(&mut network);
        // On UDP the first update is awaited.
        assert!(counter.ticks().len() >= if carrier == Carrier::Tcp { 1000 } else { 975 });
    }
}

#[test]
fn a_throttled_link_behind_a_deep_queue_stays_fresh_and_recovers() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        (network.weather.bytes_per_second, network.weather.delay_ms) = (Some(10_000), 10);
        let lag = worst_lag(&mut network, &mut counter, 20_000);
        assert!(lag < 600.0, "{carrier:?}: {lag}");
        let counts = network.counts(1, 0);
        assert!(counts.ticks_merged > 5000 && counts.connections == 1, "{counts:?}");
        network.weather.bytes_per_second = None;
        assert!(worst_lag(&mut network, &mut counter, 2000) <= 11.0);
    }
}

#[test]
fn on_udp_a_lost_packet_holds_up_no_later_tick() {
    let mut network = Network::new(1, 2, Carrier::Udp, &[[0, 1]]);
    (network.weather.loss, network.weather.delay_ms) = (0.2, 30);
    (0..2).for_each(|host| network.start(host));
    let mut counter = Counter::new(&network);
    counter.commit();
    counter.converge(&mut network);
    // Waiting for one repeat would cost a round trip, of 60.
    let lag = worst_lag(&mut network, &mut counter, 6000);
    assert!(lag <= 30.0 + 10.0, "{lag}");
    assert!(network.counts(1, 0).packets_lost > 500);
}

#[test]
fn caps_hold_and_change_while_the_link_runs() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let (mut counter, peer) = (Counter::new(&network), network.hosts[1].peers[0].clone());
        let mut two_seconds = |peer| {
            network.hub(1).set_peers(vec![peer]).unwrap();
            let before = network.counts(1, 0);
            let lag = worst_lag(&mut network, &mut counter, 2000);
            let after = network.counts(1, 0);
            assert_eq!(after.connections, 1);
            (after.ticks_sent - before.ticks_sent, after.bytes_sent - before.bytes_sent, lag)
        };
        let (ticks, _, lag) = two_seconds(peer.clone().max_hz(10.0));
        assert!((20..=21).contains(&ticks) && lag <= 102.0, "{ticks}, {lag}");
        let (_, bytes, lag) = two_seconds(peer.clone().max_bytes_per_second(5000));
        assert!((2000..12_000).contains(&bytes) && lag < 150.0, "{bytes}, {lag}");
        assert!(two_seconds(peer).0 >= 1990);
    }
}

#[test]
fn each_hop_counts_the_large_samples_that_it_leaves_out() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut frames = join(&network, 0, "viewer").subscribe("h1:frames").unwrap();
        let mut camera = join(&network, 1, "camera").publisher("frames").unwrap();
        (network.weather.bytes_per_second, network.weather.loss) = (Some(600_000), 0.05);
        network.run_until("it has subscribed", |_| camera.subscribers() == 1);
        // Three times what the link carries, to a subscriber that reads only at the end.
        for number in 1..=150 {
            camera.publish(&[number; 60_000]).unwrap();
            network.run(33);
        }
        network.run(3000);
        let (sent, received) = (network.counts(1, 0), network.counts(0, 1));
        assert!(sent.samples_skipped > 50 && sent.samples_sent > 20, "{sent:?}");
        assert_eq!(sent.samples_sent + sent.samples_skipped, 150);
        assert_eq!(
            (received.samples_received, received.samples_missed),
            (sent.samples_sent, sent.samples_skipped)
        );
        assert_eq!(sent.packets_lost > 0, carrier == Carrier::Udp);
        let last = frames.try_recv().unwrap().unwrap();
        assert_eq!((last.payload(), last.missed()), (&[150; 60_000][..], 149));
    }
}

#[test]
fn the_widest_table_crosses_a_lossy_link() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        (network.weather.loss, network.weather.delay_ms) = (0.2, 2);
        let mut counter = Counter::new(&network);
        counter
            .writer
            .add_fields((1..65_535).map(|it| FieldSpec::f64(format!("field/{it}"))))
            .unwrap();
        for _ in 0..2 {
            counter.commit();
            counter.converge(&mut network);
        }
        assert_eq!(counter.reader.snapshot().unwrap().fields().len(), 65_535);
    }
}

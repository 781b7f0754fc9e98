//! The profiles of `bench radio`, in simulated time.

use hivesync::FieldSpec;
use hivesync_perf::radio::path::Profile;

use super::load::{Camera, Radio, SmallData};
use super::*;

/// The simulation's TCP repeats nothing, so it needs a path that drops nothing.
fn carriers_for(profile: Profile) -> &'static [Carrier] {
    if profile.loss == 0.0 && profile != Profile::SHALLOW { &CARRIERS } else { &[Carrier::Udp] }
}

fn camera_and_small_data_share(profile: Profile, seconds: u64) {
    for &carrier in carriers_for(profile) {
        let (mut network, radio) = Radio::linking(carrier, profile, |peer| peer);
        let mut small = SmallData::new(&mut network);
        let mut camera = Camera::overloading(&network, profile);
        let warm_up = 2000 + 16 * profile.round_trip.as_millis() as u64;
        for step in 0..warm_up + 1000 * seconds {
            if step == warm_up {
                camera.received_bytes = 0;
                small.forget();
                radio.take_offered_bytes();
            }
            camera.step(&network);
            small.step(&network);
            network.run(1);
        }
        let capacity = profile.bytes_per_second() * seconds as f64;
        let share = camera.received_bytes as f64 / capacity;
        let offered = radio.take_offered_bytes()[1] as f64 / capacity;
        let ages = small.age_at(95);
        let found =
            format!("{} {carrier:?}: {share:.2}, offered {offered:.2}, {ages:?} ms", profile.name);
        println!("{found}");
        // The small data, with its copies, takes up to 1,800 bytes a second.
        let left = 1.0 - 1800.0 / profile.bytes_per_second();
        assert!(share >= left * if profile.loss > 0.0 { 0.65 } else { 0.8 }, "{found}");
        assert!(offered <= 1.2, "{found}");
        if profile.bits_per_second >= 128_000 {
            let limit = profile.round_trip.as_millis() as u64 + 250;
            assert!(ages.iter().all(|&age| age <= limit), "{found}");
        }
        let [ticks, samples, messages] = small.ages.each_ref().map(Vec::len);
        assert!(2 * ticks >= small.sent, "{found}: {ticks} ticks");
        assert!(samples.min(messages) + 8 >= small.sent, "{found}: {samples}, {messages}");
        assert_eq!(network.counts(1, 0).connections, 1);
    }
}

#[test]
fn a_camera_fills_a_slow_link_and_small_data_passes_it() {
    for profile in [Profile::NARROW, Profile::SLOW, Profile::SLOW_LOSSY] {
        camera_and_small_data_share(profile, 40);
    }
}

#[test]
fn jitter_loss_and_a_shallow_queue_leave_the_link_in_use() {
    for profile in [Profile::JITTER, Profile::LOSSY, Profile::SHALLOW] {
        camera_and_small_data_share(profile, 20);
    }
}

#[test]
fn a_long_path_and_a_fast_one_are_filled() {
    camera_and_small_data_share(Profile::SATELLITE, 10);
    camera_and_small_data_share(Profile::WIFI, 5);
}

#[test]
fn within_five_seconds_of_a_change_of_rate_or_delay_the_link_is_full_again() {
    let path = |bits_per_second, round_trip_ms| {
        Profile::clean("changing", bits_per_second, round_trip_ms).queue_ms(10_000)
    };
    for carrier in CARRIERS {
        let (mut network, radio) = Radio::linking(carrier, path(500_000, 2), |peer| peer);
        let mut camera = Camera::new(&network, "camera", 20_000);
        camera.run(&mut network, 2000);
        for (bits_per_second, round_trip_ms) in
            [(500_000, 80), (4_000_000, 80), (4_000_000, 400), (4_000_000, 40), (500_000, 40)]
        {
            let profile = path(bits_per_second, round_trip_ms);
            radio.change(profile, &network);
            camera.run(&mut network, 5000);
            let share = camera.run(&mut network, 3000) / profile.bytes_per_second();
            assert!(share >= 0.8, "{carrier:?}: {share} of {profile:?}");
        }
        assert_eq!(network.counts(1, 0).connections, 1);
    }
}

#[test]
fn a_camera_that_starts_after_a_long_time_of_small_data_soon_fills_the_link() {
    let profile = Profile::JITTER;
    let (mut network, _) = Radio::linking(Carrier::Udp, profile, |peer| peer);
    let mut small = SmallData::new(&mut network);
    for _ in 0..30_000 {
        small.step(&network);
        network.run(1);
    }
    let mut camera = Camera::overloading(&network, profile);
    camera.run(&mut network, 4000);
    let share = camera.run(&mut network, 4000) / profile.bytes_per_second();
    assert!(share >= 0.5, "{share}");
}

#[test]
fn urgent_messages_that_once_filled_a_link_starve_nothing_when_it_is_fast_again() {
    let path = |bits_per_second| Profile::clean("fading", bits_per_second, 100).queue_ms(500);
    let (mut network, radio) = Radio::linking(Carrier::Udp, path(24_000), |peer| peer);
    let mut camera = Camera::new(&network, "camera", 20_000);
    let mut inbox = join(&network, 0, "brake").inbox().unwrap();
    let watchdog = join(&network, 1, "watchdog");
    network.run_until("the node is known", |_| watchdog.send("h0:brake", b"").is_ok());
    let mut sender = watchdog.sender("h0:brake").unwrap().urgent();
    let mut run = |network: &mut Network, seconds: u64| {
        let rates = (0..25 * seconds).map(|_| {
            sender.send(&[0; 60]).unwrap();
            while inbox.try_recv().unwrap().is_some() {}
            camera.run(network, 40)
        });
        rates.sum::<f64>() / (25 * seconds) as f64
    };
    run(&mut network, 20);
    let fast = path(1_000_000);
    radio.change(fast, &network);
    run(&mut network, 8);
    let share = run(&mut network, 3) / fast.bytes_per_second();
    assert!(share >= 0.7, "{share}");
}

#[test]
fn a_tcp_flow_keeps_its_share_whatever_the_depth_of_the_queue() {
    for profile in
        [Profile::SHALLOW, Profile::SHALLOW.queue_ms(100), Profile::SHALLOW.queue_ms(800)]
    {
        let (mut network, radio) = Radio::linking(Carrier::Udp, profile, |peer| peer);
        let mut camera = Camera::overloading(&network, profile);
        camera.run(&mut network, 2000);
        radio.start_tcp_flow(&network);
        camera.run(&mut network, 8000);
        radio.take_tcp_bytes();
        let own = camera.run(&mut network, 20_000) / profile.bytes_per_second();
        let tcp = radio.take_tcp_bytes() as f64 / 20.0 / profile.bytes_per_second();
        println!("a queue of {} bytes: {own:.2}, and {tcp:.2} for TCP", profile.queue_bytes);
        assert!(tcp >= 0.3 && own >= 0.05, "{own}, {tcp} with {profile:?}");
    }
}

#[test]
fn a_fast_table_keeps_every_tick_after_the_round_trip_has_grown() {
    for carrier in CARRIERS {
        let path = |round_trip_ms| Profile::clean("far", 10_000_000, round_trip_ms).queue_ms(500);
        let (mut network, radio) = Radio::linking(carrier, path(2), |peer| peer);
        let mut counter = Counter::new(&network);
        let mut ticks_in = |network: &mut Network, milliseconds| {
            let each = (0..milliseconds).map(|_| {
                counter.commit();
                network.run(1);
                counter.ticks().len()
            });
            each.sum::<usize>()
        };
        ticks_in(&mut network, 2000);
        radio.change(path(80), &network);
        ticks_in(&mut network, 2000);
        let ticks = ticks_in(&mut network, 3000);
        assert!(ticks >= 2980, "{carrier:?}: {ticks}");
    }
}

#[test]
fn a_very_fast_link_takes_no_packet_that_has_arrived_for_lost() {
    let mut network = Network::pair(Carrier::Udp);
    network.weather.delay_ms = 5;
    let mut camera = Camera::new(&network, "camera", 6 << 20);
    let rate = camera.run(&mut network, 500);
    assert!(rate > 60e6, "{rate}");
    assert_eq!(network.counts(1, 0).packets_lost, 0);
}

#[test]
fn opening_a_wide_table_on_a_narrow_link_holds_up_no_small_data() {
    for carrier in CARRIERS {
        let (mut network, _) = Radio::linking(carrier, Profile::NARROW, |peer| peer);
        let mut small = SmallData::new(&mut network);
        let mut wide = join(&network, 1, "wide").table("wide").fields(["x"]).create().unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut name = |it| format!("vehicle/sensor_{}/axis_{it}", random.u32(..));
        wide.add_fields((0..4000).map(|it| FieldSpec::f64(name(it)))).unwrap();
        wide.commit().unwrap();
        let mut reader = join(&network, 0, "plot").watch("h1:wide").unwrap();
        let took = network.run_until("the wide table has come", |network| {
            small.step(network);
            reader.latest().is_ok()
        });
        // Its names and values are 170 KB, which would take 21 seconds as they are.
        assert!((3..9).contains(&took.as_secs()), "{carrier:?}: {took:?}");
        let ages = small.age_at(100);
        assert!(ages.iter().all(|&age| age < 1100), "{carrier:?}: {ages:?}");
    }
}

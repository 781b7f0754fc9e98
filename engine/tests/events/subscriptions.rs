//! Stored events, the marker, and live ones.

use std::thread;

use hivesync::Error;
use hivesync::policy::events::TOPIC;

use super::*;

#[test]
fn subscribers_that_start_at_any_moment_get_each_event_once_and_in_order() {
    const COUNT: u64 = 1500;
    let hive = TestHive::new();
    let (_store, mut publisher) = (store(&hive, "events").start().unwrap(), client(&hive));
    let all = numbered(&mut publisher, 0..COUNT);
    thread::scope(|scope| {
        for (round, batch) in all.chunks(10).enumerate() {
            if round % 30 == 0 {
                let (events, all) = (client(&hive), &all);
                scope.spawn(move || {
                    let (mut subscription, mut got, mut markers) =
                        (events.subscribe([Filter::new()]).unwrap(), Vec::new(), Vec::new());
                    while got.len() < all.len() || markers.is_empty() {
                        match next(&mut subscription) {
                            Delivery::Event(event) => got.push(event),
                            Delivery::CaughtUp => markers.push(got.len()),
                            other => panic!("{other:?}"),
                        }
                    }
                    assert!(
                        got == *all && markers.len() == 1 && markers[0] >= round * 10,
                        "{markers:?}"
                    );
                    assert!(subscription.try_next().unwrap().is_none());
                });
            }
            publish(&mut publisher, batch);
        }
    });
}

#[test]
fn a_subscription_waits_for_a_store_outlasts_its_restart_and_knows_a_different_one() {
    let hive = TestHive::new();
    let mut events = client(&hive);
    let (mut subscription, all) =
        (events.subscribe([Filter::new().kind(1)]).unwrap(), numbered(&mut events, 0..4));
    assert!(matches!(subscription.next(PATIENCE).unwrap(), Delivery::StoreAway));
    let first = store(&hive, "events").start().unwrap();
    assert!(matches!(next(&mut subscription), Delivery::CaughtUp));
    publish(&mut events, &all[..1]);
    assert_eq!(next_event(&mut subscription), all[0]);
    drop(first);
    assert!(matches!(subscription.next(PATIENCE).unwrap(), Delivery::StoreAway));

    // These are on disk only, when it asks next.
    for event in all[1..3].chunks(1) {
        let _store = store(&hive, "events").start().unwrap();
        events.publish(Draft::new(2, "not wanted"), PATIENCE).unwrap();
        publish(&mut events, event);
    }
    let again = store(&hive, "events").start().unwrap();
    assert_eq!([next_event(&mut subscription), next_event(&mut subscription)], all[1..3]);
    drop(again);

    let _other = store(&hive, "other").name("events").start().unwrap();
    publish(&mut events, &all[3..]);
    assert!(matches!(next(&mut subscription), Delivery::Restarted));
    assert_eq!(next_event(&mut subscription), all[3]);
    assert!(matches!(next(&mut subscription), Delivery::CaughtUp));
}

#[test]
fn a_live_subscriber_gets_even_what_is_replaced_at_once_but_no_duplicate() {
    let hive = TestHive::new();
    let (_store, mut events) = (store(&hive, "events").start().unwrap(), client(&hive));
    let mut subscription = events.subscribe([Filter::new().kind(10_000)]).unwrap();
    assert!(matches!(next(&mut subscription), Delivery::CaughtUp));
    let versions: Vec<_> =
        (0..50).map(|it| events.sign(Draft::new(10_000, [it])).unwrap()).collect();
    publish(&mut events, &[&versions[..49], &versions[..]].concat());
    assert!(versions.iter().all(|version| next_event(&mut subscription) == *version));
}

#[test]
fn ephemeral_events_need_no_store_and_each_loss_is_told() {
    let hive = TestHive::new();
    let (node, mut events) = (hive.join("arm"), client(&hive));
    let mut stop = node.events().subscribe([Filter::new().kind(20_000).tag("t", "stop")]).unwrap();
    let mut all = node.events().subscribe([Filter::new()]).unwrap();
    assert!(matches!(next(&mut stop), Delivery::CaughtUp));
    let draft = || Draft::new(20_000, "").tag("t", ["stop"]);
    let [first, second] = [draft(), draft()].map(|draft| events.sign(draft).unwrap());
    let [other, stale] = [Draft::new(20_000, ""), draft().created_at(at(1))]
        .map(|draft| events.sign(draft).unwrap());
    publish(&mut events, &[first.clone(), other.clone(), first.clone(), stale]);
    let mut forged = [&[0, 0], second.as_bytes()].concat();
    forged[9] ^= 1;
    assert_eq!([next_event(&mut all), next_event(&mut all)], [first.clone(), other]);
    node.publisher(TOPIC).unwrap().publish(&forged).unwrap();

    let mut waiter = node.waiter().unwrap();
    let mut seen: Vec<_> = (0..3)
        .map(|_| {
            assert_eq!(waiter.wait(&mut [&mut stop], PATIENCE).unwrap(), 0);
            match stop.try_next().unwrap().unwrap() {
                Delivery::Event(event) => format!("{}", event == first),
                Delivery::Dropped(error) => format!("{:?}", error.reason().unwrap()),
                other => panic!("{other:?}"),
            }
        })
        .collect();
    seen.sort();
    assert_eq!(seen, ["Invalid", "Untimely", "true"]);

    for _ in 0..20 {
        events.publish(Draft::new(20_001, vec![0; 60_000]), PATIENCE).unwrap();
    }
    publish(&mut events, std::slice::from_ref(&second));
    assert!(matches!(next(&mut stop), Delivery::Missed(20)));
    assert_eq!(next_event(&mut stop), second, "the forgery has not silenced it");
    assert!(matches!(
        events.publish(Draft::new(1, ""), Duration::ZERO),
        Err(Error::NobodyCan { .. })
    ));
    assert!(
        node.presence().unwrap().members().unwrap().iter().all(|it| !it.name.starts_with("helper"))
    );
}

#[test]
fn a_store_that_is_restored_from_a_backup_is_known_for_a_different_one() {
    let hive = TestHive::new();
    let (mut events, [file, backup]) =
        (client(&hive), ["events/events.db", "backup"].map(|it| hive.scratch().join(it)));
    let (mut subscription, all) =
        (events.subscribe([Filter::new().kind(1)]).unwrap(), numbered(&mut events, 0..6));
    let mut run =
        |batch: &[Event]| (store(&hive, "events").start().unwrap(), publish(&mut events, batch)).0;
    drop(run(&all[..1]));
    std::fs::copy(&file, &backup).unwrap();
    let lost = run(&all[1..3]);
    assert_eq!([(); 3].map(|()| next_event(&mut subscription)), all[..3]);
    assert!(matches!(next(&mut subscription), Delivery::CaughtUp));
    drop(lost);
    std::fs::copy(&backup, &file).unwrap();
    let _restored = run(&all[3..]);
    assert!(matches!(next(&mut subscription), Delivery::Restarted));
    assert_eq!(
        [(); 4].map(|()| next_event(&mut subscription)),
        [&all[..1], &all[3..]].concat()[..]
    );
}

#[test]
fn a_flood_that_a_subscriber_is_too_slow_for_costs_it_no_urgent_event() {
    let hive = TestHive::new();
    let mut events = client(&hive);
    let mut stops = client(&hive).subscribe([Filter::new().kind(20_000)]).unwrap();
    events.publish(Draft::new(20_000, "stop").urgent(), PATIENCE).unwrap();
    for _ in 0..100 {
        events.publish(Draft::new(20_001, vec![0; 60_000]), PATIENCE).unwrap();
    }
    let deliveries: Vec<_> = std::iter::from_fn(|| stops.try_next().unwrap()).collect();
    assert!(deliveries.iter().any(|it| matches!(it, Delivery::Missed(_))));
    assert!(deliveries.iter().any(|it| matches!(it, Delivery::Event(stop) if stop.is_urgent())));
}

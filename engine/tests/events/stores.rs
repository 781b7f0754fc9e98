//! A store's files, its retention, and several stores together.

use std::fs;

use hivesync::Error;
use hivesync::policy::events::Archive;
use hivesync_testkit::eventually;

use super::*;

fn alter(hive: &TestHive, name: &str, statement: &str) {
    rusqlite::Connection::open(hive.scratch().join(name).join("events.db"))
        .unwrap()
        .execute_batch(statement)
        .unwrap();
}

#[test]
fn a_directory_that_is_taken_newer_or_foreign_is_refused_and_left_alone() {
    let hive = TestHive::new();
    let refusal = |name: &str| store(&hive, name).name("second").start().unwrap_err().to_string();
    let first = store(&hive, "events").start().unwrap();
    assert!(refusal("events").contains("another store has it"));
    drop(first);
    alter(&hive, "events", "PRAGMA user_version = 2");
    assert!(refusal("events").contains("format version 2 and this program has version 1"));
    assert!(
        Archive::open(hive.scratch().join("events")).unwrap_err().to_string().contains("version 2")
    );
    assert!(
        Archive::open(hive.scratch().join("none"))
            .unwrap_err()
            .to_string()
            .contains("there is none")
    );

    ["foreign", "garbage"]
        .iter()
        .for_each(|name| fs::create_dir(hive.scratch().join(name)).unwrap());
    alter(&hive, "foreign", "CREATE TABLE recipes (name)");
    fs::write(hive.scratch().join("garbage/events.db"), [7; 5000]).unwrap();
    for (name, why) in [("foreign", "another program's"), ("garbage", "not a database")] {
        let read = || fs::read(hive.scratch().join(name).join("events.db")).unwrap();
        let before = read();
        assert!(refusal(name).contains(why) && read() == before);
    }
    assert!(refusal("garbage/events.db/x").contains("cannot make it a directory"));
}

#[test]
fn a_damaged_event_is_reported_hides_no_other_and_spreads_to_no_store() {
    let hive = TestHive::new();
    let (first, mut events) =
        (store(&hive, "first").start().unwrap(), client(&hive).stores(["first"]).unwrap());
    let all = numbered(&mut events, 0..3);
    publish(&mut events, &all);
    drop(first);
    alter(&hive, "first", "UPDATE events SET bytes = CAST(bytes || '!' AS BLOB) WHERE number = 2");
    let (_first, mut second) =
        (store(&hive, "first").start().unwrap(), store(&hive, "second").start().unwrap());
    let mut query = events.query([Filter::new()]).unwrap();
    assert_eq!(query.next(PATIENCE).unwrap().as_ref(), Some(&all[0]));
    assert_rejected(query.next(PATIENCE), Reason::Invalid, "damaged or forged");
    assert_eq!(query.collect(PATIENCE).unwrap(), all[2..]);
    eventually("the second says so", || {
        second.next_problem().unwrap().is_some_and(|it| it.contains("damaged or forged"))
    });
    eventually("it has the others", || second.head().events == 2);
}

#[test]
fn retention_removes_only_old_immutable_events_and_no_sync_brings_them_back() {
    let (hive, day) = (TestHive::new(), Duration::from_secs(86_400));
    let (brief, mut events) =
        (store(&hive, "brief").start().unwrap(), client(&hive).stores(["brief"]).unwrap());
    let aged = |kind, days, content: Vec<u8>| {
        Draft::new(kind, content)
            .tag("t", ["x"])
            .created_at(SystemTime::now() - day * days)
            .sign(&key(1))
            .unwrap()
    };
    let old: Vec<_> =
        (0..1100).map(|it| aged(1, 3, vec![0; if it == 0 { 100_000 } else { 0 }])).collect();
    let kept = [aged(10_000, 9, Vec::new()), aged(1, 1, Vec::new())];
    publish(&mut events, &[&old[..], &kept].concat());
    let long = store(&hive, "long").start().unwrap();
    eventually("both have all", || long.head() == brief.head());
    drop(brief);

    let brief = store(&hive, "brief").retention(2 * day).start().unwrap();
    eventually("the old ones go", || brief.head().events == 2);
    assert_rejected(events.publish_signed(&old[1], PATIENCE), Reason::Untimely, "retention");
    let later = [aged(1, 4, Vec::new()), aged(1, 0, Vec::new())];
    publish(&mut client(&hive).stores(["long"]).unwrap(), &later);
    eventually("the new one comes", || brief.head().events >= 3);
    assert_eq!(
        (everything(&mut events), long.head().events),
        ([&kept[..], &later[1..]].concat(), 1104)
    );
    let database = rusqlite::Connection::open(hive.scratch().join("brief/events.db")).unwrap();
    let left = database.query_row(
        "SELECT (SELECT count(*) FROM tags), (SELECT count(*) FROM parts)",
        [],
        |row| row.try_into(),
    );
    assert_eq!(left, Ok((6, 0)));
}

#[test]
fn stores_that_were_apart_converge_and_stay_level() {
    let (hive, mut random) = (TestHive::new(), fastrand::Rng::with_seed(2));
    let mut events = client(&hive);
    let mut all = numbered(&mut events, 0..2500);
    all.extend((0..30).map(|version| {
        events.sign(Draft::new(30_000, [version]).tag("d", [(version % 3).to_string()])).unwrap()
    }));
    let names = ["a", "b", "c"];
    let homes: Vec<_> = all.iter().map(|_| random.u8(1..8)).collect();
    for (bit, name) in names.into_iter().enumerate() {
        let _alone = store(&hive, name).start().unwrap();
        let share = all.iter().zip(&homes).filter(|(_, homes)| *homes >> bit & 1 == 1);
        publish(&mut events, &share.map(|(event, _)| event.clone()).collect::<Vec<_>>());
    }
    let stores = ["a", "b", "c", "empty"].map(|name| store(&hive, name).start().unwrap());
    all.drain(2500..2527);
    for name in names {
        eventually("all agree", || {
            stores
                .iter()
                .all(|it| it.head().events == all.len() as u64 && it.head() == stores[0].head())
        });
        assert_eq!(everything(&mut client(&hive).stores(["empty"]).unwrap()), all);
        let more = numbered(&mut events, 0..40);
        publish(&mut client(&hive).stores([name]).unwrap(), &more);
        all.extend(more);
    }
}

#[test]
fn a_publisher_can_ask_for_copies_and_is_told_when_there_are_too_few() {
    let hive = TestHive::new();
    let (_one, mut events) = (store(&hive, "one").start().unwrap(), client(&hive).copies(2));
    assert!(matches!(
        events.publish(Draft::new(1, ""), Duration::from_millis(50)),
        Err(Error::TimedOut)
    ));
    let _two = store(&hive, "two").start().unwrap();
    let mut stores = events.publish(Draft::new(1, ""), PATIENCE).unwrap().stores;
    stores.sort();
    assert_eq!(stores, ["one", "two"]);
    let absent =
        client(&hive).stores(["base:events"]).unwrap().publish(Draft::new(1, ""), Duration::ZERO);
    assert!(matches!(absent, Err(Error::Offline { node, .. }) if &*node == "base:events"));
}

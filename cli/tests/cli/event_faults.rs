//! Subscriptions whose stores fail, and stores whose files are damaged.

use std::collections::HashSet;

use hivesync::policy::events::{Draft, Events};
use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};

use crate::events::serve;
use crate::serving::await_notice;
use crate::{run, start};

fn store(hive: &TestHive, name: &str) -> Process {
    serve(hive, &format!("serve --events {name} --events-name {name}"))
}

fn client(hive: &TestHive, stores: &[&str]) -> Events {
    let node = hive.join(&format!("client-{}", fastrand::u64(..)));
    node.events().stores(stores.iter().copied()).unwrap()
}

#[test]
fn a_subscription_follows_stores_that_are_killed_at_random_with_no_gap_or_repeat() {
    const NAMES: [&str; 3] = ["a", "b", "c"];
    let hive = TestHive::new();
    let mut stores = NAMES.map(|name| store(&hive, name));
    let mut follower = start(&hive, "event subscribe --content --store a --store b --store c");
    await_notice(&mut follower, "caught up");
    let mut expected = HashSet::new();
    for round in 0..12 {
        // The first two rounds leave it only the last store.
        let victim = if round < 2 { round } else { fastrand::usize(..3) };
        stores[victim].kill();
        if round >= 2 {
            stores[victim] = store(&hive, NAMES[victim]);
        }
        // Each store takes some first, so that each has them in an order of its own.
        let alive = if round < 2 { &NAMES[round + 1..] } else { &NAMES[..] };
        for (name, number) in alive.iter().cycle().zip(0..30) {
            let padding = if number == 7 { "x".repeat(150_000) } else { String::new() };
            let content = format!("{round}.{number}{padding}");
            client(&hive, &[name]).publish(Draft::new(1, content.clone()), PATIENCE).unwrap();
            expected.insert(content);
        }
        while round < 2 && !expected.is_empty() {
            assert!(expected.remove(&follower.hear()), "an event has come twice");
        }
        if round == 1 {
            stores[0] = store(&hive, "a");
            stores[1] = store(&hive, "b");
        }
    }
    while !expected.is_empty() {
        assert!(expected.remove(&follower.hear()), "an event has come twice");
    }
    client(&hive, &[]).publish(Draft::new(1, "last"), PATIENCE).unwrap();
    follower.expect("last");
}

#[test]
fn a_subscription_leaves_a_silent_store_returns_to_it_and_never_steps_back_to_an_older_value() {
    let hive = TestHive::new();
    // The spare has only the older value, and no way to get more.
    let mut author = client(&hive, &[]);
    let mut spare = store(&hive, "spare");
    author.publish(Draft::new(10_000, "old"), PATIENCE).unwrap();
    author.publish(Draft::new(1, "only in the spare"), PATIENCE).unwrap();
    spare.kill();
    let main = store(&hive, "main");
    author.publish(Draft::new(10_000, "new"), PATIENCE).unwrap();
    let root = hivesync::SecretKey::generate().unwrap();
    let reader = run(&hive, "keygen reader.key").ok();
    let terms = hivesync::policy::tokens::Terms::new(
        reader.trim().parse().unwrap(),
        ["events:*:read".parse().unwrap()],
    );
    let token = hivesync::policy::tokens::Token::issue(&root, &terms).unwrap();
    std::fs::write(hive.scratch().join("reader.token"), token.to_string()).unwrap();
    let trust = format!("--events-trust {}", root.public());
    let _spare = serve(&hive, &format!("serve --events spare --events-name spare {trust}"));

    let access = "--key reader.key --token reader.token --store main --store spare";
    let mut follower = start(&hive, &format!("event subscribe --content {access}"));
    follower.expect("new");
    main.stop();
    follower.expect("only in the spare");
    main.resume();
    client(&hive, &["main"]).publish(Draft::new(1, "only in the main"), PATIENCE).unwrap();
    follower.expect("only in the main");
}

#[test]
fn damaged_events_are_mended_from_another_store_and_then_reach_those_who_had_to_drop_them() {
    let hive = TestHive::new();
    let (mut first, mut second) = (store(&hive, "first"), store(&hive, "second"));
    let mut events = client(&hive, &["first", "second"]).copies(2);
    let large = "x".repeat(150_000);
    let drafts = [(1, "content"), (1, "signature"), (1, &*large), (10_000, "kind"), (1, "intact")];
    for (kind, content) in drafts {
        events.publish(Draft::new(kind, content), PATIENCE).unwrap();
    }
    let everything = || run(&hive, "event query --store first --json");
    let before = everything().ok();
    second.kill();

    // While the store runs, so that only a reader's complaint makes it look.
    let database = rusqlite::Connection::open(hive.scratch().join("first/events.db")).unwrap();
    let overwrite = |table: &str, number: u8, at: &str| {
        let bytes = format!("substr(bytes, 1, {at}) || 'ZZZZ' || substr(bytes, {at} + 5)");
        let change =
            format!("UPDATE {table} SET bytes = CAST({bytes} AS BLOB) WHERE number = {number}");
        assert!(database.execute(&change, []).unwrap() > 0);
    };
    overwrite("events", 1, "length(bytes) - 4");
    overwrite("events", 2, &hivesync_codec::event::SIGNATURE.start.to_string());
    overwrite("parts", 3, "20000");
    overwrite("events", 4, &(hivesync_codec::event::TIME.end - 2).to_string());
    let mut follower = start(&hive, "event subscribe --store first --content");
    follower.expect("intact");
    await_notice(&mut first, "is damaged; it is mended once another store has it");

    let _second = store(&hive, "second");
    let mended: HashSet<_> = (0..4).map(|_| follower.hear()).collect();
    assert_eq!(mended, drafts[..4].iter().map(|(_, content)| content.to_string()).collect());
    await_notice(&mut first, "has been mended");
    assert_eq!(everything().ok(), before);
    eventually("they agree", || {
        events.head("first", PATIENCE).unwrap() == events.head("second", PATIENCE).unwrap()
    });
}

#[test]
fn a_damaged_page_of_the_database_holds_up_neither_mending_nor_subscribers() {
    let hive = TestHive::new();
    let (mut first, _second) = (store(&hive, "first"), store(&hive, "second"));
    let mut events = client(&hive, &["first", "second"]).copies(2);
    let long = "x".repeat(20_000);
    for content in [&long, "mendable"] {
        events.publish(Draft::new(1, content), PATIENCE).unwrap();
    }
    first.signal(rustix::process::Signal::TERM);
    first.finish();
    let path = hive.scratch().join("first/events.db");
    let mut bytes = std::fs::read(&path).unwrap();
    // An overflow page starts with the number of the next.
    bytes.chunks_mut(4096).find(|page| page[4..].iter().all(|&byte| byte == b'x')).unwrap().fill(0);
    let word = bytes.windows(8).position(|window| window == b"mendable").unwrap();
    bytes[word] ^= 1;
    std::fs::write(&path, bytes).unwrap();

    let mut first = start(&hive, "serve --events first --events-name first");
    await_notice(&mut first, "cannot be read or mended");
    await_notice(&mut first, "has been mended");
    let read =
        run(&hive, "event subscribe --store first --store second --content --count 2 --timeout 60");
    assert_eq!(read.ok(), format!("{long}\nmendable\n"));
}

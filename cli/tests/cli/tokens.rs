//! Tokens at running checkers: revocation, use counts across restarts, and addresses.

use std::fs;

use hivesync::policy::events::{Delivery, Draft, Filter, Rules};
use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};

use crate::events::serve;
use crate::serving::{await_notice, keyed_hive};
use crate::{run, start};

/// Makes `NAME.key` and `NAME.token`.
pub fn grant(hive: &TestHive, name: &str, terms: &str) {
    let key = run(hive, &format!("keygen {name}.key")).ok();
    let token = run(hive, &format!("token grant {terms} --to {}", key.trim())).ok();
    fs::write(hive.scratch().join(format!("{name}.token")), token).unwrap();
}

pub fn publish(hive: &TestHive, name: &str, kind: u16) -> crate::Outcome {
    run(hive, &format!("event publish --kind {kind} {name} --key {name}.key --token {name}.token"))
}

#[test]
fn a_revoked_token_and_its_delegates_are_refused_by_every_store_also_after_a_restart() {
    let (hive, root) = keyed_hive();
    grant(&hive, "lead", "events:*:* --key host.key");
    grant(&hive, "robot", "events:1:publish --key lead.key --token lead.token");
    grant(&hive, "other", "events:*:* --key host.key");
    let settings = format!("--events-trust {root} --events-retention 1");
    let mut store = serve(&hive, &format!("serve --events log {settings}"));
    publish(&hive, "robot", 1).ok();
    run(&hive, "token revoke robot.token --key lead.key").fails(1, &["only the token's root"]);
    // The same event by any other key is only an event.
    let token = fs::read_to_string(hive.scratch().join("robot.token")).unwrap().parse().unwrap();
    let lead = hivesync::SecretKey::load(hive.scratch().join("lead.key")).unwrap();
    let lead_token = fs::read_to_string(hive.scratch().join("lead.token")).unwrap();
    let mut events =
        hive.join("lead").events().key(lead).token(lead_token.parse().unwrap()).unwrap();
    let draft = Draft::revocation(&token);
    events.publish(draft, PATIENCE).unwrap();
    publish(&hive, "robot", 1).ok();

    run(&hive, "token revoke lead.token --key host.key").ok();
    for _ in 0..2 {
        publish(&hive, "robot", 1).fails(1, &["has been revoked"]);
        run(&hive, "event query --key lead.key --token lead.token").fails(1, &["has been revoked"]);
        publish(&hive, "other", 1).ok();
        store.kill();
        store = serve(&hive, &format!("serve --events log {settings}"));
    }
    run(&hive, "event query --kind 39001").fails(1, &["events:39001:read"]);

    // A second store learns of it by syncing.
    for name in ["first", "second"] {
        grant(&hive, name, "events:*:sync --key host.key");
    }
    let syncing = |directory: &str, name: &str| {
        let identity = format!("--events-name {name} --key {name}.key --token {name}.token");
        serve(&hive, &format!("serve --events {directory} {identity} {settings}"))
    };
    store.kill();
    let (mut first, second) = (syncing("log", "first"), syncing("copy", "second"));
    let question = format!("--store second --kind 39001 --tag hivesync-revocation --author {root}");
    run(&hive, &format!("event subscribe {question} --count 1 --timeout 60")).ok();
    first.kill();
    publish(&hive, "robot", 1).fails(1, &["\"second\" refuses", "has been revoked"]);

    // Damage to the only copy of the event does not bring the token back.
    drop(second);
    let database = rusqlite::Connection::open(hive.scratch().join("log/events.db")).unwrap();
    database.execute("UPDATE events SET bytes = CAST(bytes || '!' AS BLOB)", []).unwrap();
    let _store = syncing("log", "first");
    publish(&hive, "robot", 1).fails(1, &["has been revoked"]);
}

#[test]
fn a_subscriber_keeps_its_counts_in_a_ledger_and_learns_of_revocations() {
    let (hive, root) = keyed_hive();
    grant(&hive, "twice", "events:20000:publish --key host.key --uses 2");
    grant(&hive, "stolen", "events:*:publish --key host.key");
    let subscribe = || {
        let arguments =
            format!("event subscribe --kind 20000 --content --trust {root} --ledger ledger");
        let mut subscriber = start(&hive, &arguments);
        await_notice(&mut subscriber, "subscribed");
        subscriber
    };
    for _ in 0..2 {
        let mut subscriber = subscribe();
        publish(&hive, "twice", 20_000).ok();
        subscriber.expect("twice");
    }
    let mut subscriber = subscribe();
    publish(&hive, "twice", 20_000).ok();
    await_notice(&mut subscriber, "all its 2 use(s)");

    publish(&hive, "stolen", 20_000).ok();
    subscriber.expect("stolen");
    let store = serve(&hive, "serve --events log");
    run(&hive, "token revoke stolen.token --key host.key").ok();
    eventually("it has noted the revocation", || {
        let files = fs::read_dir(hive.scratch().join("ledger")).unwrap().flatten();
        files.into_iter().any(|file| file.path().extension().is_some_and(|it| it == "revoked"))
    });
    // One that has no ledger holds events back until the store has told it.
    let rules = Rules::default().trust(root.parse().unwrap());
    let events = hive.join("newcomer").events().rules(rules).unwrap();
    let stolen = hivesync::SecretKey::load(hive.scratch().join("stolen.key")).unwrap();
    let token = fs::read_to_string(hive.scratch().join("stolen.token")).unwrap().parse().unwrap();
    let mut thief = hive.join("thief").events().key(stolen).token(token).unwrap();
    store.stop();
    let started = std::time::Instant::now();
    let mut stops = events.subscribe([Filter::new().kind(20_001)]).unwrap();
    thief.publish(Draft::new(20_001, ""), PATIENCE).unwrap();
    assert!(matches!(stops.next(PATIENCE).unwrap(), Delivery::CaughtUp));
    let early = stops.try_next().unwrap();
    store.resume();
    let first = early.unwrap_or_else(|| stops.next(PATIENCE).unwrap());
    let is_dropped =
        matches!(&first, Delivery::Dropped(why) if why.to_string().contains("revoked"));
    // It waits only for a second, which a busy machine may take.
    assert!(is_dropped || started.elapsed().as_secs() >= 1, "{first:?}");
    drop(store);
    for _ in 0..2 {
        publish(&hive, "stolen", 20_000).ok();
        await_notice(&mut subscriber, "has been revoked");
        subscriber = subscribe();
    }
}

#[test]
fn a_bridge_keeps_its_counts_across_a_restart_and_ends_the_link_of_a_revoked_token() {
    let ((base, root), (rover, rover_key)) = (keyed_hive(), keyed_hive());
    let issue = |terms: &str| {
        let token = run(
            &base,
            &format!("token grant bridge:*:link --key host.key --to {rover_key}{terms}"),
        )
        .ok();
        for hive in [&base, &rover] {
            fs::write(hive.scratch().join("rover.token"), &token).unwrap();
        }
    };
    let link = |more: &str| -> [Process; 2] {
        let listen = format!("--listen tcp://127.0.0.1:0 --allow rover={rover_key} --trust {root}");
        let mut listener =
            start(&base, &format!("serve --key host.key --link-timeout 60 {listen}{more}"));
        let url = await_notice(&mut listener, "listening on ");
        let dial = format!("--token rover.token --connect base={root}@{url}");
        [listener, start(&rover, &format!("serve --key host.key --link-timeout 60 {dial}"))]
    };
    issue(" --uses 1");
    await_notice(&mut link("")[0], "the link to rover is up");
    await_notice(&mut link("")[0], "all its 1 use(s)");

    issue("");
    let mut ends = link(" --events log");
    await_notice(&mut ends[0], "the link to rover is up");
    run(&base, "token revoke rover.token --key host.key").ok();
    await_notice(&mut ends[0], "has been revoked");
    drop(ends);
    await_notice(&mut link("")[0], "has been revoked");
}

#[test]
fn an_event_that_stores_have_forwarded_is_judged_by_the_address_that_it_came_from() {
    let ((rover, root), (base, base_key)) = (keyed_hive(), keyed_hive());
    grant(&rover, "remote", "events:*:publish --key host.key --network 127.0.0.5");
    grant(&rover, "local", "events:*:publish --key host.key --network 127.0.0.1");
    // The topic of events is not exported, so only the stores carry them.
    let common = "serve --key host.key --events log --export node:events";
    let mut far =
        start(&rover, &format!("{common} --listen tcp://127.0.0.5:0 --allow base={base_key}"));
    let url = await_notice(&mut far, "listening on ");
    let _near = start(&base, &format!("{common} --connect rover={root}@{url}"));
    let mut subscriber =
        start(&base, &format!("event subscribe --kind 20000 --content --trust {root}"));
    eventually("one comes", || {
        publish(&rover, "remote", 20_000).ok();
        subscriber.heard().contains(&"remote".into())
    });
    publish(&rover, "local", 20_000).ok();
    await_notice(&mut subscriber, "not from 127.0.0.5");
}

#[test]
fn a_bridge_does_not_rely_on_the_store_of_the_peer_that_it_judges() {
    let ((base, root), (rover, rover_key)) = (keyed_hive(), keyed_hive());
    let token =
        run(&base, &format!("token grant bridge:*:link --key host.key --to {rover_key}")).ok();
    for hive in [&base, &rover] {
        fs::write(hive.scratch().join("rover.token"), &token).unwrap();
    }
    let listen = format!("--listen tcp://127.0.0.1:0 --allow rover={rover_key} --trust {root}");
    let mut judge = start(&base, &format!("serve --key host.key {listen}"));
    let url = await_notice(&mut judge, "listening on ");
    let dial = format!("--token rover.token --connect base={root}@{url}");
    let _rover = start(&rover, &format!("serve --key host.key --events log {dial}"));
    eventually("the bridge has been answered by the rover's store", || {
        crate::serving::link(&base, "rover")["messages_received"].as_u64() > Some(0)
    });
    let _store = serve(&base, "serve --events log");
    run(&base, "token revoke rover.token --key host.key --store events").ok();
    await_notice(&mut judge, "has been revoked");
}

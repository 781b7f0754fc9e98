//! What services keep on disk: parameters, an outbox, a ledger, and the events that have a meaning.

use std::fs;

use hivesync::data::Point;
use hivesync::params::Param;
use hivesync_testkit::{Process, TestHive, eventually};
use rustix::process::Signal;
use serde_json::json;

use super::{files, unpack};
use crate::events::serve;
use crate::serving::await_notice;
use crate::tokens::{grant, publish};
use crate::{Outcome, command, run, start};

fn stop(mut server: Process) {
    server.signal(Signal::TERM);
    server.finish();
}

fn declare(hive: &TestHive) -> (Param<f64>, Param<String>, Param<Point>) {
    let node = hive.node("arm").state_directory(hive.scratch()).join().unwrap();
    (
        node.param("kp", 40.0).persist().declare().unwrap(),
        node.param("tool.label", String::new()).persist().declare().unwrap(),
        node.param("home", Point::default()).persist().declare().unwrap(),
    )
}

#[test]
fn persistent_parameters() {
    let (hive, home) = (TestHive::new(), Point { x: 0.1, y: -2.0, z: f64::INFINITY });
    unpack("params-1", &hive.scratch().join("params"), || {
        let hive = TestHive::new();
        let (kp, label, place) = declare(&hive);
        kp.set(55.0).unwrap();
        label.set("a \"cup\"".into()).unwrap();
        place.set(home).unwrap();
        let path = hive.scratch().join("params");
        (hive, path)
    });
    let (kp, label, place) = declare(&hive);
    assert_eq!((kp.get(), label.get(), place.get()), (55.0, "a \"cup\"".into(), home));
}

#[test]
fn an_outbox_with_messages() {
    let hive = TestHive::new();
    unpack("outbox-1", &hive.scratch().join("out"), || {
        let hive = TestHive::new();
        let server = serve(&hive, "serve --outbox out");
        for text in ["one", "two"] {
            run(&hive, &format!("send --durable log {text} --name probe --time-to-live 200y")).ok();
        }
        stop(server);
        let path = hive.scratch().join("out");
        (hive, path)
    });
    let _server = serve(&hive, "serve --outbox out");
    let got = run(&hive, "recv --name log --count 2 --json --timeout 60").json();
    assert_eq!(
        json!([got[0]["sender_name"], got[0]["text"], got[1]["text"]]),
        json!(["probe", "one", "two"])
    );
}

/// Keys that guard nothing else: a root, and holders of a token for one use and of one that gets revoked.
fn keys_and_tokens() -> (TestHive, String) {
    let hive = TestHive::new();
    unpack("tokens-1", hive.scratch(), || {
        let hive = TestHive::new();
        run(&hive, "keygen root.key").ok();
        grant(&hive, "once", "events:*:publish --key root.key --uses 1");
        grant(&hive, "stolen", "events:*:publish --key root.key");
        let path = hive.scratch().into();
        (hive, path)
    });
    let root = run(&hive, "key root.key").ok().trim().into();
    (hive, root)
}

fn subscriber_with_ledger(hive: &TestHive, root: &str) -> Process {
    let arguments =
        format!("event subscribe --kind 20000 --content --trust {root} --ledger ledger");
    let mut subscriber = start(hive, &arguments);
    await_notice(&mut subscriber, "subscribed");
    subscriber
}

#[test]
fn a_ledger_with_a_count_and_a_revocation() {
    let (hive, root) = keys_and_tokens();
    unpack("ledger-1", &hive.scratch().join("ledger"), || {
        let (hive, root) = keys_and_tokens();
        let mut subscriber = subscriber_with_ledger(&hive, &root);
        publish(&hive, "once", 20_000).ok();
        subscriber.expect("once");
        let _store = serve(&hive, "serve --events log");
        run(&hive, "token revoke stolen.token --key root.key").ok();
        let path = hive.scratch().join("ledger");
        eventually("it is noted", || files(&path).any(|(name, _)| name.ends_with(".revoked")));
        (hive, path)
    });
    let mut subscriber = subscriber_with_ledger(&hive, &root);
    for (holder, refusal) in [("once", "all its 1 use(s)"), ("stolen", "has been revoked")] {
        publish(&hive, holder, 20_000).ok();
        await_notice(&mut subscriber, refusal);
    }
}

#[test]
fn a_store_with_a_revocation_and_a_codebook() {
    const LINE: &str = "battery is down to 7%, going home\n";
    let codebook = |hive: &TestHive, verb: &str, root: &str, more: &str, input: &str| {
        let arguments = format!("codebook {verb} logs --signer {root}{more}");
        Outcome::of(&mut command(hive, &arguments), input.as_bytes()).ok()
    };
    let (hive, root) = keys_and_tokens();
    unpack("signed-records-1", &hive.scratch().join("log"), || {
        let (hive, root) = keys_and_tokens();
        let server = serve(&hive, "serve --events log");
        run(&hive, "token revoke stolen.token --key root.key").ok();
        let patterns = "\"battery is down to {level}%, going home\"\n";
        fs::write(hive.scratch().join("patterns"), patterns).unwrap();
        codebook(&hive, "propose", &root, " patterns --key root.key", "");
        let encoded = codebook(&hive, "encode", &root, "", LINE);
        stop(server);
        let path = hive.scratch().join("log");
        fs::write(path.join("encoded.txt"), encoded).unwrap();
        (hive, path)
    });
    let server = serve(&hive, "serve --events log");
    let encoded = fs::read_to_string(hive.scratch().join("log/encoded.txt")).unwrap();
    assert!(encoded.len() < LINE.len());
    assert_eq!(codebook(&hive, "decode", &root, "", &encoded), LINE);
    stop(server);

    let _server = serve(&hive, &format!("serve --events log --events-trust {root}"));
    publish(&hive, "once", 1).ok();
    publish(&hive, "stolen", 1).fails(1, &["has been revoked"]);
}

//! A node that says anything to an event store, as a publisher, a reader and another store.

use std::time::Duration;

use hivesync::policy::events::{Archive, Draft, Filter, Store};
use hivesync::policy::requests::{Call, Incoming};
use hivesync::{SecretKey, stf};
use serde_bytes::Bytes;
use serde_json::json;

use super::Script;
use crate::{PATIENCE, TestHive};

const EMPTY_RANGE: [u8; 5] = [0x61, 0, 0, 2, 0];

fn question(script: &mut Script<'_>, event: &[u8]) -> (&'static str, Vec<u8>) {
    let [first, second, third] = [(); 3].map(|()| script.spoil(1));
    let envelope = [&[0, 0], event].concat();
    let mark = Bytes::new(&[0; 32]);
    let (method, arguments) = match script.below(10) {
        0 => ("events/publish", stf::to_bytes(&(envelope.len(), 0, Bytes::new(&envelope)))),
        1 => ("events/publish", stf::to_bytes(&(first, second / 2, Bytes::new(&envelope)))),
        2 => {
            let [first, second, third] = [first, second, third].map(|it| it as i64);
            let places = [
                json!("start"),
                json!({ "live": { "after": first } }),
                json!({ "stored": { "newest": 0, "after": [second, third] } }),
            ];
            let filter = json!({ "kinds": [], "authors": [""], "tags": [["t", []]], "since_ns": script.spoil(0), "until_ns": script.spoil(0) });
            let order = ["oldest_first", "newest_first", "following"][script.below(3)];
            let ask = json!({ "token": "", "filters": [filter], "order": order, "store": 0, "place": places[script.below(3)] });
            ("events/ask", stf::to_bytes(&ask))
        }
        3 => ("events/read", stf::to_bytes(&(Bytes::new(&[]), mark, first))),
        4 => ("events/meet", stf::to_bytes(&(first % 2, Bytes::new(&[])))),
        5 => (
            "events/hello",
            stf::to_bytes(&(
                first as i64,
                json!({ "events": second, "digest": "sixteen letters." }),
            )),
        ),
        6 => (
            "events/compare",
            stf::to_bytes(&(first, Bytes::new(&[&EMPTY_RANGE[..1], script.bytes(12)].concat()))),
        ),
        7 => ("events/since", stf::to_bytes(&(first as i64))),
        8 => ("events/fetch", stf::to_bytes(&[mark])),
        _ => ("events/pass", Ok(envelope)),
    };
    (method, arguments.unwrap())
}

fn answer(script: &mut Script<'_>, method: &str, event: &[u8]) -> Vec<u8> {
    let number = script.spoil(1) as i64;
    let mark = Bytes::new(&[1; 32]);
    let reply = match method {
        "events/meet" => stf::to_bytes(&(0, Bytes::new(&[]))),
        "events/compare" => stf::to_bytes(&(number, Bytes::new(&EMPTY_RANGE))),
        "events/since" => stf::to_bytes(&([mark], number)),
        "events/fetch" => stf::to_bytes(
            &json!({ "events": [], "large": [str::from_utf8(mark).unwrap(), script.spoil(9)] }),
        ),
        _ => Ok(event.to_vec()),
    };
    reply.unwrap()
}

/// The store goes on serving, and holds nothing that does not verify.
pub fn rogue_store(script: &[u8]) {
    let script = &mut Script(script);
    let hive = TestHive::new();
    let key = SecretKey::from_seed(&[1; 32]);
    let mut store = Store::builder(hive.scratch()).hive(&hive.hive()).start().unwrap();
    let node = hive.node("rogue").capabilities(["events"]).requests().join().unwrap();
    let mut rogue = node.exchange().unwrap();
    ["meet", "compare", "since", "fetch", "read"]
        .iter()
        .for_each(|it| rogue.offer(&format!("events/{it}"), "").unwrap());
    let spoil = |script: &mut Script<'_>, mut bytes: Vec<u8>| {
        if script.below(4) == 0 {
            script.mutate(&mut bytes);
        }
        bytes
    };
    while !script.is_done() {
        let event = Draft::new(script.below(4) as u16 * 10_000, script.bytes(3))
            .tag("d", ["x"])
            .sign(&key)
            .unwrap();
        let (method, arguments) = question(script, event.as_bytes());
        rogue.tell(Call::new("events", method, &spoil(script, arguments))).unwrap();
        rogue.call(Call::new("events", "events/status", &[]), PATIENCE).unwrap();
        while let Ok(Incoming::Request(request)) = rogue.next(Duration::ZERO) {
            let reply = answer(script, request.method(), event.as_bytes());
            rogue.reply(request, &spoil(script, reply)).unwrap();
        }
    }
    node.events().stores(["events"]).unwrap().publish(Draft::new(1, ""), PATIENCE).unwrap();
    while store.next_problem().unwrap().is_some() {}
    drop(store);
    let archive = Archive::open(hive.scratch()).unwrap();
    let held = archive.query([Filter::new()]).unwrap().map(Result::unwrap).count();
    assert_eq!(held as u64, archive.head().unwrap().events);
}

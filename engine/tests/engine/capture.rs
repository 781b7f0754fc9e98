//! What a recorder needs of the engine: copies of messages, and reading from the start.

use hivesync::policy::requests::{Call, Incoming};
use hivesync::{CapturedKind, CapturedMessage, Fault};
use hivesync_testkit::{PATIENCE, TestHive};

#[test]
fn a_node_that_asks_publishes_what_it_reads_and_answers() {
    let hive = TestHive::new();
    let arm = hive.node("arm").requests().capture().join().unwrap();
    let planner = hive.node("planner").requests().join().unwrap();
    let mut copies = planner.typed_subscriber::<CapturedMessage>("hivesync/captured/arm").unwrap();
    let (mut inbox, mut exchange) = (arm.inbox().unwrap(), arm.exchange().unwrap());
    exchange.offer("grasp", "").unwrap();

    let long: Vec<u8> = (0..65_535).map(|it| it as u8).collect();
    for payload in [&b""[..], &long] {
        planner.send("arm", payload).unwrap();
        assert_eq!(inbox.recv(PATIENCE).unwrap().payload(), payload);
    }
    let mut caller = planner.exchange().unwrap();
    for fails in [false, true] {
        caller.start(Call::new("arm", "grasp", b"cup"), PATIENCE).unwrap();
        let Ok(Incoming::Request(request)) = exchange.next(PATIENCE) else { panic!() };
        match fails {
            true => exchange.fail(request, &Fault::new(400, "too far")).unwrap(),
            false => exchange.reply(request, b"held").unwrap(),
        }
    }

    let mut copies: Vec<_> = std::iter::from_fn(|| copies.try_recv().unwrap()).collect();
    // The inbox and the exchange are two publishers, so only the times give their common order.
    copies.sort_by_key(|copy| copy.time_ns());
    let kinds: Vec<_> = copies.iter().map(|it| (it.kind, it.method.as_str(), it.offset)).collect();
    use CapturedKind::{Fault as Failed, Message, Reply, Request};
    let messages = [(Message, "", 0), (Message, "", 0), (Message, "", 60_000)];
    let requests = [Request, Reply, Request, Failed].map(|kind| (kind, "grasp", 0));
    assert_eq!(kinds, [&messages[..], &requests].concat());
    assert!(copies.iter().all(|copy| copy.other == "planner"));
    assert_eq!([&copies[1].payload[..], &copies[2].payload].concat(), long);
    assert_eq!(copies[4].payload, b"held");
    assert!(hive.files("captured%planner").is_empty());
}

#[test]
fn a_reader_from_the_start_gets_everything_or_counts_it() {
    for (count, first, missed) in [(5, 1, 0), (100_000, 100_000, 99_999)] {
        let hive = TestHive::new();
        let node = hive.join("node");
        let mut writer = node.table("t").fields(["x"]).create().unwrap();
        let mut publisher = node.publisher("t").unwrap();
        for _ in 0..count {
            writer.commit().unwrap();
            publisher.publish(b"x").unwrap();
        }
        let mut reader = node.watch_from_start("t").unwrap();
        let tick = reader.try_next().unwrap().unwrap();
        assert_eq!((tick.tick(), tick.missed(), tick.fields().len()), (first, missed, 1));
        let mut subscriber = node.subscribe_from_start("t").unwrap();
        let sample = subscriber.try_recv().unwrap().unwrap();
        assert_eq!((sample.sequence(), sample.missed()), (first, missed));
    }
}

//! A command that is late is not acted on.

use std::thread::sleep;
use std::time::Duration;

use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::policy::relay::MessageFilter;
use hivesync::{Error, SendOptions};
use hivesync_testkit::{PATIENCE, TestHive};

use crate::assert_refused;

const BRIEF: Duration = Duration::from_millis(2);

#[test]
fn a_read_refuses_a_tick_that_is_too_old_and_then_still_tells_of_new_fields() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut reader = node.watch("cmd").unwrap();
    assert!(matches!(reader.latest_within(PATIENCE), Err(Error::NoTick { .. })));
    node.table("cmd").fields(["speed"]).create().unwrap().commit().unwrap();
    sleep(2 * BRIEF);
    assert!(matches!(reader.latest_within(BRIEF), Err(Error::Stale { age, .. }) if age > BRIEF));
    assert_refused(reader.snapshot_within(BRIEF), &["\"cmd\" is stale", "2ms is allowed"]);
    assert!(reader.snapshot_within(PATIENCE).unwrap().fields_changed());
    assert_eq!(reader.latest_within(Duration::MAX).unwrap().tick(), 1);
}

#[test]
fn a_writer_that_starts_from_zero_repeats_nothing_of_an_old_command() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let table = || node.table("cmd").fields(["speed", "turn"]);
    let mut reader = node.watch("cmd").unwrap();
    let speed = reader.field::<f64>("speed").unwrap();
    let mut first = table().create().unwrap();
    first.set_values("speed", &[hivesync::Value::F64(2.0)]).unwrap();
    first.commit().unwrap();
    drop(first);
    table().create().unwrap().commit().unwrap();
    assert_eq!(reader.latest().unwrap().get(speed), 2.0);
    assert_eq!(table().start_from_zero().create().unwrap().commit().unwrap(), 3);
    assert_eq!(reader.latest().unwrap().get(speed), 0.0);
}

#[test]
fn a_message_that_outlives_its_time_is_dropped_and_counted_also_behind_a_screen() {
    let hive = TestHive::new();
    let planner = hive.join("planner");
    let nodes = [
        hive.node("plain"),
        hive.node("screened").message_filter(MessageFilter::default().contacts([planner.key()])),
    ];
    for node in nodes.map(|node| node.join().unwrap()) {
        let (mut inbox, mut waiter) = (node.inbox().unwrap(), node.waiter().unwrap());
        let options = |time| SendOptions::default().time_to_live(time);
        planner.send_with(node.name(), b"late", options(BRIEF)).unwrap();
        // Found in time, perhaps, but read too late.
        waiter.poll(&mut [&mut inbox]).unwrap();
        planner.send(node.name(), b"lasting").unwrap();
        planner.send_with(node.name(), &[7; MAX_PAYLOAD_BYTES], options(PATIENCE)).unwrap();
        sleep(2 * BRIEF);

        let lasting = inbox.try_recv().unwrap().unwrap();
        assert_eq!((lasting.payload(), lasting.time_left()), (&b"lasting"[..], None));
        drop(lasting);
        let timely = inbox.try_recv().unwrap().unwrap();
        assert!(*timely == [7; MAX_PAYLOAD_BYTES] && timely.time_left().unwrap() < PATIENCE);
        let nodes = hive.hive().survey().unwrap().nodes;
        assert_eq!(nodes.iter().find(|it| it.name == node.name()).unwrap().expired, 1);
    }
}

#[test]
fn a_claim_that_is_cut_short_keeps_its_deadline() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut sender = node.sender("node").unwrap().time_to_live(PATIENCE);
    let mut claim = sender.claim(100).unwrap();
    claim.fill(1);
    claim.truncate(3);
    claim.commit().unwrap();
    let mut inbox = node.inbox().unwrap();
    let message = inbox.try_recv().unwrap().unwrap();
    assert!(*message == [1; 3] && message.time_left().is_some_and(|left| !left.is_zero()));
}

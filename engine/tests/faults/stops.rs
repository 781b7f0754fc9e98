//! Processes that are stopped, as in a debugger. They are alive, and hold up nobody.

use std::time::Duration;

use hivesync::{Error, HiveError};
use hivesync_testkit::{PATIENCE, Role, TestHive};

use crate::checked::{TABLE, Writer, check_payload, check_tick, payload};
use crate::sleeping::thread_sleeps;

#[test]
fn a_borrowed_message_is_safe_while_its_reader_lives_and_reclaimed_after() {
    let borrower = Role::new(|cue| {
        let node = cue.join("borrower");
        let (mut inbox, mut subscriber) = (node.inbox().unwrap(), node.subscribe("topic").unwrap());
        cue.say("ready");
        let (message, sample) = (inbox.recv(PATIENCE).unwrap(), subscriber.recv(PATIENCE).unwrap());
        while cue.hear() == "check" {
            cue.say(format_args!("{:?}", [check_payload(&message), check_payload(&sample)]));
        }
    });
    let hive = TestHive::new();
    let (node, other, mut borrower) =
        (hive.join("sender"), hive.join("other"), borrower.start(&hive, ""));
    let (mut publisher, mut subscriber) =
        (node.publisher("topic").unwrap(), other.subscribe("topic").unwrap());
    borrower.expect("ready");
    node.send("borrower", &payload(0, 0)).unwrap();
    publisher.publish(&payload(0, 0)).unwrap();
    let check = |borrower: &mut hivesync_testkit::Process| {
        borrower.tell("check");
        borrower.expect("[(0, 0), (0, 0)]");
    };
    check(&mut borrower);

    borrower.stop();
    let (mut inbox, mut delivered) = (other.inbox().unwrap(), 1);
    for number in 1..3000 {
        match node.send("borrower", &payload(0, number)) {
            Err(Error::Full { .. }) => {}
            sent => delivered += sent.map(|_| 1).unwrap(),
        }
        node.send("other", &payload(0, number)).unwrap();
        publisher.publish(&payload(0, number)).unwrap();
        assert_eq!(check_payload(&inbox.try_recv().unwrap().unwrap()).1, number);
        assert_eq!(check_payload(&subscriber.try_recv().unwrap().unwrap()).1, number - 1);
    }
    assert!(delivered < 2000);
    drop((hive.join("sweeper"), hive.hive().clean()));
    assert_eq!(hive.files(".lane.").len(), 2);
    borrower.resume();
    check(&mut borrower);

    // A sender that waits for room is freed by the death.
    let waiting = std::thread::spawn(move || {
        node.send_timeout("borrower", &[0; 65_535], PATIENCE).map_err(|error| (error, node))
    });
    borrower.kill();
    let (error, _node) = waiting.join().unwrap().unwrap_err();
    assert!(matches!(error, Error::Offline { unread, .. } if unread == delivered), "{error:?}");
    assert_eq!(hive.files(".lane.").len(), 1);
}

#[test]
fn a_stopped_writer_is_not_evicted_and_readers_do_not_spin_on_it() {
    let writer = Role::new(|cue| {
        let mut writer = Writer::create(&cue.join("writer"), 40);
        loop {
            writer.commit();
        }
    });
    let hive = TestHive::new();
    let (node, writer) = (hive.join("reader"), writer.start(&hive, ""));
    let mut reader = node.watch(TABLE).unwrap();
    // The long pause outlasts every interval that hivesync has.
    for pause_ms in [2500].into_iter().chain([1; 40]) {
        reader.wait(PATIENCE).unwrap();
        writer.stop();
        let stopped_at = check_tick(&reader.snapshot().unwrap());
        let sleeps = thread_sleeps();
        assert!(matches!(reader.wait(Duration::from_millis(pause_ms)), Err(Error::TimedOut)));
        assert!(pause_ms == 1 || thread_sleeps() > sleeps);
        drop((hive.join("sweeper"), hive.hive().clean()));
        assert!(matches!(node.table(TABLE).create(), Err(Error::Hive(HiveError::Taken { .. }))));
        let tick = reader.snapshot().unwrap();
        assert_eq!((check_tick(&tick), tick.writer_alive()), (stopped_at, true));
        writer.resume();
    }
}

#[test]
fn a_reader_that_is_lapped_while_stopped_learns_how_much_it_missed() {
    let reader = Role::new(|cue| {
        let (mut reader, mut read) = (cue.join("reader").watch(TABLE).unwrap(), 0);
        cue.say("ready");
        loop {
            let tick = check_tick(&reader.next(PATIENCE).unwrap());
            read += 1;
            cue.say(format_args!("{tick}: read {read}, missed {}", reader.missed()));
        }
    });
    let hive = TestHive::new();
    let (mut reader, mut writer) =
        (reader.start(&hive, ""), Writer::create(&hive.join("writer"), 0));
    reader.expect("ready");
    writer.commit();
    reader.expect("1: read 1, missed 0");
    reader.stop();
    (0..10_000).for_each(|_| _ = writer.commit());
    reader.resume();
    reader.expect("10001: read 2, missed 9999");
    for tick in 10_002..10_100 {
        writer.commit();
        reader.expect(&format!("{tick}: read {}, missed 9999", tick - 9999));
    }
    assert_eq!(hive.hive().survey().unwrap().tables[0].readers[0].missed, 9999);
    reader.kill();
}

use std::thread;
use std::time::{Duration, Instant};

use hivesync::{Error, WaitMode};
use hivesync_testkit::{PATIENCE, TestHive};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::assert_refused;

const MODES: [WaitMode; 3] = [WaitMode::Spin, WaitMode::SpinThenSleep, WaitMode::Sleep];
const MOMENT: Duration = Duration::from_millis(5);

#[test]
fn every_wait_in_every_mode_lasts_its_time_out() {
    for mode in MODES {
        let hive = TestHive::new();
        let node = hive.node("node").wait_mode(mode).join().unwrap();
        let (mut table, mut topic, mut inbox) =
            (node.watch("t").unwrap(), node.subscribe("t").unwrap(), node.inbox().unwrap());
        let started = Instant::now();
        let outcomes = [
            table.next(MOMENT).err(),
            table.wait(MOMENT).err(),
            topic.recv(MOMENT).err(),
            inbox.recv(MOMENT).err(),
            node.waiter().unwrap().wait(&mut [&mut table, &mut topic, &mut inbox], MOMENT).err(),
        ];
        assert!(
            outcomes.iter().all(|outcome| matches!(outcome, Some(Error::TimedOut))),
            "{outcomes:?}"
        );
        assert!(started.elapsed() >= 5 * MOMENT);
    }
}

#[test]
fn one_wait_covers_tables_topics_and_the_inbox() {
    for mode in MODES {
        let hive = TestHive::new();
        let node =
            hive.node("node").wait_mode(mode).liveness_interval(Duration::MAX).join().unwrap();
        let (mut table, mut topic, mut inbox) =
            (node.watch("t").unwrap(), node.subscribe("t").unwrap(), node.inbox().unwrap());
        let (mut waiter, other) = (node.waiter().unwrap(), hive.join("other"));
        let (mut writer, mut publisher) =
            (other.table("t").create().unwrap(), other.publisher("t").unwrap());
        let mut sender = other.sender("node").unwrap();
        for source in [0, 1, 2, 0, 2, 1] {
            thread::scope(|scope| {
                scope.spawn(|| {
                    thread::sleep(MOMENT);
                    match source {
                        0 => writer.commit().map(drop),
                        1 => publisher.publish(b""),
                        _ => sender.send(b"").map(drop),
                    }
                });
                assert_eq!(
                    waiter.wait(&mut [&mut table, &mut topic, &mut inbox], PATIENCE).unwrap(),
                    source
                );
            });
            let read = [
                table.try_next().unwrap().is_some(),
                topic.try_recv().unwrap().is_some(),
                inbox.try_recv().unwrap().is_some(),
            ];
            assert_eq!(read, [0, 1, 2].map(|index| index == source));
        }
    }
}

#[test]
fn a_table_is_ready_for_the_way_it_is_read_and_busy_sources_take_turns() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let (mut every, mut newest, mut waiter) =
        (node.watch("t").unwrap(), node.watch("t").unwrap(), node.waiter().unwrap());
    let mut writer = node.table("t").create().unwrap();
    (0..3).for_each(|_| _ = writer.commit().unwrap());
    let turns: Vec<_> =
        (0..4).map(|_| waiter.wait(&mut [&mut every, &mut newest], PATIENCE).unwrap()).collect();
    assert_eq!(turns, [0, 1, 0, 1]);
    every.try_next().unwrap();
    newest.latest().unwrap();
    assert_eq!(
        [waiter.poll(&mut [&mut every]).unwrap(), waiter.poll(&mut [&mut newest]).unwrap()],
        [Some(0), None]
    );
    drop(writer);
    newest.wait(PATIENCE).unwrap();
    assert!(!newest.latest().unwrap().writer_alive());
    assert!(matches!(newest.wait(Duration::ZERO), Err(Error::TimedOut)));

    let elsewhere = TestHive::new();
    assert_refused(waiter.poll(&mut [&mut elsewhere.join("node").inbox().unwrap()]), &["one hive"]);
}

#[test]
fn the_descriptor_is_readable_exactly_when_there_is_news() {
    let hive = TestHive::new();
    let node = hive.node("node").liveness_interval(Duration::from_secs(3600)).join().unwrap();
    let (mut inbox, mut waiter) = (node.inbox().unwrap(), node.waiter().unwrap());
    let descriptor = waiter.descriptor().unwrap().try_clone_to_owned().unwrap();
    let readable = || {
        poll(&mut [PollFd::new(&descriptor, PollFlags::IN)], Some(&Timespec::default())).unwrap()
            == 1
    };
    for _ in 0..3 {
        assert_eq!((waiter.poll(&mut [&mut inbox]).unwrap(), readable()), (None, false));
        node.send("node", b"").unwrap();
        assert_eq!((readable(), waiter.poll(&mut [&mut inbox]).unwrap()), (true, Some(0)));
        inbox.try_recv().unwrap().unwrap();
    }
    drop(waiter);
    assert_eq!(hive.files(".bell.").len(), 0);
}

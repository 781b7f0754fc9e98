//! Kills and stops at every system call of starting up, and every instruction of publishing.

use std::fs;

use hivesync::{Error, Inbox, TableReader};
use hivesync_testkit::{PATIENCE, Role, TestHive, Tracer, skip};

use crate::checked::{self, TABLE, Writer, check_payload, check_tick};

/// Reads all that there is, which must be whole and have no unreported gap.
fn catch_up(reader: &mut TableReader, last: &mut u64) {
    loop {
        match reader.try_next() {
            Ok(Some(tick)) => {
                assert_eq!(std::mem::replace(last, check_tick(&tick)) + tick.missed() + 1, *last)
            }
            Ok(None) | Err(Error::WriterGone { .. }) => return,
            Err(error) => panic!("{error}"),
        }
    }
}

/// Does all that a newcomer would, with other fields, and leaves only what outlives it.
fn start_afresh(hive: &TestHive) {
    let node = hive.join("victim");
    let (mut reader, mut writer) = (node.watch(TABLE).unwrap(), Writer::create(&node, 3));
    let (committed, mut read) = (writer.commit(), 0);
    while read < committed {
        catch_up(&mut reader, &mut read);
    }
    assert_eq!(check_tick(&reader.snapshot().unwrap()), committed);
    let (mut subscriber, mut inbox) = (node.subscribe("topic").unwrap(), node.inbox().unwrap());
    node.publisher("topic").unwrap().publish(b"sample").unwrap();
    node.send("victim", b"message").unwrap();
    assert_eq!(subscriber.try_recv().unwrap().unwrap().payload(), b"sample");
    assert_eq!(inbox.try_recv().unwrap().unwrap().payload(), b"message");
    assert_eq!(node.waiter().unwrap().poll(&mut []).unwrap(), None);
}

#[test]
fn a_kill_at_any_system_call_of_starting_up_needs_no_clean_up() {
    let victim = Role::new(|cue| {
        cue.await_tracer();
        let node = cue.join("victim");
        Writer::create(&node, 0).commit();
        // It outgrows its file, and so makes a new generation.
        Writer::create(&node, 300).commit();
        node.publisher("topic").unwrap().publish(b"old").unwrap();
        node.waiter().unwrap().descriptor().unwrap();
        node.send(&cue.argument, b"old").unwrap();
    });
    for calls in 0.. {
        // Every other time a live node looks on, and gets the lane.
        let hive = TestHive::new();
        let mut witness = (calls % 2 == 1).then(|| hive.join("witness").inbox().unwrap());
        let to = if witness.is_some() { "witness" } else { "victim" };
        let Some(mut tracer) = Tracer::attach(victim.start(&hive, to)) else {
            return skip("ptrace");
        };
        let ended = !(0..calls / 2 * 2).all(|_| tracer.run_to_system_call());
        drop(tracer);

        start_afresh(&hive);
        if let Some(inbox) = &mut witness {
            hive.join("victim").send("witness", b"new").unwrap();
            while inbox.recv(PATIENCE).unwrap().payload() != b"new" {}
            assert!(inbox.try_recv().unwrap().is_none());
        }
        assert_eq!(hive.files("").len(), 3, "after {calls} calls: {:#?}", hive.files(""));
        if ended {
            assert!(calls > 100);
            break;
        }
    }
}

fn drain(inbox: &mut Inbox, next: &mut u64) {
    while let Some(message) = inbox.try_recv().unwrap() {
        assert_eq!(check_payload(&message), (0, *next));
        *next += 1;
    }
}

/// The bytes of the table's and the topic's files.
fn published(hive: &TestHive) -> Vec<Vec<u8>> {
    [".data.", ".seat."]
        .iter()
        .flat_map(|kind| hive.files(kind))
        .map(|file| fs::read(file).unwrap())
        .collect()
}

/// What a kill, or a power cut under a hive on disk, would leave at this instant.
fn copy_of(hive: &TestHive) -> TestHive {
    let copy = TestHive::new();
    fs::create_dir(copy.path()).unwrap();
    for file in hive.files("") {
        fs::copy(&file, copy.path().join(file.file_name().unwrap())).unwrap();
    }
    copy
}

#[test]
fn a_writer_held_or_lost_at_any_instruction_spoils_nothing() {
    let writer = Role::new(|cue| {
        let node = cue.node("writer").topic_bytes(0).join().unwrap();
        let (mut writer, mut publisher) =
            (Writer::create(&node, 1), node.publisher("topic").unwrap());
        let (mut sender, payloads) =
            (node.sender("reader").unwrap(), [0, 1].map(|number| checked::payload(0, number)));
        (0..58).for_each(|_| _ = writer.commit());
        sender.send(&payloads[0]).unwrap();
        writer.prepare();
        cue.await_tracer();
        writer.table.commit().unwrap();
        publisher.publish(&payloads[0]).unwrap();
        sender.send(&payloads[1]).unwrap();
        writer.commit();
        signal_hook::low_level::exit(0);
    });
    let hive = TestHive::new();
    let node = hive.join("reader");
    let (mut reader, mut subscriber, mut inbox) =
        (node.watch(TABLE).unwrap(), node.subscribe("topic").unwrap(), node.inbox().unwrap());
    let mut in_place = node.watch(TABLE).unwrap();
    let Some(mut tracer) = Tracer::attach(writer.start(&hive, "")) else { return skip("ptrace") };
    let (mut tick, mut messages, mut samples, mut state, mut states) = (0, 0, 0, Vec::new(), 0);
    loop {
        catch_up(&mut reader, &mut tick);
        assert_eq!(check_tick(&reader.snapshot().unwrap()), tick);
        assert_eq!(in_place.latest_in_place(|now| now.tick()).unwrap(), tick);
        drain(&mut inbox, &mut messages);
        samples +=
            subscriber.try_recv().unwrap().map(|sample| check_payload(&sample)).iter().count();
        if std::mem::replace(&mut state, published(&hive)) != state {
            start_afresh(&copy_of(&hive));
            states += 1;
        }
        if !tracer.run_instruction() {
            break;
        }
    }
    assert_eq!((tick, reader.missed(), messages, samples), (60, 0, 2, 1));
    assert!(states > 20, "only {states} states were seen");
}

#[test]
fn a_tick_that_reached_only_the_log_is_seen_by_every_reader_and_by_the_next_writer() {
    let writer = Role::new(|cue| {
        let mut writer = Writer::create(&cue.join("writer"), 0);
        writer.commit();
        cue.await_tracer();
        writer.commit();
    });
    let hive = TestHive::new();
    let node = hive.join("reader");
    let mut reader = node.watch(TABLE).unwrap();
    let mut tick = 0;
    let Some(mut tracer) = Tracer::attach(writer.start(&hive, "")) else { return skip("ptrace") };
    while tick < 2 {
        assert!(tracer.run_instruction());
        catch_up(&mut reader, &mut tick);
    }
    let late_reader_gets = || {
        let mut late = node.watch(TABLE).unwrap();
        let in_place = late.latest_in_place(|now| now.tick()).unwrap();
        let newest = check_tick(&late.snapshot().unwrap());
        [in_place, newest, check_tick(&late.try_next().unwrap().unwrap())]
    };
    assert_eq!(late_reader_gets(), [2; 3]);
    drop(tracer);
    assert!(matches!(reader.next(PATIENCE), Err(Error::WriterGone { .. })));
    let mut successor = Writer::create(&hive.join("writer"), 0);
    assert_eq!(late_reader_gets(), [2; 3]);
    successor.commit();
    catch_up(&mut reader, &mut tick);
    assert_eq!((tick, reader.missed(), late_reader_gets()), (3, 0, [3; 3]));
}

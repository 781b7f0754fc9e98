//! Processes that die, come back, or come and go at once.

use std::fs;
use std::time::{Duration, Instant};

use hivesync::{Error, HiveError};
use hivesync_testkit::{PATIENCE, Role, TestHive, setting};

use crate::checked::{TABLE, Writer, check_tick};

#[test]
fn restarts_beside_a_long_lived_reader_leave_everything_flat() {
    let reader = Role::new(|cue| {
        let node = cue.join("reader");
        let (mut table, mut topic, mut inbox) =
            (node.watch(TABLE).unwrap(), node.subscribe("topic").unwrap(), node.inbox().unwrap());
        cue.say("ready");
        while let Ok(tick) = cue.hear().parse() {
            while table.next(PATIENCE).map(|tick| check_tick(&tick)).ok() != Some(tick) {}
            topic.recv(PATIENCE).unwrap();
            inbox.recv(PATIENCE).unwrap();
            node.send("visitor", b"unread").unwrap();
            let mappings =
                fs::read_to_string("/proc/self/maps").unwrap().matches("hivesync-test-").count();
            cue.say(format_args!(
                "{mappings} mappings, {} descriptors",
                fs::read_dir("/proc/self/fd").unwrap().count()
            ));
        }
    });
    let visitor = Role::new(|cue| {
        let node = cue.join("visitor");
        let (mut writer, mut publisher) =
            (Writer::create(&node, cue.number() % 3), node.publisher("topic").unwrap());
        let mut others =
            (node.watch(TABLE).unwrap(), node.subscribe("topic").unwrap(), node.waiter().unwrap());
        others.2.descriptor().unwrap();
        publisher.publish(b"").unwrap();
        node.send("reader", b"").unwrap();
        cue.say(writer.commit());
        cue.hear();
    });
    let hive = TestHive::new();
    let (mut reader, mut first) = (reader.start(&hive, ""), None);
    reader.expect("ready");
    for cycle in 0..setting("HIVESYNC_TEST_RESTARTS", 50) {
        let mut visitor = visitor.start(&hive, cycle);
        reader.tell(&visitor.hear());
        let usage = (reader.hear(), hive.files("").len(), hive.bytes());
        assert_eq!(*first.get_or_insert_with(|| usage.clone()), usage, "in cycle {cycle}");
        visitor.kill();
    }
    reader.finish();
}

#[test]
fn a_flat_out_writer_is_killed_and_readers_keep_its_last_tick_and_follow_the_next() {
    let writer = Role::new(|cue| {
        let mut writer = Writer::create(&cue.join("writer"), cue.number());
        cue.say(writer.commit());
        loop {
            writer.commit();
        }
    });
    let (hive, mut random) = (TestHive::new(), fastrand::Rng::with_seed(3));
    let (mut reader, mut last, mut delays) =
        (hive.join("reader").watch(TABLE).unwrap(), 0, Vec::new());
    for round in 0..setting("HIVESYNC_TEST_RESTARTS", 50) / 2 {
        let mut writer = writer.start(&hive, round % 4);
        assert_eq!(writer.hear(), (last + 1).to_string());
        let pause = Duration::from_micros(random.u64(..5000));
        let noticed = std::thread::scope(|scope| {
            let killer = scope.spawn(|| {
                std::thread::sleep(pause);
                (Instant::now(), writer.kill()).0
            });
            loop {
                match reader.next(PATIENCE) {
                    Ok(tick) => assert_eq!(
                        std::mem::replace(&mut last, check_tick(&tick)) + tick.missed() + 1,
                        last
                    ),
                    Err(Error::WriterGone { .. }) => {
                        break (Instant::now(), killer.join().unwrap());
                    }
                    Err(error) => panic!("{error}"),
                }
            }
        });
        delays.push(noticed.0 - noticed.1);
        // The writer's last thread may have outlived its liveness word by a tick or two.
        while let Some(tick) = reader.try_next().unwrap() {
            last = check_tick(&tick);
        }
        let kept = reader.snapshot().unwrap();
        assert_eq!((check_tick(&kept), kept.writer_alive()), (last, false));
    }
    delays.sort();
    println!(
        "a sleeping reader learnt of the kill after {:?} (median), {:?} (most)",
        delays[delays.len() / 2],
        delays.last()
    );
}

#[test]
fn a_message_sent_just_before_exiting_arrives() {
    let sender = Role::new(|cue| {
        let node = cue.join("sender");
        node.send("receiver", cue.argument.as_bytes()).unwrap();
        if cue.number() % 2 == 0 {
            signal_hook::low_level::exit(0);
        }
    });
    let hive = TestHive::new();
    let node = hive.join("receiver");
    (0..20).for_each(|number| sender.start(&hive, number).finish());
    let mut inbox = node.inbox().unwrap();
    for number in 0..20 {
        assert_eq!(inbox.try_recv().unwrap().unwrap().payload(), number.to_string().as_bytes());
    }
}

#[test]
fn a_reader_that_comes_after_the_writer_idled_or_left_gets_the_last_values() {
    let writer = Role::new(|cue| {
        let mut writer = Writer::create(&cue.join("writer"), 2);
        cue.say((0..100).map(|_| writer.commit()).max().unwrap());
        cue.hear();
    });
    let hive = TestHive::new();
    let mut writer = writer.start(&hive, "");
    writer.expect("100");
    for alive in [true, false] {
        let mut reader = hive.join("reader").watch(TABLE).unwrap();
        let tick = reader.try_next().unwrap().unwrap();
        assert_eq!((check_tick(&tick), tick.writer_alive()), (100, alive));
        assert_eq!(check_tick(&reader.snapshot().unwrap()), 100);
        writer.finish();
    }
}

#[test]
fn of_many_that_start_at_once_all_join_and_one_writes() {
    let starter = Role::new(|cue| {
        cue.say("ready");
        cue.hear();
        let node = cue.join(&format!("node-{}", cue.argument));
        let (_reader, writer) = (node.watch("t").unwrap(), node.table("t").create());
        let _publisher = node.publisher("t").unwrap();
        cue.say(match &writer {
            Ok(_) => "writer".into(),
            Err(Error::Hive(HiveError::Taken { holder, .. })) => holder.clone(),
            Err(error) => panic!("{error}"),
        });
        cue.hear();
    });
    let hive = TestHive::new();
    // Into nothing, into what the killed have left, and against a cleaner.
    for cleaning in [false, false, true, true] {
        let mut starters: Vec<_> = (0..16).map(|number| starter.start(&hive, number)).collect();
        starters.iter_mut().for_each(|starter| starter.expect("ready"));
        starters.iter_mut().for_each(|starter| starter.tell("go"));
        (0..if cleaning { 30 } else { 0 }).for_each(|_| _ = hive.hive().clean().unwrap());
        let said: Vec<_> = starters.iter_mut().map(|starter| starter.hear()).collect();
        let first = said.iter().position(|said| said == "writer").unwrap();
        // Each of the others was refused with the first one's name and process.
        let holder = format!("node \"node-{first}\" (process {})", starters[first].id());
        assert_eq!(said.iter().filter(|said| **said == holder).count(), 15, "{said:?}");
        let survey = hive.hive().survey().unwrap();
        assert_eq!(
            (survey.nodes.len(), survey.tables[0].readers.len(), survey.topics[0].publishers),
            (16, 16, 16)
        );
    }
}

#[test]
fn topics_and_empty_tables_that_nobody_can_read_are_reclaimed_also_after_a_kill() {
    let victim = Role::new(|cue| {
        let node = cue.join("victim");
        let _open = (node.publisher("killed").unwrap(), node.watch("unwritten").unwrap());
        let mut heard = node.publisher("heard").unwrap();
        heard.publish(b"last words").unwrap();
        node.table("written").create().unwrap().commit().unwrap();
        cue.say("open");
        cue.hear();
    });
    let hive = TestHive::new();
    let node = hive.join("node");
    let bare = hive.bytes();
    for number in 0..200 {
        let name = format!("passing/{number}");
        let _ends = (node.subscribe(&name).unwrap(), node.publisher(&name).unwrap());
        node.watch(&name).unwrap();
    }
    assert_eq!(hive.bytes(), bare);

    let mut subscriber = node.subscribe("heard").unwrap();
    let mut victim = victim.start(&hive, "");
    victim.expect("open");
    victim.kill();
    drop(hive.join("next"));
    let left = ["killed", "unwritten", ".written", "heard"].map(|name| hive.files(name).len());
    assert_eq!(left, [0, 0, 2, 3]);
    assert_eq!(*subscriber.try_recv().unwrap().unwrap(), *b"last words");
}

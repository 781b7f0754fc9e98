//! Bulk topics, with iceoryx2 programs at the other end, kills, and a full /dev/shm.

mod surroundings;

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hivesync::{BulkPublisher, Error, HiveError, WaitMode};
use hivesync_testkit::{PATIENCE, Role, TestHive, eventually, setting, skip, works};
use iceoryx2::prelude::{NodeBuilder, PortFactory, ipc};
use rustix::mount::{MountFlags, mount};

const MB: usize = 1 << 20;

/// Opening any topic clears away the dead of the whole host, and a kill in the middle of that can leave
/// a dead subscriber counted. So the test that kills at opening must not run beside the one that counts.
fn take_turn_at_killing() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn send(publisher: &mut BulkPublisher, byte: u8) {
    let mut frame = publisher.loan(publisher.max_bytes()).unwrap();
    frame.fill(byte);
    frame.publish().unwrap();
}

fn is_whole(frame: &[u8]) -> bool {
    frame[1..] == frame[..frame.len() - 1]
}

#[test]
fn frames_stay_while_they_are_held_losses_are_counted_and_hives_are_apart() {
    let [hive, other] = [(); 2].map(|()| TestHive::new());
    let (node, topic) = (hive.join("node"), "kamera/tür");
    let [mut near, mut far] =
        [&node, &other.join("node")].map(|it| it.bulk(topic).subscribe().unwrap());
    let mut camera = node.bulk(topic).publisher(MB).unwrap();
    assert!(
        matches!(camera.loan(MB + 1), Err(Error::Oversize { .. })) && camera.subscribers() == 1
    );
    drop(camera.loan(9).unwrap());
    let held: Vec<_> =
        (0..4).map(|byte| (send(&mut camera, byte), near.recv(PATIENCE).unwrap()).1).collect();
    (4..200).for_each(|byte| send(&mut camera, byte));
    assert!(matches!(near.recv(PATIENCE), Err(Error::Hive(HiveError::Limit { limit: 4, .. }))));
    assert!(
        (0..)
            .zip(&held)
            .all(|(byte, it)| (it[0], it.len(), it.missed()) == (byte, MB, 0) && is_whole(it))
    );
    drop(held);
    let last = [(); 2].map(|()| near.recv(PATIENCE).unwrap());
    assert_eq!((last[0][0], last[1][0], last[0].missed() + last[1].missed()), (198, 199, 194));
    assert!(near.try_recv().unwrap().is_none() && far.try_recv().unwrap().is_none());
    let listed = hive.hive().survey().unwrap().topics.remove(0);
    assert_eq!(
        (listed.is_bulk, listed.published, listed.publishers, listed.subscribers[0].missed),
        (true, 200, 1, 194)
    );
    drop((near, camera, node));
    assert!(is_whole(&last[1]) && last[1][0] == 199);
}

#[test]
fn a_frame_wakes_a_wait_that_other_sources_share() {
    let camera = Role::new(|cue| {
        let mut camera = cue.join("camera").bulk("front").publisher(MB).unwrap();
        while let Ok(byte) = cue.hear().parse() {
            send(&mut camera, byte);
        }
    });
    let hive = TestHive::new();
    // No sleep ends by itself, so only a wake-up can bring a frame.
    let node = hive
        .node("detector")
        .wait_mode(WaitMode::Sleep)
        .liveness_interval(2 * PATIENCE)
        .join()
        .unwrap();
    let (mut frames, mut inbox, mut waiter) =
        (node.bulk("front").subscribe().unwrap(), node.inbox().unwrap(), node.waiter().unwrap());
    let mut camera = camera.start(&hive, "");
    for byte in 0..50 {
        camera.tell(&byte.to_string());
        assert_eq!(waiter.wait(&mut [&mut inbox, &mut frames], PATIENCE).unwrap(), 1);
        assert_eq!(frames.try_recv().unwrap().unwrap()[MB - 1], byte);
    }
    camera.finish();
}

#[test]
fn a_plain_iceoryx2_program_can_be_at_either_end_whoever_starts() {
    // It knows nothing of hivesync but two names, and has iceoryx2's defaults.
    let doubler = Role::new(|cue| {
        let node = NodeBuilder::new().create::<ipc::Service>().unwrap();
        let open = |name: &str| {
            node.service_builder(&name.try_into().unwrap())
                .publish_subscribe::<[u8]>()
                .open_or_create()
                .unwrap()
        };
        let (from, to) =
            cue.argument.split_once(' ').map(|(from, to)| (open(from), open(to))).unwrap();
        let subscriber = from.subscriber_builder().create().unwrap();
        let publisher = to.publisher_builder().initial_max_slice_len(MB).create().unwrap();
        cue.say("ready");
        while !cue.hear().is_empty() {
            eventually("a frame comes", || subscriber.has_samples().unwrap());
            let frame = subscriber.receive().unwrap().unwrap();
            publisher
                .loan_slice_uninit(frame.len())
                .unwrap()
                .write_from_fn(|at| 2 * frame[at])
                .send()
                .unwrap();
        }
        assert_eq!(to.dynamic_config().number_of_subscribers(), 1);
    });
    for is_first in [true, false] {
        let hive = TestHive::new();
        let node = hive.join("node");
        let (there, back) = (
            node.bulk("there"),
            node.bulk("back").service(&format!("Its/Own/{}", fastrand::u64(..))),
        );
        let start = || {
            let mut doubler =
                doubler.start(&hive, format!("{} {}", there.service_name(), back.service_name()));
            doubler.expect("ready");
            doubler
        };
        let early = is_first.then(start);
        let (mut publisher, mut subscriber) =
            (there.clone().publisher(MB).unwrap(), back.clone().subscribe().unwrap());
        let mut doubler = early.unwrap_or_else(start);
        for byte in 1..10 {
            send(&mut publisher, byte);
            doubler.tell("go");
            let frame = subscriber.recv(PATIENCE).unwrap();
            assert_eq!((frame.len(), frame[MB - 1]), (MB, 2 * byte));
        }
        doubler.finish();
    }
}

#[test]
fn a_service_of_another_type_is_refused_with_the_remedy() {
    let hive = TestHive::new();
    let (topic, node) =
        (hive.join("node").bulk("pose"), NodeBuilder::new().create::<ipc::Service>().unwrap());
    let _theirs = node
        .service_builder(&topic.service_name().as_str().try_into().unwrap())
        .publish_subscribe::<u64>()
        .create()
        .unwrap();
    assert!(topic.subscribe().unwrap_err().to_string().contains("subscribe to [u8]"));
}

#[test]
fn killed_and_stopped_processes_spoil_no_frame_and_hold_up_nobody() {
    let streamer = Role::new(|cue| {
        let mut camera = cue.join("camera").bulk("front").publisher(MB / 4).unwrap();
        (0..u64::MAX).for_each(|count| send(&mut camera, count as u8));
    });
    let hoarder = Role::new(|cue| {
        let mut frames = cue.join(&cue.argument).bulk("front").depth(4).subscribe().unwrap();
        cue.say("subscribed");
        let _held = [(); 4].map(|()| frames.recv(PATIENCE).unwrap());
        cue.say("holding");
        cue.hear();
    });
    let _turn = take_turn_at_killing();
    let hive = TestHive::new();
    let node = hive.join("detector");
    let mut frames = node.bulk("front").subscribe().unwrap();
    // More than there are places for, of both.
    for round in 0..setting("HIVESYNC_TEST_KILLS", 100) / 5 {
        let (mut camera, mut stopped) =
            (streamer.start(&hive, ""), hoarder.start(&hive, format!("hoarder-{round}")));
        ["subscribed", "holding"].into_iter().for_each(|line| stopped.expect(line));
        stopped.stop();
        assert!((0..fastrand::u8(150..)).all(|_| is_whole(&frames.recv(PATIENCE).unwrap())));
        let held = frames.recv(PATIENCE).unwrap();
        let byte = held[0];
        assert!(camera.kill().code().is_none());
        stopped.kill();
        while frames.try_recv().unwrap().is_some_and(|frame| is_whole(&frame)) {}
        assert!(is_whole(&held) && held[0] == byte && frames.try_recv().unwrap().is_none());
    }
    assert_eq!(node.bulk("front").publisher(1).unwrap().subscribers(), 1);
}

#[test]
fn a_kill_while_a_topic_is_opened_or_closed_leaves_it_usable() {
    let churner = Role::new(|cue| {
        let node = cue.join("churner");
        cue.say("started");
        loop {
            let (mut camera, mut frames) = (
                node.bulk("front").publisher(4096).unwrap(),
                node.bulk("front").subscribe().unwrap(),
            );
            send(&mut camera, 1);
            frames.recv(PATIENCE).unwrap();
        }
    });
    let _turn = take_turn_at_killing();
    let hive = TestHive::new();
    let node = hive.join("next");
    for _ in 0..setting("HIVESYNC_TEST_KILLS", 100) / 2 {
        let mut churner = churner.start(&hive, "");
        churner.expect("started");
        std::thread::sleep(Duration::from_micros(fastrand::u64(..20_000)));
        assert!(churner.kill().code().is_none());
        let (mut frames, mut camera) =
            (node.bulk("front").subscribe().unwrap(), node.bulk("front").publisher(4096).unwrap());
        send(&mut camera, 2);
        assert_eq!(frames.recv(PATIENCE).unwrap()[0], 2);
    }
}

#[test]
fn a_segment_that_never_got_its_size_holds_nobody_for_ever() {
    let maker = Role::new(|cue| {
        let _frames = cue.join("maker").bulk("front").subscribe().unwrap();
        cue.say("open");
        cue.hear();
    });
    let next = Role::new(|cue| {
        let node = cue.join("next");
        let (mut frames, mut camera) =
            (node.bulk("front").subscribe().unwrap(), node.bulk("front").publisher(4096).unwrap());
        send(&mut camera, 2);
        cue.say(frames.recv(PATIENCE).unwrap()[0]);
    });
    let hive = TestHive::new();
    let mut maker = maker.start(&hive, "");
    maker.expect("open");
    // What a kill between shm_open and ftruncate leaves.
    let maps = fs::read_to_string(format!("/proc/{}/maps", maker.id())).unwrap();
    let segment = maps.split_whitespace().find(|word| word.ends_with(".dynamic")).unwrap();
    let empty = format!("{segment}.empty");
    File::options().write(true).create_new(true).mode(0o200).open(&empty).unwrap();
    fs::rename(empty, segment).unwrap();
    maker.kill();

    let mut next = next.start(&hive, "");
    next.expect("2");
    next.finish();
    assert!(!fs::exists(segment).unwrap());
}

#[test]
fn a_full_dev_shm_is_an_error_at_opening_or_lending_and_no_crash() {
    const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--mount"];
    let filler = Role::new(|cue| {
        ["/dev/shm", "/tmp"].into_iter().for_each(|path| {
            mount("tmpfs", path, "tmpfs", MountFlags::empty(), c"size=64m").unwrap()
        });
        let node = cue.node("camera").hive(&hivesync::Hive::at("/dev/shm/hive")).join().unwrap();
        let is_full = |error| matches!(error, Error::Hive(HiveError::NoRoom { need_bytes, free_bytes, .. }) if need_bytes > free_bytes);
        assert!(is_full(node.bulk("huge").publisher(100 * MB).unwrap_err()));
        let (mut frames, mut camera) = (
            node.bulk("front").subscribe().unwrap(),
            node.bulk("front").publisher(16 * MB).unwrap(),
        );
        let held =
            [1, 2, 3].map(|byte| (send(&mut camera, byte), frames.recv(PATIENCE).unwrap()).1);
        assert!(is_full(camera.loan(16 * MB).unwrap_err()));
        fs::write("/dev/shm/rest", vec![1; 64 * MB]).unwrap_err();
        assert!(
            is_full(camera.loan(16 * MB).unwrap_err())
                && is_full(node.bulk("front").subscribe().unwrap_err())
        );
        // With not one page left, the frames that it has go on being used.
        drop(held);
        for byte in 4..20 {
            send(&mut camera, byte);
            assert_eq!(frames.recv(PATIENCE).unwrap()[16 * MB - 1], byte);
        }
    });
    if !works(CONTAINER) {
        return skip("user and mount namespaces");
    }
    let hive = TestHive::new();
    filler.start_under(CONTAINER, &hive, "").finish();
}

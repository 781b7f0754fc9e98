//! Places are reused without end, and only the one too many is refused.

use hivesync::limits::{MAX_LANES, MAX_NODES, MAX_READERS, MAX_WAITERS};
use hivesync::{Error, HiveError};
use hivesync_testkit::{PATIENCE, Role, TestHive};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

#[track_caller]
fn assert_at_limit<T>(result: hivesync::Result<T>, expected: usize) {
    let error = result.err().expect("it was accepted");
    assert!(
        matches!(error, Error::Hive(HiveError::Limit { limit, .. }) if limit == expected),
        "{error}"
    );
    assert!(error.to_string().contains(&expected.to_string()));
}

#[test]
fn the_places_of_dead_readers_and_waiters_are_reused() {
    let crowd = Role::new(|cue| {
        let node = cue.join("crowd");
        let _readers: Vec<_> = (1..MAX_READERS)
            .map(|_| (node.watch("t").unwrap(), node.subscribe("t").unwrap()))
            .collect();
        let _waiters: Vec<_> = (0..MAX_WAITERS).map(|_| node.waiter().unwrap()).collect();
        cue.say("full");
        cue.hear();
    });
    let hive = TestHive::new();
    let node = hive.join("node");
    let (mut writer, mut first, _subscriber) =
        (node.table("t").create().unwrap(), node.watch("t").unwrap(), node.subscribe("t").unwrap());
    for _ in 0..3 {
        let mut crowd = crowd.start(&hive, "");
        crowd.expect("full");
        assert_at_limit(node.watch("t"), MAX_READERS);
        assert_at_limit(node.subscribe("t"), MAX_READERS);
        assert_at_limit(node.waiter(), MAX_WAITERS);
        assert_eq!(
            (writer.commit().unwrap(), writer.readers()),
            (first.try_next().unwrap().unwrap().tick(), MAX_READERS)
        );
        crowd.kill();
        assert_eq!(writer.readers(), 1);
    }
    (0..2 * MAX_WAITERS).for_each(|_| drop((node.watch("t").unwrap(), node.waiter().unwrap())));
}

#[test]
fn the_places_of_dead_nodes_and_their_lanes_are_reused() {
    let crowd = Role::new(|cue| {
        let most = getrlimit(Resource::Nofile).maximum;
        setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
        let nodes: Vec<_> =
            (1..cue.number()).map(|number| cue.join(&format!("node-{number}"))).collect();
        nodes.iter().take(300).for_each(|node| _ = node.send("first", b"").unwrap());
        cue.say("full");
        cue.hear();
    });
    let hive = TestHive::new();
    let first = hive.join("first");
    let mut inbox = first.inbox().unwrap();
    let mut full = crowd.start(&hive, MAX_NODES);
    full.expect("full");
    assert_at_limit(hive.node("late").join(), MAX_NODES);
    assert_eq!(std::iter::from_fn(|| inbox.try_recv().unwrap().map(drop)).count(), 300);
    full.kill();
    hive.join("late").send("first", b"").unwrap();
    assert_eq!(std::iter::from_fn(|| inbox.try_recv().unwrap().map(drop)).count(), 1);
    assert_eq!(hive.files("").len(), 1);
}

#[test]
fn a_node_takes_its_limit_of_lanes() {
    let hive = TestHive::new();
    // Not on a small /dev/shm, which would fill first.
    if rustix::fs::statvfs(hive.scratch()).is_ok_and(|fs| fs.f_bavail * fs.f_frsize < 400 << 20) {
        return hivesync_testkit::skip("400 MiB of shared memory");
    }
    let node = hive.join("node");
    let (mut inbox, mut senders) = (node.inbox().unwrap(), Vec::new());
    for _ in 0..MAX_LANES {
        senders.push(node.sender("node").unwrap());
        senders.last_mut().unwrap().send(b"").unwrap();
        inbox.try_recv().unwrap().unwrap();
    }
    assert_at_limit(node.send("node", b""), MAX_LANES);
    senders.swap_remove(7);
    senders[0].send(b"").unwrap();
    inbox.try_recv().unwrap().unwrap();
    node.send("node", b"").unwrap();
}

#[test]
fn a_reader_that_is_out_of_descriptors_still_reads_what_it_has_open_and_later_the_rest() {
    let starved = Role::new(|cue| {
        let node = cue.join("node");
        let (mut inbox, mut subscriber) = (node.inbox().unwrap(), node.subscribe("t").unwrap());
        let mut sources = [(); 2].map(|()| (node.sender("node").unwrap(), None));
        let mut send = |index: usize| {
            let (sender, publisher) = &mut sources[index];
            publisher
                .get_or_insert_with(|| node.publisher("t").unwrap())
                .publish(&[index as u8])
                .unwrap();
            sender.send(&[index as u8]).unwrap();
        };
        let mut read = || {
            let message = std::iter::repeat_with(|| inbox.recv(PATIENCE).map(|message| message[0]))
                .take(3)
                .flatten()
                .next();
            (
                message,
                std::iter::repeat_with(|| subscriber.recv(PATIENCE).map(|sample| sample[0]))
                    .take(3)
                    .flatten()
                    .next(),
            )
        };
        send(0);
        read();
        [1, 0].into_iter().for_each(send);
        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: Some(0), ..limit }).unwrap();
        assert_eq!(read(), (Some(0), Some(0)));
        setrlimit(Resource::Nofile, limit).unwrap();
        assert_eq!(read(), (Some(1), Some(1)));
    });
    starved.start(&TestHive::new(), "").finish();
}

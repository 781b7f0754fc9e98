use std::thread;
use std::time::Duration;

use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::{Error, Inbox, SecretKey};
use hivesync_testkit::{PATIENCE, TestHive};

use crate::assert_refused;

fn drain(inbox: &mut Inbox) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| inbox.try_recv().unwrap().map(|message| message.to_vec())).collect()
}

#[test]
fn a_message_goes_by_name_or_key_in_one_order_and_names_its_sender() {
    let hive = TestHive::new();
    let (arm, planner) = (hive.join("arm"), hive.join("planner"));
    planner.send("arm", b"1").unwrap();
    planner.send("arm", b"2").unwrap();
    planner.send(arm.key(), b"").unwrap();
    planner.send(&arm.key().to_string(), b"4").unwrap();
    let mut inbox = arm.inbox().unwrap();
    let message = inbox.recv(PATIENCE).unwrap();
    assert_eq!(
        (message.payload(), message.sender(), message.sender_name()),
        (&b"1"[..], planner.key(), "planner")
    );
    drop(message);
    assert_refused(arm.inbox(), &["open already"]);
    drop(inbox);
    assert_eq!(drain(&mut arm.inbox().unwrap()), [&b"2"[..], b"", b"4"]);
}

#[test]
fn each_failure_has_its_error_and_its_counter() {
    let hive = TestHive::new();
    let (arm, planner) = (hive.join("arm"), hive.join("planner"));
    assert!(matches!(planner.send("nobody", b""), Err(Error::Offline { .. })));
    let stranger = SecretKey::generate().unwrap().public();
    assert!(matches!(planner.send(stranger, b""), Err(Error::Offline { .. })));
    let too_long = [0; MAX_PAYLOAD_BYTES + 1];
    assert_refused(planner.send("arm", &too_long), &["65536", "65535"]);
    assert!(matches!(planner.send("arm", &too_long), Err(Error::Oversize { .. })));
    let sent = (0..).take_while(|_| planner.send("arm", &[0; 32]).is_ok()).count();
    assert!(sent > 2000);
    let outcome = planner.send_timeout("arm", &[0; 32], Duration::from_millis(5));
    assert!(matches!(outcome, Err(Error::Full { .. })));

    let nodes = hive.hive().survey().unwrap().nodes;
    assert_eq!(
        (nodes[0].backlog, nodes[1].sends_full, nodes[1].sends_offline),
        (sent as u64, 2, 2)
    );
    assert_eq!(drain(&mut arm.inbox().unwrap()).len(), sent);
}

#[test]
fn the_longest_message_fits_an_empty_lane_wherever_that_stands() {
    let (hive, mut random) = (TestHive::new(), fastrand::Rng::with_seed(1));
    let node = hive.join("node");
    let (mut inbox, bytes) =
        (node.inbox().unwrap(), (0..MAX_PAYLOAD_BYTES).map(|_| random.u8(..)).collect::<Vec<_>>());
    for round in 0..600 {
        let payload =
            if round % 2 == 0 { &bytes[..] } else { &bytes[random.usize(..bytes.len())..] };
        node.send("node", payload).unwrap();
        assert!(drain(&mut inbox) == [payload]);
    }
}

#[test]
fn a_claim_is_written_in_place_and_may_be_cut_short_or_dropped() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut sender = node.sender("node").unwrap();
    sender.claim(500).unwrap().fill(1);
    let mut claim = sender.claim(1000).unwrap();
    claim[..2].copy_from_slice(b"ok");
    claim.truncate(2);
    claim.commit().unwrap();
    assert_eq!(sender.backlog(), 1);
    assert_eq!(drain(&mut node.inbox().unwrap()), [b"ok"]);
}

#[test]
fn a_sender_follows_a_restart_and_is_told_once_what_was_never_read() {
    let hive = TestHive::new();
    let mut sender = hive.join("planner").sender("arm").unwrap();
    let arm = hive.join("arm");
    (0..3).for_each(|_| assert_eq!(sender.send(b"old").unwrap().unread, 0));
    arm.inbox().unwrap().try_recv().unwrap().unwrap();
    drop(arm);
    assert!(matches!(sender.send(b""), Err(Error::Offline { unread: 2, .. })));
    assert!(matches!(sender.send(b""), Err(Error::Offline { unread: 0, .. })));

    let arm = hive.join("arm");
    sender.send(b"unread").unwrap();
    drop(arm);
    let arm = hive.join("arm");
    assert_eq!(sender.send(b"new").unwrap().unread, 1);
    assert_eq!(drain(&mut arm.inbox().unwrap()), [b"new"]);
    assert_eq!(hive.hive().survey().unwrap().nodes[1].sent_unread, 3);
}

#[test]
fn a_key_never_reaches_the_next_holder_of_its_name() {
    let hive = TestHive::new();
    let (planner, arm) = (hive.join("planner"), hive.join("arm"));
    let key = arm.key();
    planner.send("arm", b"").unwrap();
    planner.send(key, b"").unwrap();
    drop(arm);
    let _other = hive.join("arm");
    assert_eq!(planner.send("arm", b"").unwrap().unread, 2);
    assert!(matches!(planner.send(key, b""), Err(Error::Offline { .. })));
}

#[test]
fn what_a_program_sent_before_each_restart_comes_first() {
    let hive = TestHive::new();
    let mut inbox = hive.join("arm").inbox().unwrap();
    let mut received = Vec::new();
    for run in 0..40 {
        let planner = hive.join("planner");
        (0..3).for_each(|index| _ = planner.send("arm", &[3 * run + index]).unwrap());
        received.extend(inbox.try_recv().unwrap().map(|message| message[0]));
    }
    received.extend(drain(&mut inbox).concat());
    assert!(received.into_iter().eq(0..120));
    assert_eq!(hive.files(".lane.").len(), 0);
}

#[test]
fn many_senders_that_wait_for_room_each_keep_their_order() {
    const SENDERS: u8 = 12;
    const EACH: u32 = 3000;
    let hive = TestHive::new();
    // No periodic wake-up hides a lost one.
    let join = |name| hive.node(name).liveness_interval(Duration::MAX).join().unwrap();
    let (mut inbox, node) = (join("sink").inbox().unwrap(), join("source"));
    thread::scope(|scope| {
        for sender in 0..SENDERS {
            let node = node.clone();
            scope.spawn(move || {
                for number in 0..EACH {
                    let payload =
                        [&[sender][..], &number.to_le_bytes(), &[0; 400][..number as usize % 400]]
                            .concat();
                    node.send_timeout("sink", &payload, PATIENCE).unwrap();
                }
            });
        }
        let mut next = [0_u32; SENDERS as usize];
        for _ in 0..u32::from(SENDERS) * EACH {
            let message = inbox.recv(PATIENCE).unwrap();
            let next = &mut next[usize::from(message[0])];
            assert_eq!(
                (&message[1..5], message.len()),
                (&next.to_le_bytes()[..], 5 + *next as usize % 400)
            );
            *next += 1;
        }
    });
}

#[test]
fn a_flood_starves_no_other_sender_even_a_parked_one() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let (mut inbox, mut senders) =
        (node.inbox().unwrap(), [(); 20].map(|()| node.sender("node").unwrap()));
    senders.iter_mut().for_each(|sender| _ = sender.send(b"").unwrap());
    assert_eq!((0..100).flat_map(|_| drain(&mut inbox)).count(), 20);
    for quiet in 1..20 {
        (0..100).for_each(|_| _ = senders[0].send(b"flood").unwrap());
        senders[quiet].send(b"quiet").unwrap();
        assert!(drain(&mut inbox).iter().position(|payload| payload == b"quiet").unwrap() <= 2);
    }
}

//! The relay policy on a simulated clock, the screen, and sealing.

use std::collections::HashMap;
use std::time::Duration;

use hivesync::bridge_support::{Relay, Time, Transport};
use hivesync::policy::relay::*;
use hivesync::{Error, Key, SecretKey};
use hivesync_testkit::{TestHive, test_data};

/// What each client has been sent. An empty frame is the end of its connection.
#[derive(Default)]
struct Sockets(HashMap<u64, Vec<Vec<u8>>>);

impl Transport for Sockets {
    fn send(&mut self, client: u64, frame: &ArpFrame<'_>) {
        let mut bytes = Vec::new();
        frame.write(&mut bytes).unwrap();
        self.0.entry(client).or_default().push(bytes);
    }

    fn is_full(&mut self, client: u64, limit: usize) -> bool {
        self.0.get(&client).map_or(0, Vec::len) >= limit
    }

    fn close(&mut self, client: u64) {
        self.0.entry(client).or_default().push(Vec::new());
    }
}

fn key(number: u8) -> SecretKey {
    SecretKey::from_seed(&[number; 32])
}

fn at(seconds: u64) -> Time {
    Time { steady: Duration::from_secs(seconds), unix_seconds: 1000 + seconds }
}

struct Rig {
    relay: Relay,
    sockets: Sockets,
}

impl Rig {
    fn new(adjust: impl FnOnce(&mut Rules)) -> Self {
        let mut rules = Rules::default();
        adjust(&mut rules);
        Self { relay: Relay::new(key(0).public(), rules), sockets: Sockets::default() }
    }

    fn take(&mut self, client: u64) -> Vec<Vec<u8>> {
        self.sockets.0.remove(&client).unwrap_or_default()
    }

    fn connect(&mut self, client: u64, address: &str, now: u64) -> Vec<Vec<u8>> {
        self.relay.connect(
            client,
            address.parse().unwrap(),
            [client as u8; 32],
            at(now),
            &mut self.sockets,
        );
        self.take(client)
    }

    fn say(&mut self, client: u64, frame: &[u8], now: u64) -> Vec<Vec<u8>> {
        self.relay.receive(client, frame, at(now), &mut self.sockets);
        self.take(client)
    }

    fn admit(&mut self, client: u64, number: u8, now: u64) {
        self.connect(client, "10.0.0.1", now);
        assert_eq!(
            self.say(
                client,
                &respond(&key(number), &[client as u8; 32], 0, 1000 + now).unwrap(),
                now
            ),
            [[0xC2]]
        );
    }

    fn route(&mut self, client: u64, to: u8, len: usize, now: u64) -> Status {
        let answers = self.say(
            client,
            &[&[1], &key(to).public().as_bytes()[..], &vec![0; len]].concat(),
            now,
        );
        let (Ok(ArpFrame::Status { status, .. }), 1) =
            (ArpFrame::parse(&answers[0]), answers.len())
        else {
            panic!()
        };
        status
    }
}

#[test]
fn admission_checks_the_signature_the_time_and_the_work() {
    let mut rig = Rig::new(|rules| rules.difficulty = 12);
    let (admitted, rejected) = (vec![vec![0xC2]], |reason| vec![vec![0xC3, reason], Vec::new()]);
    for (client, (challenge, difficulty, timestamp, delay, expected)) in (1..).zip([
        (1, 12, 970, 0, admitted.clone()),
        (2, 12, 1034, 4, admitted),
        (3, 12, 969, 0, rejected(2)),
        (4, 12, 1031, 0, rejected(2)),
        (5, 12, 1005, 5, rejected(2)),
        (6, 0, 1000, 0, rejected(4)),
        (7, 1, 1000, 0, rejected(4)),
    ]) {
        assert_eq!(rig.connect(client, "10.0.0.1", 0)[0][65], 12);
        let response = respond(&key(1), &[challenge; 32], difficulty, timestamp).unwrap();
        assert_eq!(rig.say(client, &response, delay), expected, "{client}");
    }
    let mut rig = Rig::new(|_| ());
    (1..=3).for_each(|client| _ = rig.connect(client, "10.0.0.1", 0));
    assert_eq!(rig.say(1, &respond(&key(1), &[9; 32], 0, 1000).unwrap(), 0), rejected(1));
    assert_eq!(rig.say(2, &[4], 0), rejected(1));
    for (now, expected) in [(4, Vec::new()), (5, rejected(2))] {
        rig.relay.touch(3, at(now));
        rig.relay.expire(at(now), &mut rig.sockets);
        assert_eq!(rig.take(3), expected);
    }
}

#[test]
fn the_windows_slide_and_a_new_connection_resets_none() {
    let mut rig = Rig::new(|_| ());
    rig.admit(1, 1, 0);
    let passed = |rig: &mut Rig, client, len, now| {
        (0..200).filter(|_| rig.route(client, 9, len, now) == Status::Offline).count()
    };
    assert_eq!((0..50).filter(|_| rig.route(1, 9, 0, 0) == Status::Offline).count(), 50);
    assert_eq!(passed(&mut rig, 1, 0, 30), 70);
    rig.admit(2, 1, 31);
    assert_eq!([59, 60, 89, 90].map(|now| passed(&mut rig, 2, 0, now)), [0, 50, 0, 70]);
    assert_eq!(passed(&mut rig, 2, 65_535, 150), 16);
    assert_eq!(rig.route(2, 9, 65_536, 150), Status::Oversize);
}

#[test]
fn the_newest_connection_wins_a_queue_is_bounded_and_the_silent_are_closed() {
    let mut rig = Rig::new(|rules| rules.queue = 3);
    for (client, number) in [(1, 1), (2, 2), (3, 2)] {
        rig.admit(client, number, 0);
    }
    rig.relay.disconnect(2, &mut rig.sockets);
    assert_eq!([(); 4].map(|()| rig.route(1, 2, 5, 100) as u8), [0, 0, 0, 2]);
    assert_eq!((rig.take(2).len(), rig.take(3).len()), (0, 3));
    assert_eq!(rig.say(1, b"\x04hi", 100), [b"\x05hi"]);
    rig.relay.expire(at(120), &mut rig.sockets);
    assert_eq!((rig.take(3), rig.route(1, 2, 0, 120)), (vec![Vec::new()], Status::Offline));
    assert_eq!(rig.say(1, &[0xEE], 120), [b""]);
}

#[test]
fn a_connection_whose_key_has_lost_its_route_times_out_although_it_pings() {
    let mut rig = Rig::new(|_| ());
    [1, 2].into_iter().for_each(|client| rig.admit(client, 1, 0));
    rig.relay.disconnect(2, &mut rig.sockets);
    assert_eq!(rig.say(1, b"\x04", 100), [b"\x05"]);
    rig.relay.expire(at(120), &mut rig.sockets);
    assert_eq!(rig.take(1), [b""]);
}

#[test]
fn too_many_connections_are_closed_and_only_a_storm_of_them_is_rejected() {
    let mut rig = Rig::new(|rules| (rules.max_per_address, rules.max_clients) = (2, 5));
    let mut kinds = |clients: std::ops::Range<u64>, address: fn(u64) -> String| -> Vec<_> {
        clients.map(|client| rig.connect(client, &address(client), 0)[0].first().copied()).collect()
    };
    let one_host = kinds(0..21, |client| format!("2001:db8::{client}"));
    assert_eq!(one_host, [&[Some(0xC0); 2][..], &[None; 18], &[Some(0xC3)]].concat());
    assert_eq!(
        kinds(30..34, |client| format!("10.0.0.{client}")),
        [Some(0xC0), Some(0xC0), Some(0xC0), None]
    );
}

#[test]
fn a_screen_drops_strangers_and_floods_and_counts_them() {
    let hive = TestHive::new();
    let (friend, stranger) = (hive.join("friend"), hive.join("stranger"));
    let message_filter = MessageFilter::default().contacts([friend.key()]).rate(Rate::new(
        3,
        1000,
        Duration::from_secs(3600),
    ));
    let node = hive.node("node").message_filter(message_filter).join().unwrap();
    for number in 0..5 {
        stranger.send("node", &[9]).and(friend.send("node", &[number])).unwrap();
    }
    let (mut inbox, mut waiter, mut got) =
        (node.inbox().unwrap(), node.waiter().unwrap(), Vec::new());
    while waiter.wait(&mut [&mut inbox], Duration::ZERO).is_ok() {
        got.push(inbox.try_recv().unwrap().unwrap()[0]);
    }
    assert_eq!((got, hive.hive().survey().unwrap().nodes[1].screened), (vec![0, 1, 2], 7));
}

#[test]
fn a_sealed_message_opens_only_whole_for_its_receiver_and_from_its_sender() {
    let hive = TestHive::new();
    let (sender, receiver) =
        (hive.node("a").key(key(1)).join().unwrap(), hive.node("b").key(key(2)).join().unwrap());
    sender.sender("b").unwrap().send_sealed(b"secret", Duration::ZERO).unwrap();
    let mut inbox = receiver.inbox().unwrap();
    let message = inbox.try_recv().unwrap().unwrap();
    assert_eq!(
        (receiver.unseal(&message).unwrap(), message.len()),
        (b"secret".into(), 6 + SEAL_BYTES)
    );
    assert!(
        key(3).unseal(&sender.key(), &message).is_err()
            && key(2).unseal(&key(3).public(), &message).is_err()
    );
    for at in 0..message.len() {
        let mut changed = message.to_vec();
        changed[at] ^= 1;
        assert!(
            [&changed, &message[..at]].iter().all(|it| key(2).unseal(&sender.key(), it).is_err())
        );
    }
    assert!(matches!(
        key(1).seal(&receiver.key(), &[0; 65_487]),
        Err(Error::Oversize { limit: 65_486, .. })
    ));
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn messages_that_arpc_has_sealed_open() {
    let vectors: serde_json::Value =
        serde_json::from_slice(&std::fs::read(test_data("vectors/arp/sealed.json")).unwrap())
            .unwrap();
    let bytes = |hex: &serde_json::Value| -> Vec<u8> {
        let hex = hex.as_str().unwrap();
        (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect()
    };
    let (recipient, messages) = (
        SecretKey::from_seed(&bytes(&vectors["recipient_seed"]).try_into().unwrap()),
        vectors["messages"].as_array().unwrap(),
    );
    assert!(!messages.is_empty());
    for message in messages {
        let frame = bytes(&message["deliver_frame"]);
        let Ok(ArpFrame::Deliver { from, payload }) = ArpFrame::parse(&frame) else { panic!() };
        assert_eq!(
            recipient.unseal(&Key::from_bytes(*from), payload).unwrap(),
            bytes(&message["plaintext"])
        );
    }
}

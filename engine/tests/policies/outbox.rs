//! What a receiver of durable messages can count on.

use std::time::Duration;

use hivesync::policy::outbox::{Outbox, STATUS_TABLE, Status};
use hivesync::policy::relay::{MessageFilter, Rate};
use hivesync::{Error, SecretKey};
use hivesync_codec::durable::{Envelope, authorisation};
use hivesync_testkit::{PATIENCE, TestHive, eventually};

fn start(hive: &TestHive) -> Outbox {
    Outbox::builder(hive.scratch().join("out")).hive(&hive.hive()).start().unwrap()
}

#[track_caller]
fn await_status(hive: &TestHive, condition: impl Fn(&Status) -> bool) {
    let mut reader = hive.join("observer").reader::<Status>(STATUS_TABLE).unwrap();
    eventually("the outbox says so", || condition(&reader.latest().unwrap().value));
}

#[test]
fn a_message_is_acknowledged_only_once_the_receiver_is_done_with_it() {
    let hive = TestHive::new();
    let (_outbox, probe, log) = (start(&hive), hive.join("probe"), hive.join("log"));
    let ids = [b"a", b"b"].map(|text| probe.send_durable("log", text, None, PATIENCE).unwrap());
    let mut inbox = log.inbox().unwrap();
    assert_eq!(inbox.recv(PATIENCE).unwrap().id(), Some(ids[0]));
    inbox.decline();
    let crashed = std::thread::spawn(move || {
        assert_eq!(inbox.recv(PATIENCE).unwrap().id(), Some(ids[0]), "it comes again, and first");
        std::panic::resume_unwind(Box::new(()));
    });
    assert!(crashed.join().unwrap_err().is::<()>());

    let mut inbox = log.inbox().unwrap();
    assert_eq!(inbox.recv(PATIENCE).unwrap().payload(), b"a");
    assert_eq!(inbox.recv(PATIENCE).unwrap().payload(), b"b");
    await_status(&hive, |status| (status.delivered, status.messages) == (1, 1));
    drop(inbox);
    await_status(&hive, |status| (status.delivered, status.messages) == (2, 0));
}

#[test]
fn what_a_restarted_outbox_repeats_is_not_given_twice() {
    let hive = TestHive::new();
    let (outbox, probe, log) = (start(&hive), hive.join("probe"), hive.join("log"));
    let mut inbox = log.inbox().unwrap();
    probe.send_durable("log", b"a", None, PATIENCE).unwrap();
    assert_eq!(inbox.recv(PATIENCE).unwrap().sender(), probe.key());
    drop(outbox);
    inbox.acknowledge();

    let _outbox = start(&hive);
    probe.send_durable("log", b"b", None, PATIENCE).unwrap();
    assert_eq!(inbox.recv(PATIENCE).unwrap().payload(), b"b");
    inbox.acknowledge();
    await_status(&hive, |status| (status.delivered, status.messages) == (2, 0));
}

#[test]
fn a_strangers_message_is_refused_and_one_over_the_rate_is_only_delayed() {
    let hive = TestHive::new();
    let (_outbox, friend, stranger) = (start(&hive), hive.join("friend"), hive.join("stranger"));
    stranger.send_durable("log", b"unwanted", None, PATIENCE).unwrap();
    for number in 0..3 {
        friend.send_durable("log", &[number], None, PATIENCE).unwrap();
    }
    let rate = Rate::new(2, 1000, Duration::from_millis(200));
    let filter = MessageFilter::default().contacts([friend.key()]).rate(rate);
    let mut inbox = hive.node("log").message_filter(filter).join().unwrap().inbox().unwrap();
    assert!((0..3).all(|number| inbox.recv(PATIENCE).unwrap().payload() == [number]));
    drop(inbox);
    await_status(&hive, |status| (status.delivered, status.refused, status.messages) == (3, 1, 0));
}

#[test]
fn an_outbox_cannot_speak_for_a_key_that_has_chosen_another() {
    let hive = TestHive::new();
    let (impostor, mut inbox) = (hive.join("hivesync.outbox"), hive.join("log").inbox().unwrap());
    let mut sender = impostor.sender("log").unwrap().time_to_live(PATIENCE);
    let victim = SecretKey::from_seed(&[1; 32]);
    for (id, outbox) in [(1, victim.public()), (2, impostor.key())] {
        let mut bytes = Vec::new();
        let key = victim.public();
        let envelope = Envelope {
            payload: &[id],
            id: &[id; 16],
            previous: &[0; 16],
            name: "victim",
            key: key.as_bytes(),
            proof: &victim.sign(&authorisation(outbox.as_bytes())),
        };
        envelope.write(&mut bytes);
        sender.send(&bytes).unwrap();
    }
    assert_eq!(inbox.recv(PATIENCE).unwrap().payload(), [2]);
    assert!(matches!(inbox.recv(Duration::ZERO), Err(Error::TimedOut)));
}

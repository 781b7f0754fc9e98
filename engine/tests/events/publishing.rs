//! How a publisher deals with stores that fail it, and with work that takes time.

use hivesync::policy::events::STORE;
use hivesync::policy::requests::Incoming;
use hivesync::{Fault, stf};
use hivesync_testkit::{Role, eventually};

use super::*;

#[test]
fn a_store_that_was_silent_is_avoided_only_for_a_while() {
    let keeper = Role::new(|cue| {
        let directory = cue.hive.path().with_file_name("first");
        let _store = Store::builder(directory).hive(&cue.hive).name("first").start().unwrap();
        cue.say("up");
        cue.hear();
    });
    let hive = TestHive::new();
    let (mut first, _second) = (keeper.start(&hive, ""), store(&hive, "second").start().unwrap());
    first.expect("up");
    let mut events = client(&hive).stores(["first", "second"]).unwrap();
    first.stop();
    assert_eq!(events.publish(Draft::new(1, ""), PATIENCE).unwrap().stores, ["second"]);
    first.resume();
    eventually("it is preferred again", || events.reachable().unwrap() == ["first", "second"]);
}

#[test]
fn a_call_that_a_stopping_store_has_cancelled_is_made_again() {
    let stopping = Role::new(|cue| {
        let node = cue.node("events").capabilities([STORE]).requests().join().unwrap();
        let mut exchange = node.exchange().unwrap();
        exchange.offer("events/publish", "").unwrap();
        cue.say("up");
        for is_first in [true, false] {
            let Incoming::Request(request) = exchange.next(PATIENCE).unwrap() else { panic!() };
            match is_first {
                true => exchange.fail(request, &Fault::new(Fault::CANCELLED, "stopping")).unwrap(),
                false => {
                    exchange.reply(request, &stf::to_bytes(&Outcome::Stored).unwrap()).unwrap()
                }
            }
        }
        cue.hear();
    });
    let hive = TestHive::new();
    let mut store = stopping.start(&hive, "");
    store.expect("up");
    assert_eq!(
        client(&hive).publish(Draft::new(1, ""), PATIENCE).unwrap().outcome,
        Outcome::Stored
    );
}

#[test]
fn a_mined_event_has_the_time_at_which_the_mining_ended() {
    let hive = TestHive::new();
    let mut events = client(&hive);
    // A lucky try ends too soon to tell, so it takes several in a row.
    let mut is_late = || {
        let started = SystemTime::now();
        let event = events.sign(Draft::new(1, "").work(13)).unwrap();
        event.created_at() > started + started.elapsed().unwrap() * 3 / 4
    };
    eventually("the time is from the end", || (0..3).all(|_| is_late()));
}

//! Events and tokens within one hive.

mod crdts;
mod faults;
mod format;
mod publishing;
mod queries;
mod rules;
mod stores;
mod subscriptions;
mod tokens;

use std::time::{Duration, SystemTime};

use hivesync::policy::events::{
    Delivery, Draft, Event, Events, Filter, Outcome, Rules, Store, StoreBuilder, Subscription,
};
use hivesync::{Reason, SecretKey};
use hivesync_testkit::{PATIENCE, TestHive};

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

fn at(ns: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(ns)
}

/// A store of this name, in a directory of this name, that takes events of any time.
fn store(hive: &TestHive, name: &str) -> StoreBuilder {
    Store::builder(hive.scratch().join(name))
        .hive(&hive.hive())
        .name(name)
        .rules(Rules::default().window(Duration::MAX))
}

fn client(hive: &TestHive) -> Events {
    hive.join(&format!("client-{}", fastrand::u64(..))).events()
}

/// Events of kind 1 whose contents count.
fn numbered(events: &mut Events, numbers: std::ops::Range<u64>) -> Vec<Event> {
    numbers.map(|number| events.sign(Draft::new(1, number.to_string())).unwrap()).collect()
}

#[track_caller]
fn publish(events: &mut Events, batch: &[Event]) -> Vec<Outcome> {
    events
        .publish_all_signed(batch, PATIENCE)
        .unwrap()
        .into_iter()
        .map(|it| it.unwrap().outcome)
        .collect()
}

#[track_caller]
fn everything(events: &mut Events) -> Vec<Event> {
    events.query([Filter::new()]).unwrap().collect(PATIENCE).unwrap()
}

/// The next delivery that is no word of a store being away.
#[track_caller]
fn next(subscription: &mut Subscription) -> Delivery {
    loop {
        match subscription.next(PATIENCE).unwrap() {
            Delivery::StoreAway => {}
            delivery => return delivery,
        }
    }
}

#[track_caller]
fn next_event(subscription: &mut Subscription) -> Event {
    match next(subscription) {
        Delivery::Event(event) => event,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_rejected<T: std::fmt::Debug>(outcome: hivesync::Result<T>, reason: Reason, text: &str) {
    let error = outcome.unwrap_err();
    assert!(error.reason() == Some(reason) && error.to_string().contains(text), "{error:?}");
}

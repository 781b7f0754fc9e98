//! What a store asks of those who publish and read.

use hivesync::policy::tokens::{Terms, Token};
use hivesync_testkit::eventually;

use super::*;

fn terms(holder: u8, grants: &str) -> Terms {
    Terms::new(key(holder).public(), grants.split(' ').map(|grant| grant.parse().unwrap()))
}

fn holder(hive: &TestHive, seed: u8, token: &Token) -> Events {
    client(hive).key(key(seed)).token(token.clone()).unwrap()
}

#[test]
fn the_window_the_work_and_the_rate_are_enforced_but_never_on_a_duplicate() {
    let hive = TestHive::new();
    let (old, mut events) =
        (Draft::new(1, "").created_at(at(1)).sign(&key(1)).unwrap(), client(&hive));
    let lenient = store(&hive, "events").start().unwrap();
    publish(&mut events, std::slice::from_ref(&old));
    drop(lenient);
    let strict = store(&hive, "events").rules(Rules::default()).start().unwrap();
    assert_eq!(publish(&mut events, &[old]), [Outcome::Duplicate]);
    let (now, hour) = (SystemTime::now(), Duration::from_secs(3600));
    for (time, side) in [(now - hour, "behind"), (now + hour, "ahead of")] {
        assert_rejected(
            events.publish(Draft::new(1, "").created_at(time), PATIENCE),
            Reason::Untimely,
            side,
        );
    }
    let (event, minute) = (events.sign(Draft::new(1, "")).unwrap(), Duration::from_secs(60));
    let is_timely = |gap| {
        [event.created_at() + gap, event.created_at() - gap]
            .map(|now| Rules::default().judge(&event, now).is_ok())
    };
    assert_eq!(
        [is_timely(minute), is_timely(minute + Duration::from_nanos(1))],
        [[true; 2], [false; 2]]
    );
    drop(strict);

    let _store =
        store(&hive, "events").rules(Rules::default().work(10).rate(1, 3)).start().unwrap();
    let idle = std::iter::repeat_with(|| events.sign(Draft::new(1, "")).unwrap())
        .find(|it| it.id().work() < 10)
        .unwrap();
    assert_rejected(events.publish_signed(&idle, PATIENCE), Reason::TooLittleWork, "10 bits");
    let worked: Vec<_> =
        (0..100).map(|_| events.sign(Draft::new(1, "").work(10)).unwrap()).collect();
    let mut outcomes = events.publish_all_signed(&worked, PATIENCE).unwrap();
    assert!(outcomes[..3].iter().all(Result::is_ok));
    assert_rejected(
        outcomes.swap_remove(outcomes.iter().position(Result::is_err).unwrap()),
        Reason::TooFast,
        "1 events a second",
    );
    assert_eq!(publish(&mut events, &worked[..3]), [Outcome::Duplicate; 3]);
    client(&hive).publish(Draft::new(1, "another key").work(10), PATIENCE).unwrap();
}

#[test]
fn a_store_can_require_tokens_and_counts_their_uses_across_restarts_and_delegates() {
    let hive = TestHive::new();
    let start =
        || store(&hive, "events").rules(Rules::default().trust(key(0).public())).start().unwrap();
    let (running, mut thrice) = (start(), terms(1, "events:1:* events:2:publish"));
    thrice.uses = Some(3);
    let token = Token::issue(&key(0), &thrice).unwrap();
    let passed_on = token.delegate(&key(1), &terms(2, "events:1:publish")).unwrap();
    let (mut first, mut second) = (holder(&hive, 1, &token), holder(&hive, 2, &passed_on));
    let refused = |events: &mut Events, kind, why| {
        assert_rejected(events.publish(Draft::new(kind, ""), PATIENCE), Reason::Unauthorized, why)
    };
    refused(&mut client(&hive), 1, "a token that grants events:1:publish");
    refused(&mut second, 2, "does not grant events:2:publish");
    refused(
        &mut holder(&hive, 1, &Token::issue(&key(9), &terms(1, "*:*:*")).unwrap()),
        1,
        "no trusted root",
    );
    let mut afar = terms(1, "*:*:*");
    afar.networks = vec!["10.0.0.0/8".parse().unwrap()];
    refused(&mut holder(&hive, 1, &Token::issue(&key(0), &afar).unwrap()), 1, "not from 127.0.0.1");
    assert_rejected(
        first.publish_signed(&second.sign(Draft::new(1, "")).unwrap(), PATIENCE),
        Reason::Unauthorized,
        "is for the key",
    );

    let large = [second.sign(Draft::new(1, vec![0; 200_000])).unwrap()];
    assert_eq!(
        [publish(&mut second, &large), publish(&mut second, &large)],
        [[Outcome::Stored], [Outcome::Duplicate]]
    );
    for (filter, why) in
        [(Filter::new(), "events:*:read"), (Filter::new().kind(1).kind(2), "events:2:read")]
    {
        assert_rejected(
            first.query([filter]).unwrap().collect(PATIENCE),
            Reason::Unauthorized,
            why,
        );
    }
    assert_rejected(
        client(&hive).subscribe([Filter::new()]).unwrap().next(PATIENCE),
        Reason::Unauthorized,
        "is required",
    );
    for _ in 0..3 {
        assert_eq!(first.query([Filter::new().kind(1)]).unwrap().collect(PATIENCE).unwrap(), large);
    }
    drop(running);
    let _running = start();
    first.publish(Draft::new(2, "the third use"), PATIENCE).unwrap();
    assert_eq!(
        first.query([Filter::new().kind(1)]).unwrap().collect(PATIENCE).unwrap(),
        large,
        "it was counted"
    );
    [first, second].iter_mut().for_each(|events| refused(events, 1, "all its 3 use"));
}

#[test]
fn a_subscriber_can_require_tokens_of_ephemeral_events() {
    let hive = TestHive::new();
    let guarded = client(&hive).rules(Rules::default().trust(key(0).public())).unwrap();
    let mut stops = guarded.subscribe([Filter::new().kind(20_000)]).unwrap();
    let mut operator =
        holder(&hive, 1, &Token::issue(&key(0), &terms(1, "events:20000:publish")).unwrap());
    let stop = [operator.sign(Draft::new(20_000, "stop")).unwrap()];
    publish(&mut client(&hive), &stop);
    assert!(matches!(next(&mut stops), Delivery::CaughtUp));
    assert!(
        matches!(next(&mut stops), Delivery::Dropped(error) if error.reason() == Some(Reason::Unauthorized))
    );
    publish(&mut operator, &stop);
    assert_eq!([next_event(&mut stops)], stop);
}

#[test]
fn a_store_that_requires_tokens_neither_gives_to_nor_takes_from_one_that_has_none() {
    let hive = TestHive::new();
    let mut open = store(&hive, "open").key(key(2)).start().unwrap();
    client(&hive).publish(Draft::new(1, "from anyone"), PATIENCE).unwrap();
    let guarded =
        store(&hive, "guarded").rules(Rules::default().trust(key(0).public())).start().unwrap();
    let mut author =
        holder(&hive, 1, &Token::issue(&key(0), &terms(1, "events:*:publish")).unwrap())
            .stores(["guarded"])
            .unwrap();
    author.publish(Draft::new(1, "secret"), PATIENCE).unwrap();
    eventually("it says why", || {
        open.next_problem()
            .unwrap()
            .is_some_and(|it| it.contains("a token that grants events:*:sync"))
    });
    assert_eq!([open.head().events, guarded.head().events], [1, 1]);
    open.set_token(Some(Token::issue(&key(0), &terms(2, "events:*:sync")).unwrap())).unwrap();
    eventually("they agree", || open.head() == guarded.head());
    assert_eq!(open.head().events, 2);
}

use hivesync::Subscriber;
use hivesync::limits::{MAX_PAYLOAD_BYTES, MAX_PUBLISHERS};
use hivesync_testkit::TestHive;

use crate::assert_refused;

fn drain(subscriber: &mut Subscriber) -> Vec<(Vec<u8>, u64)> {
    std::iter::from_fn(|| {
        subscriber.try_recv().unwrap().map(|sample| (sample.to_vec(), sample.missed()))
    })
    .collect()
}

#[test]
fn every_subscriber_gets_what_is_published_after_it_came() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut early = node.subscribe("log").unwrap();
    let (mut first, mut second) = (node.publisher("log").unwrap(), node.publisher("log").unwrap());
    first.publish(b"a").unwrap();
    let mut late = node.subscribe("log").unwrap();
    assert_eq!(first.subscribers(), 2);
    second.publish(b"b").unwrap();
    drop((first, second));
    node.publisher("log").unwrap().publish(&[b'c'; MAX_PAYLOAD_BYTES]).unwrap();
    let initials = |subscriber| {
        let mut initials: Vec<_> =
            drain(subscriber).into_iter().map(|(payload, missed)| (payload[0], missed)).collect();
        initials.sort();
        initials
    };
    assert_eq!(initials(&mut early), [(b'a', 0), (b'b', 0), (b'c', 0)]);
    assert_eq!(initials(&mut late), [(b'b', 0), (b'c', 0)]);
    assert_eq!(hive.files(".seat.").len(), 2, "the third publisher took a free slot");
}

#[test]
fn a_lapped_subscriber_gets_the_newest_sample_and_the_count() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut publisher = node.publisher("log").unwrap();
    publisher.publish(b"before").unwrap();
    let mut subscriber = node.subscribe("log").unwrap();
    (0..10_000_u32).for_each(|number| publisher.publish(&number.to_le_bytes()).unwrap());
    let seen = || hive.hive().survey().unwrap().topics.remove(0).subscribers.remove(0);
    assert_eq!((seen().lag, seen().missed), (10_000, 0));
    assert_eq!(drain(&mut subscriber), [(9999_u32.to_le_bytes().to_vec(), 9999)]);
    assert_eq!((seen().lag, seen().missed), (0, 9999));
}

#[test]
fn limits_are_named() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut publishers: Vec<_> =
        (0..MAX_PUBLISHERS).map(|_| node.publisher("log").unwrap()).collect();
    assert_refused(node.publisher("log"), &["64 publishers"]);
    assert_refused(publishers[0].publish(&[0; MAX_PAYLOAD_BYTES + 1]), &["65535"]);
    publishers.pop();
    node.publisher("log").unwrap();
}

#[test]
fn a_writer_can_tell_that_a_reader_has_come_and_gone() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let publisher = node.publisher("log").unwrap();
    let table = node.table("state").fields(["x"]).create().unwrap();
    for count in 1..=3 {
        drop((node.subscribe("log").unwrap(), node.watch("state").unwrap()));
        assert_eq!((publisher.subscribers(), publisher.subscribers_opened()), (0, count));
        assert_eq!((table.readers(), table.readers_opened()), (0, count));
    }
}

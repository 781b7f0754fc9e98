//! What a store keeps of each kind, and what it finds.

use hivesync::Error;
use hivesync::policy::events::{Archive, MAX_CONTENT_BYTES, MAX_TAG_BYTES, MAX_TAGS};
use hivesync_testkit::eventually;

use super::*;

#[test]
fn each_class_is_kept_by_its_rule_whatever_the_order_of_arrival() {
    let event = |seed, kind, time, d: Option<&str>, content: &str| {
        d.into_iter()
            .fold(Draft::new(kind, content), |it, d| it.tag("d", [d, "ignored"]))
            .created_at(at(time))
            .sign(&key(seed))
            .unwrap()
    };
    let mut tied = [event(1, 10_001, 7, None, "a"), event(1, 10_001, 7, None, "b")];
    tied.sort_by_key(Event::id);
    let kept = [
        event(1, 1, 1, None, "first"),
        event(1, 1, 2, None, "second"),
        event(2, 10_000, 3, None, "another's"),
        event(1, 30_000, 4, Some("arm"), "arm"),
        event(1, 30_000, 5, Some(""), "an empty d is as none"),
        event(1, 10_000, 6, Some("no matter"), "new"),
        tied[0].clone(),
    ];
    let replaced = [
        event(1, 10_000, 5, None, "old"),
        event(1, 30_000, 3, Some("arm"), "old"),
        event(1, 30_000, 4, None, "old"),
        tied[1].clone(),
    ];
    let heads = (0..6).map(|seed| {
        let (hive, mut all) = (TestHive::new(), [&kept[..], &replaced].concat());
        let (store, mut events) = (store(&hive, "events").start().unwrap(), client(&hive));
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        publish(&mut events, &all);
        assert_eq!(publish(&mut events, &kept), [Outcome::Duplicate; 7]);
        assert_eq!(publish(&mut events, &replaced), [Outcome::Superseded; 4]);
        assert_eq!(publish(&mut events, &[event(1, 20_000, 9, None, "")]), [Outcome::Sent]);
        assert_eq!(everything(&mut events), kept);
        let tagged = events.query([Filter::new().has_tag("d")]).unwrap().collect(PATIENCE).unwrap();
        assert_eq!(tagged, kept[3..6]);
        store.head()
    });
    let heads: Vec<_> = heads.collect();
    assert!(heads.iter().all(|head| *head == heads[0] && head.events == 7));
}

fn random_filter(random: &mut fastrand::Rng) -> Filter {
    let mut filter = Filter::new();
    for _ in 0..random.usize(..5) {
        let (name, author) = (["a", "b", "rare"][random.usize(..3)], key(random.u8(..6)).public());
        filter = match random.u8(..7) {
            0 => filter.kind(random.u16(..4)),
            1 => {
                filter.author_prefix(&author.as_bytes()[..[0, 1, 4, 8, 16, 32][random.usize(..6)]])
            }
            2 => filter.has_tag(name),
            3 | 4 => filter.tag(name, &random.u8(..4).to_string()),
            5 => filter.since(at(random.u64(..300))),
            _ => filter.until(at(random.u64(..300))),
        };
    }
    filter
}

#[test]
fn the_indexes_find_exactly_what_the_filters_match_in_either_order() {
    let (hive, mut random) = (TestHive::new(), fastrand::Rng::with_seed(1));
    let (_store, mut events) = (store(&hive, "events").start().unwrap(), client(&hive));
    // Few times, so that pages and strides end among equal ones.
    let mut make = |number: usize| {
        let mut draft = Draft::new(random.u16(..3), format!("{number:300}"))
            .created_at(at(random.u64(..30) * 10));
        for name in ["a", "b", "a", "rare"] {
            if random.u8(..) < if name == "rare" { 4 } else { 128 } {
                draft = draft.tag(
                    name,
                    (0..random.u8(..3)).map(|_| random.u8(..4).to_string()).collect::<Vec<_>>(),
                );
            }
        }
        draft.sign(&key(random.u8(..5))).unwrap()
    };
    let mut all: Vec<_> = (0..700).map(&mut make).collect();
    publish(&mut events, &all);
    all.sort_by_key(Event::created_at);
    let archive = Archive::open(hive.scratch().join("events")).unwrap();
    for round in 0..400 {
        let filters: Vec<_> = (0..random.usize(1..4)).map(|_| random_filter(&mut random)).collect();
        let mut expected: Vec<_> = all
            .iter()
            .filter(|it| filters.iter().any(|filter| filter.matches(it)))
            .cloned()
            .collect();
        assert_eq!(archive.count(filters.clone()).unwrap(), expected.len() as u64, "{filters:?}");
        if round % 40 == 0 {
            assert_eq!(
                events.query(filters.clone()).unwrap().collect(PATIENCE).unwrap(),
                expected,
                "{filters:?}"
            );
            expected.reverse();
            assert_eq!(
                archive
                    .query_newest(filters.clone())
                    .unwrap()
                    .map(Result::unwrap)
                    .collect::<Vec<_>>(),
                expected
            );
        }
    }
}

#[test]
fn fields_are_anded_choices_ored_and_both_times_included() {
    let event = Draft::new(1, "")
        .tag("c", ["vision", "analysis"])
        .tag("t", [""; 0])
        .created_at(at(5))
        .sign(&key(1))
        .unwrap();
    let any = Filter::new;
    let matching = [
        any().kind(2).kind(1).since(at(5)).until(at(5)),
        any().tag("c", "sound").tag("c", "analysis").has_tag("t"),
        any().author(key(2).public()).author_prefix(&event.author().as_bytes()[..16]),
    ];
    let others = [
        any().since(at(6)),
        any().until(at(4)),
        any().tag("t", ""),
        any().tag("c", "vision").has_tag("x"),
        any().kind(1).author(key(2).public()),
    ];
    assert!(
        matching.iter().all(|it| it.matches(&event)) && !others.iter().any(|it| it.matches(&event))
    );
    let hive = TestHive::new();
    let mut events = client(&hive);
    assert_rejected(events.query([any().kind(5000)]), Reason::Invalid, "no kind 5000");
    assert!(
        matches!(events.query(vec![any(); 65]), Err(Error::Misuse(text)) if text.contains("64"))
    );
}

#[test]
fn events_of_every_size_up_to_the_limit_are_stored_read_and_synced() {
    let hive = TestHive::new();
    let (first, mut events) = (store(&hive, "first").start().unwrap(), client(&hive));
    let mut live = events.subscribe([Filter::new().kind(1)]).unwrap();
    assert!(matches!(next(&mut live), Delivery::CaughtUp));
    let content = |len: usize| (0..len).map(|at| (at % 251) as u8).collect::<Vec<_>>();
    // An event with no tags has 109 bytes besides, and a part 60,000.
    let mut drafts: Vec<_> = [0, 59_889, 59_890, 59_891, 59_892, 119_891, 9]
        .map(|len| Draft::new(1, content(len)))
        .into();
    let widest = (0..MAX_TAGS)
        .fold(Draft::new(1, content(MAX_CONTENT_BYTES)), |it, _| it.tag("", ["v"; MAX_TAG_BYTES]));
    drafts.push(widest);
    let all: Vec<_> = drafts.into_iter().map(|draft| events.sign(draft).unwrap()).collect();
    assert_eq!(publish(&mut events, &all), [Outcome::Stored; 8]);
    assert_eq!(everything(&mut events), all);
    assert!(all.iter().all(|event| next_event(&mut live) == *event));

    let second = store(&hive, "second").start().unwrap();
    eventually("the second has them", || second.head() == first.head());
    drop(second);
    let archive = Archive::open(hive.scratch().join("second")).unwrap();
    assert_eq!(
        archive.query([Filter::new()]).unwrap().map(Result::unwrap).collect::<Vec<_>>(),
        all
    );
    let too_long = events.publish(Draft::new(20_000, content(65_000)), PATIENCE).unwrap_err();
    assert!(matches!(too_long, Error::Oversize { limit: 65_000, .. }));
}

#[test]
fn a_value_that_is_replaced_during_a_query_is_still_found() {
    let hive = TestHive::new();
    let (_store, mut writer, mut reader) =
        (store(&hive, "events").start().unwrap(), client(&hive), client(&hive));
    let filler =
        (0..3).map(|_| writer.sign(Draft::new(1, vec![0; 50_000])).unwrap()).collect::<Vec<_>>();
    publish(&mut writer, &filler);
    writer.publish(Draft::new(10_000, "old"), PATIENCE).unwrap();
    let mut query = reader.query([Filter::new()]).unwrap();
    query.next(PATIENCE).unwrap();
    writer.publish(Draft::new(10_000, "new"), PATIENCE).unwrap();
    writer.publish(Draft::new(1, "too late"), PATIENCE).unwrap();
    assert_eq!(query.collect(PATIENCE).unwrap().last().unwrap().content(), b"new");
}

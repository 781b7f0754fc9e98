//! An event by itself.

use std::collections::HashMap;
use std::fs;

use hivesync::Key;
use hivesync::policy::events::{Class, EventId, MAX_CONTENT_BYTES, MAX_TAG_BYTES, MAX_TAGS};
use hivesync_testkit::{hostile, setting, test_data};

use super::*;

fn bytes<const N: usize>(digits: &str) -> [u8; N] {
    hex::decode(digits).unwrap().try_into().unwrap()
}

fn verdict(draft: Draft, field: impl Fn(&str) -> String) -> hivesync::Result<Event> {
    let (author, id) =
        (Key::from_bytes(bytes(&field("pubkey"))), EventId::from_bytes(bytes(&field("event_id"))));
    draft.created_at(at(field("created_at").parse().unwrap())).signed_as(
        author,
        id,
        &bytes(&field("sig")),
    )
}

/// The files are lists of flat maps, with no tags.
fn verdicts(file: &str) -> Vec<hivesync::Result<Event>> {
    let text = fs::read_to_string(test_data("vectors/aether").join(file)).unwrap();
    let entries = text.split("\n- ").skip(1).map(|entry| {
        let fields: HashMap<_, _> =
            entry.lines().filter_map(|line| line.trim().split_once(": ")).collect();
        assert_eq!(fields["tags"], "[]");
        verdict(Draft::new(fields["kind"].parse().unwrap(), fields["content"]), |name| {
            fields[name].into()
        })
    });
    entries.collect()
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn the_vectors_give_the_stated_verdicts() {
    let valid: Vec<_> = verdicts("valid-events.yaml").into_iter().map(Result::unwrap).collect();
    let classes: Vec<_> = valid.iter().map(Event::class).collect();
    assert_eq!(classes, [Class::Immutable, Class::Replaceable, Class::Parameterised]);
    for event in &valid {
        Rules::default().judge(event, event.created_at()).unwrap();
        assert_rejected(
            Rules::default().judge(event, SystemTime::now()),
            Reason::Untimely,
            "behind",
        );
    }
    let invalid: [_; 3] = verdicts("invalid-events.yaml").try_into().unwrap();
    for (verdict, why) in invalid.into_iter().zip(["signature", "id is", "no kind 40000"]) {
        assert_rejected(verdict, Reason::Invalid, why);
    }

    let text = fs::read(test_data("vectors/aether/derived-tagged-events.json")).unwrap();
    let vectors: [serde_json::Value; 3] = serde_json::from_slice(&text).unwrap();
    for vector in vectors {
        let field = |name: &str| vector[name].as_str().unwrap().to_owned();
        let tags: Vec<Vec<String>> = serde_json::from_value(vector["tags"].clone()).unwrap();
        let draft = Draft::new(
            vector["kind"].as_u64().unwrap() as u16,
            hex::decode(field("content_hex")).unwrap(),
        );
        let draft = tags.iter().fold(draft, |draft, tag| draft.tag(&tag[0], &tag[1..]));
        let event = verdict(draft.clone(), field).unwrap();
        assert_eq!(hex::encode(&event.as_bytes()[65..]), field("preimage_hex"));
        assert_eq!(
            draft.created_at(event.created_at()).sign(&field("seed").parse().unwrap()).unwrap(),
            event
        );
        let read: Vec<Vec<_>> =
            event.tags().map(|tag| [tag.key()].into_iter().chain(tag.values()).collect()).collect();
        assert_eq!(read, tags);
    }
}

#[test]
fn no_changed_bit_and_no_cut_goes_unnoticed() {
    let event =
        Draft::new(30_001, "on").tag("d", ["arm", ""]).tag("t", [""; 0]).sign(&key(1)).unwrap();
    let whole = event.as_bytes();
    assert_eq!(Event::from_bytes(whole).unwrap(), event);
    assert_eq!((event.tag("d"), event.tag("t"), event.tag("x")), (Some("arm"), Some(""), None));
    for index in 0..whole.len() {
        let mut changed = whole.to_vec();
        changed[index] ^= 1 << (index % 8);
        assert_rejected(Event::from_bytes(changed), Reason::Invalid, "");
        assert_rejected(Event::from_bytes(&whole[..index]), Reason::Invalid, "");
    }
    let later = [&[2], &whole[1..]].concat();
    assert_rejected(
        Event::from_bytes(later),
        Reason::Invalid,
        "version 2 and this program has version 1",
    );
}

#[test]
fn each_limit_is_met_exactly_and_named_when_passed() {
    let with_tags = |count: usize, len: usize| {
        (0..count)
            .fold(Draft::new(1, ""), |draft, _| draft.tag("k", ["v".repeat(len - 1)]))
            .sign(&key(1))
    };
    Event::from_bytes(with_tags(MAX_TAGS, MAX_TAG_BYTES).unwrap().as_bytes()).unwrap();
    assert_rejected(with_tags(MAX_TAGS + 1, 2), Reason::Invalid, "limit of 100");
    assert_rejected(with_tags(1, MAX_TAG_BYTES + 1), Reason::Invalid, "limit of 1024");
    assert_rejected(
        Draft::new(1, "").tag("k", vec![""; 70_000]).sign(&key(1)),
        Reason::Invalid,
        "limit of 1024",
    );
    assert_rejected(
        Draft::new(1, "").tag(&"k".repeat(256), [""]).sign(&key(1)),
        Reason::Invalid,
        "limit of 255",
    );
    assert_rejected(
        Draft::new(1, vec![0; MAX_CONTENT_BYTES + 1]).sign(&key(1)),
        Reason::Invalid,
        "limit of 16777216",
    );
    assert_rejected(
        Draft::new(1, "").created_at(at(u64::MAX)).sign(&key(1)),
        Reason::Invalid,
        "2262",
    );
    let known: Vec<_> = (0..=u16::MAX).filter(|&kind| Class::of(kind).is_ok()).collect();
    assert_eq!(known, (0..1000).chain(10_000..40_000).collect::<Vec<_>>());
}

#[test]
fn a_store_survives_whatever_it_is_told() {
    for seed in 0..setting("HIVESYNC_TEST_SCRIPTS", 2000) / 100 {
        let mut random = fastrand::Rng::with_seed(seed);
        hostile::rogue_store(
            &std::iter::repeat_with(|| random.u8(..)).take(3000).collect::<Vec<_>>(),
        );
    }
}

//! The merge laws, and what each type means.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::sync::LazyLock;

use hivesync::Key;
use hivesync::policy::events::crdt::{Crdt, GCounter, LwwRegister, OrSet, PnCounter};
use proptest::prelude::*;

use super::*;

static KEYS: LazyLock<[SecretKey; 3]> = LazyLock::new(|| [0, 1, 2].map(key));

#[derive(Debug, Clone, Copy)]
enum Step {
    Change { replica: usize, number: i8 },
    Merge { into: usize, from: usize },
}

fn histories() -> impl Strategy<Value = Vec<Step>> {
    let change =
        (0..3_usize, -4..4_i8).prop_map(|(replica, number)| Step::Change { replica, number });
    let merge = (0..3_usize, 0..3_usize).prop_map(|(into, from)| Step::Merge { into, from });
    prop::collection::vec(prop_oneof![2 => change, 1 => merge], 0..40)
}

fn merged<T: Crdt + Clone>(left: &T, right: &T) -> T {
    let mut merged = left.clone();
    merged.merge(right);
    merged
}

/// Plays a history, checks the laws among the states that it has passed, and returns what all know together.
fn check_laws<T: Crdt + Clone + PartialEq + Debug>(
    history: &[Step],
    change: impl Fn(&mut T, Key, i8),
) -> T {
    let (mut replicas, mut passed, mut parts): ([T; 3], _, _) =
        (Default::default(), vec![T::default()], Vec::new());
    for &step in history {
        match step {
            Step::Change { replica, number } => {
                let (before, author) = (replicas[replica].clone(), &KEYS[replica]);
                change(&mut replicas[replica], author.public(), number);
                assert_eq!(
                    merged(&before, &replicas[replica]),
                    replicas[replica],
                    "a change only moves on"
                );
                parts.push(
                    replicas[replica].draft("x", author.public()).unwrap().sign(author).unwrap(),
                );
            }
            Step::Merge { into, from } => replicas[into] = merged(&replicas[into], &replicas[from]),
        }
        passed.extend(replicas.clone());
    }
    let mut random = fastrand::Rng::with_seed(history.len() as u64);
    for _ in 0..20 {
        let [a, b, c] = [(); 3].map(|()| &passed[random.usize(..passed.len())]);
        assert_eq!(merged(a, b), merged(b, a));
        assert_eq!(merged(&merged(a, b), c), merged(a, &merged(b, c)));
        assert_eq!([merged(a, a), merged(a, &T::default())], [a.clone(), a.clone()]);
    }
    let (all, mut from_events) =
        (replicas.iter().fold(T::default(), |all, it| merged(&all, it)), T::default());
    random.shuffle(&mut parts);
    parts.iter().chain(parts.first()).for_each(|part| from_events.apply(part).unwrap());
    assert_eq!(from_events, all);
    all
}

fn numbers(history: &[Step]) -> impl Iterator<Item = i128> {
    history.iter().filter_map(|step| {
        if let Step::Change { number, .. } = step { Some((*number).into()) } else { None }
    })
}

/// The textbook's set: a tag for each adding, and a removal buries the tags that it has seen.
fn model_set(history: &[Step]) -> BTreeSet<u8> {
    let mut replicas: [(BTreeMap<usize, u8>, BTreeSet<usize>); 3] = Default::default();
    let last = [1, 2].map(|from| Step::Merge { into: 0, from });
    for (tag, &step) in history.iter().chain(&last).enumerate() {
        match step {
            Step::Change { replica, number: element @ 0.. } => {
                _ = replicas[replica].0.insert(tag, element as u8)
            }
            Step::Change { replica, number } => {
                let (added, buried) = &mut replicas[replica];
                buried.extend(
                    added.iter().filter(|(_, it)| **it == !number as u8).map(|(tag, _)| tag),
                );
            }
            Step::Merge { into, from } => {
                let (added, buried) = replicas[from].clone();
                replicas[into].0.extend(added);
                replicas[into].1.extend(buried);
            }
        }
    }
    let [(added, buried), ..] = replicas;
    added.into_iter().filter(|(tag, _)| !buried.contains(tag)).map(|(_, element)| element).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_g_counter_keeps_the_laws_and_sums(history in histories()) {
        let all = check_laws(&history, |it: &mut GCounter, by, number| it.add(by, number.unsigned_abs().into()));
        prop_assert_eq!(all.value() as i128, numbers(&history).map(i128::abs).sum::<i128>());
    }

    #[test]
    fn a_pn_counter_keeps_the_laws_and_sums(history in histories()) {
        let all = check_laws(&history, |it: &mut PnCounter, by, number| it.add(by, number.into()));
        prop_assert_eq!(all.value(), numbers(&history).sum::<i128>());
    }

    #[test]
    fn a_register_keeps_the_laws_and_a_write_beats_all_that_it_knows(history in histories()) {
        check_laws(&history, |it: &mut LwwRegister, by, number| {
            it.set(by, [number as u8], at(number.unsigned_abs().into()));
            assert_eq!(it.get(), Some((&[number as u8][..], by)));
        });
    }

    #[test]
    fn a_set_keeps_the_laws_and_agrees_with_the_textbook(history in histories()) {
        let all = check_laws(&history, |it: &mut OrSet, by, number| match number {
            0.. => it.insert(by, [number as u8]),
            _ => assert_eq!(it.contains(&[!number as u8]), it.remove(by, &[!number as u8])),
        });
        prop_assert_eq!(all.elements().iter().map(|it| it[0]).collect::<BTreeSet<_>>(), model_set(&history));
    }
}

#[test]
fn the_later_of_two_unaware_writes_wins_and_a_store_keeps_one_event_an_author() {
    let hive = TestHive::new();
    let store = store(&hive, "events").start().unwrap();
    for (seed, times) in [(1, [10, 30]), (2, [15, 20])] {
        let (mut events, mut mode) = (client(&hive).key(key(seed)), LwwRegister::default());
        for time in times {
            mode.set(events.author(), time.to_string(), at(time));
            events.save("mode", &mode, PATIENCE).unwrap();
        }
    }
    let mut events = client(&hive);
    events
        .publish(Draft::new(39_000, "no part").tag("d", ["lww-register/mode"]), PATIENCE)
        .unwrap();
    assert_eq!(
        events.load::<LwwRegister>("mode", PATIENCE).unwrap().get(),
        Some((&b"30"[..], key(1).public()))
    );
    assert_eq!(
        (store.head().events, events.load::<GCounter>("mode", PATIENCE).unwrap().value()),
        (3, 0)
    );
}

//! The history of a mirror.

use std::ops::RangeInclusive;
use std::time::Duration;

use hivesync::{Error, FieldSpec};

use super::*;

const SPAN: Duration = Duration::from_secs(1);

/// Commits each value at ten times that many nanoseconds.
fn commit(counter: &mut Counter, values: RangeInclusive<i64>) {
    for value in values {
        counter.value = value as f64;
        counter.writer.set(counter.written, counter.value);
        counter.writer.commit_at(10 * value).unwrap();
    }
}

/// The same, and each crosses the link by itself.
fn carry(network: &mut Network, counter: &mut Counter, values: RangeInclusive<i64>) {
    for value in values {
        commit(counter, value..=value);
        counter.converge(network);
    }
}

fn kept_ticks(reader: &mut TableReader) -> Vec<u64> {
    reader.range(..).unwrap().iter().map(|tick| tick.tick()).collect()
}

#[test]
fn a_mirror_keeps_a_history_once_asked_and_a_late_reader_gets_it() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        carry(&mut network, &mut counter, 1..=2);
        assert!(matches!(counter.reader.at(20), Err(Error::NoHistory { .. })));
        assert!(network.hosts[0].hive.files("past").is_empty());
        counter.reader.keep_history(SPAN, None).unwrap();
        carry(&mut network, &mut counter, 3..=6);

        let mut late = join(&network, 0, "late").watch("h1:t").unwrap();
        let x = late.field::<f64>("x").unwrap();
        assert_eq!(late.kept_times().unwrap(), 30..=60);
        assert_eq!(late.at(45).unwrap().get(x), 4.0);
        assert_eq!(late.interpolated_at(45).unwrap().get(x), 4.5);
        assert!(matches!(late.at(29), Err(Error::OutsideHistory { .. })));
        assert!(network.hosts[1].hive.files("past").is_empty());

        counter.writer.add_fields([FieldSpec::bool("new")]).unwrap();
        carry(&mut network, &mut counter, 7..=8);
        assert_eq!(kept_ticks(&mut late), [7, 8]);
        drop((late, counter));
        network.run_until("the history is gone", |it| it.hosts[0].hive.files("past").is_empty());
    }
}

#[test]
fn what_a_second_reader_asks_for_takes_nothing_from_the_first() {
    let mut network = Network::pair(Carrier::Tcp);
    let mut counter = Counter::new(&network);
    counter.reader.keep_history(SPAN, None).unwrap();
    carry(&mut network, &mut counter, 1..=5);
    let mut second = join(&network, 0, "second").watch("h1:t").unwrap();
    second.keep_history(Duration::from_nanos(10), Some(80)).unwrap();
    carry(&mut network, &mut counter, 6..=7);
    second.keep_history(2 * SPAN, None).unwrap();
    carry(&mut network, &mut counter, 8..=9);
    assert_eq!(kept_ticks(&mut counter.reader), Vec::from_iter(1..=9));
}

#[test]
fn a_history_outlives_the_bridge_and_counts_the_ticks_that_never_came() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let mut counter = Counter::new(&network);
        counter.reader.keep_history(SPAN, None).unwrap();
        carry(&mut network, &mut counter, 1..=2);
        network.hosts[0].hub = None;
        commit(&mut counter, 3..=6);
        assert_eq!(kept_ticks(&mut counter.reader), [1, 2]);
        network.start(0);
        counter.converge(&mut network);
        carry(&mut network, &mut counter, 7..=7);
        assert_eq!(kept_ticks(&mut counter.reader), [1, 2, 6, 7]);
        assert_eq!([45, 65].map(|time_ns| counter.reader.at(time_ns).unwrap().missed()), [3, 0]);
    }
}

//! `loom` models of the production rings. Each must pass, and must fail with any of its key
//! orderings weakened.
//!
//! ```sh
//! RUSTFLAGS="--cfg loom" cargo test --release -p hivesync-shm --test models
//! ```

#![cfg(loom)]

use std::panic::catch_unwind;

use hivesync_shm::ring::broadcast::{self, PayloadBuffer, Read};
use hivesync_shm::ring::{ClockSetting, PendingSet, SharedClock, Signal, Wake};
use hivesync_shm::ring::{history, lane, snapshot};
use hivesync_shm::{Edge, Region};
use loom::thread;

fn check(edges: &[Edge], model: fn()) {
    let explore = move || {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(3);
        builder.max_branches = 10_000;
        builder.check(model);
    };
    explore();
    for &edge in edges {
        Edge::weaken(Some(edge));
        assert!(catch_unwind(explore).is_err(), "the model passes with {edge:?} weakened");
    }
}

fn new_lane(lines: usize) -> (lane::Producer, lane::Consumer) {
    let region = Region::private(lane::words(lines));
    (lane::Producer::new(region.clone()).unwrap(), lane::Consumer::new(region).unwrap())
}

/// Returns whether the lane was parked, or None if it was full.
fn send(producer: &mut lane::Producer, payload: &[u8]) -> Option<bool> {
    producer.claim(payload.len()).unwrap().then(|| {
        producer.fill(payload);
        producer.publish(1, payload.len())
    })
}

fn receive(consumer: &mut lane::Consumer) -> Option<Vec<u8>> {
    let payload = consumer.poll().unwrap().then(|| consumer.payload());
    consumer.release();
    payload
}

fn carries_in_order(lines: usize, lengths: &'static [usize]) {
    let (mut producer, mut consumer) = new_lane(lines);
    let payloads = move || (1..).zip(lengths).map(|(byte, &len)| vec![byte; len]);
    let sender = thread::spawn(move || {
        payloads().filter(|payload| send(&mut producer, payload).is_some()).collect()
    });
    let mut received: Vec<_> = (0..2).filter_map(|_| receive(&mut consumer)).collect();
    let sent: Vec<_> = sender.join().unwrap();
    received.extend(std::iter::from_fn(|| receive(&mut consumer)));
    assert_eq!(received, sent);
}

#[test]
fn a_lane_reuses_its_lines_only_once_read() {
    check(&[Edge::Stamp, Edge::LaneRoom], || carries_in_order(2, &[8; 5]));
}

#[test]
fn a_lane_pads_round_its_end() {
    check(&[Edge::Stamp, Edge::LaneRoom], || carries_in_order(5, &[57, 57, 57]));
}

#[test]
fn a_closed_lane_shows_its_last_record_and_an_audit_raises_no_false_alarm() {
    check(&[Edge::Progress], || {
        let (mut producer, mut consumer) = new_lane(2);
        let sender = thread::spawn(move || {
            send(&mut producer, b"last");
            producer.close();
        });
        let closed = consumer.is_closed();
        assert!(consumer.audit().unwrap() || !closed);
        sender.join().unwrap();
    });
}

#[test]
fn a_lane_is_never_parked_on_a_record_that_nobody_flags() {
    check(&[Edge::Park], || {
        let (mut producer, mut consumer) = new_lane(2);
        let sender = thread::spawn(move || send(&mut producer, b"x").unwrap());
        let parked = consumer.park().unwrap();
        assert!(sender.join().unwrap() || !parked);
    });
}

#[test]
fn a_flagged_lane_is_found_with_its_record() {
    check(&[Edge::Pending], || {
        let (pending, records) =
            (PendingSet::new(Region::private(PendingSet::words(2))), Region::private(2));
        let senders = [0, 1].map(|lane| {
            let (pending, records) = (pending.clone(), records.clone());
            thread::spawn(move || {
                records.store(lane, 1);
                pending.insert(lane);
            })
        });
        let mut found = 0;
        let mut look = || {
            if pending.is_flagged() {
                pending.drain(|lane| found += records.load(lane));
            }
        };
        look();
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        look();
        assert_eq!(found, 2);
    });
}

fn new_ring() -> (broadcast::Writer, broadcast::Reader) {
    let region = Region::private(broadcast::words(0, 0));
    (broadcast::Writer::resume(region.clone()).unwrap().0, broadcast::Reader::new(region).unwrap())
}

#[test]
fn a_broadcast_reader_gets_whole_records_or_knows_that_it_was_lapped() {
    check(&[Edge::Stamp, Edge::Intent], || {
        let (mut writer, mut reader) = new_ring();
        let publisher = thread::spawn(move || {
            (1..=5).for_each(|number| writer.write(number, &[number as u8; 8]))
        });
        let mut payload = PayloadBuffer::new(0);
        if let Read::Record(number) = reader.read(&mut payload).unwrap() {
            assert_eq!((number, payload.bytes()), (1, &[1; 8][..]));
        }
        publisher.join().unwrap();
    });
}

#[test]
fn a_small_record_is_taken_by_the_short_way_only_if_it_is_whole() {
    check(&[Edge::Stamp, Edge::Intent], || {
        let (mut writer, reader) = new_ring();
        let publisher = thread::spawn(move || {
            (1..=5).for_each(|number| writer.write(number, &[number as u8; 8]))
        });
        if let Some(record) = reader.peek_small(&mut PayloadBuffer::new(0)) {
            assert_eq!((record.sequence(), record.words()[0]), (1, 0x0101_0101));
        }
        publisher.join().unwrap();
    });
}

#[test]
fn what_is_read_in_place_counts_only_if_the_record_was_whole() {
    check(&[Edge::Stamp, Edge::Intent], || {
        let (mut writer, mut reader) = new_ring();
        let publisher = thread::spawn(move || {
            (1..=5).for_each(|number| writer.write(number, &[number as u8; 8]))
        });
        let mut part = [0; 3];
        if let Read::Record(_) = reader.read_with(|payload| payload.copy(2, &mut part)).unwrap() {
            assert_eq!(part, [1; 3]);
        }
        publisher.join().unwrap();
    });
}

/// A table's writer puts each tick into its log and then into its snapshot. A reader of the newest
/// values relies on the snapshot lacking at most the last record that anyone has seen.
#[test]
fn a_snapshot_is_at_most_one_record_behind_its_log() {
    check(&[Edge::Stamp], || {
        let (mut log_writer, mut log) = new_ring();
        let region = Region::private(snapshot::words(0));
        let mut writer = snapshot::Writer::resume(region.clone(), 0).unwrap();
        let reader = snapshot::Reader::new(region, 0).unwrap();
        // The reader has the new thread, since loom shows no old value to one that has made the
        // atomics and then yielded.
        let reading = thread::spawn(move || {
            log.seek(1);
            while log.next_len().is_none() {
                thread::yield_now();
            }
            reader.read(|view| view.notes()).unwrap()
        });
        log_writer.write(1, &[]);
        writer.publish(&[log_writer.position(); _], &[]);
        log_writer.write(2, &[]);
        assert_eq!(reading.join().unwrap(), Some((1, [1; _])));
    });
}

#[test]
fn a_late_broadcast_reader_finds_the_newest_record() {
    check(&[Edge::Progress], || {
        let (mut writer, mut reader) = new_ring();
        let publisher =
            thread::spawn(move || (1..=2).for_each(|number| writer.write(number, &[number as u8])));
        let mut payload = PayloadBuffer::new(0);
        if let Some(number) = reader.read_newest_with(|it| payload.fill(it)).unwrap() {
            assert_eq!(payload.bytes(), [number as u8]);
        }
        reader.audit().unwrap();
        publisher.join().unwrap();
    });
}

#[test]
fn a_snapshot_is_read_whole() {
    check(&[Edge::Version, Edge::Void], || {
        let region = Region::private(snapshot::words(0));
        let mut writer = snapshot::Writer::resume(region.clone(), 0).unwrap();
        let reader = snapshot::Reader::new(region, 0).unwrap();
        let publisher =
            thread::spawn(move || (1..=3).for_each(|version| writer.publish(&[version; _], &[])));
        if let Some((version, notes)) = reader.read(|view| view.notes()).unwrap() {
            assert_eq!(notes, [version; _]);
        }
        publisher.join().unwrap();
    });
}

#[test]
fn an_entry_of_a_history_is_read_whole_or_found_gone() {
    check(&[Edge::Version, Edge::Void], || {
        let reader = history::Ring::new(Region::private(history::words(1, 2)), 2).unwrap();
        let mut writer = reader.clone();
        // The reader starts second. Otherwise the writer's own load of the count hides their race from loom.
        let reader = thread::spawn(move || {
            if let Some(number) = reader.kept().next()
                && let Some(head) = reader.read(number, &mut [])
            {
                assert_eq!(head, [number + 1; 2]);
            }
        });
        (0..3).for_each(|number| writer.append([number + 1; 2], &[]));
        reader.join().unwrap();
    });
}

#[test]
fn a_setting_of_the_clock_is_read_whole() {
    check(&[Edge::Version, Edge::Void], || {
        let words = Region::private(SharedClock::WORDS);
        let (driver, reader) = (SharedClock::new(words.clone()), SharedClock::new(words));
        let setting =
            |number| ClockSetting { set_at: number, run_ns: number, ..Default::default() };
        let driver = thread::spawn(move || (1..=2).for_each(|number| driver.set(setting(number))));
        let (read, ()) = reader.setting(|| ());
        assert_eq!(read, setting(read.set_at));
        driver.join().unwrap();
    });
}

#[test]
fn a_sleeper_sees_the_data_or_is_woken() {
    check(&[Edge::Sleep], || {
        let (signal, data) = (Signal::at(&Region::private(Signal::WORDS), 0), Region::private(2));
        // Two, so that one can clear the flags while the sleeper arms for the other.
        let notifiers = [0, 1].map(|word| {
            let (signal, data) = (signal.clone(), data.clone());
            thread::spawn(move || {
                data.store(word, 1);
                signal.notify(|| ());
            })
        });
        signal.arm(Wake::Futex);
        let ticket = signal.arm(Wake::Futex);
        let seen = data.load(0) + data.load(1);
        notifiers.into_iter().for_each(|notifier| notifier.join().unwrap());
        assert!(seen == 2 || signal.is_notified(ticket));
    });
}

#[test]
fn a_waiter_sees_the_data_or_its_waker_rings() {
    check(&[Edge::Sleep, Edge::Armed], || {
        let signals = Region::private(2 * Signal::WORDS);
        let [source, waker] = [0, Signal::WORDS].map(|start| Signal::at(&signals, start));
        let (data, listening) = (Region::private(1), Region::private(1));
        let shared = (source.clone(), waker.clone(), data.clone(), listening.clone());
        let notifier = thread::spawn(move || {
            let (source, waker, data, listening) = shared;
            for value in 1..=2 {
                data.store(0, value);
                source.notify(|| (0..listening.load(0)).for_each(|_| waker.notify(|| ())));
            }
        });
        let ticket = waker.arm(Wake::Futex);
        listening.store(0, 1);
        source.arm(Wake::Relay);
        let seen = data.load(0);
        notifier.join().unwrap();
        assert!(seen == 2 || waker.is_notified(ticket));
    });
}

#[test]
fn a_waker_that_is_armed_after_a_notification_finds_its_tag() {
    check(&[Edge::Sleep], || {
        let signals = Region::private(2 * Signal::WORDS);
        let [source, waker] = [0, Signal::WORDS].map(|start| Signal::at(&signals, start));
        let (data, tags) = (Region::private(1), PendingSet::unpadded(Region::private(2)));
        // An earlier turn has listened. This one looks at the source only if it finds the tag.
        source.arm(Wake::Relay);
        let shared = (waker.clone(), data.clone(), tags.clone());
        let notifier = thread::spawn(move || {
            let (waker, data, tags) = shared;
            data.store(0, 1);
            source.notify(|| {
                tags.insert(7);
                waker.notify(|| ());
            });
        });
        let ticket = waker.arm(Wake::Futex);
        let mut seen = 0;
        if tags.is_flagged() {
            tags.drain(|_| seen = data.load(0));
        }
        notifier.join().unwrap();
        assert!(seen == 1 || waker.is_notified(ticket));
    });
}
